import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "../../src/model/cache";
import { findProjects } from "../../src/project/projects";
import { lockstep } from "../cli/support";
import {
  alembic,
  django,
  djangoMigration,
  laravel,
  laravelMigration,
  rails,
  railsMigration,
  revision,
} from "../frameworks/projects";
import { projectOf } from "../frameworks/support";
import { installTools } from "../model/tools";
import { writeFiles } from "../support/files";
import { createDatabase, query, valueOf } from "../support/postgres";
import { commit } from "../workspace/support";

const nameOf = (url) => url.split("/").at(-1);

describe("what is particular to", function () {
  this.timeout(240_000);
  before(installTools);

  describe("Django", () => {
    it("is asked about before its settings run, and a return to a branch starts no interpreter", async () => {
      const project = await projectOf(django, () => ({ "zoo/__init__.py": 'open("tmp", "a").write("x")' }));
      const runs = () => readFileSync(join(project.root, "tmp"), "utf8").length;
      const before = runs();
      const { stdout } = await lockstep(project.root, ["check", "--json"]);
      assert.deepEqual([JSON.parse(stdout).problem.code, runs()], ["command-not-approved", before]);
      await project.run(0, "check");
      project.branch("second", django.second);
      await project.run(2, "check");
      const seen = runs();
      project.git("switch", "main");
      await project.run(0, "check");
      assert.equal(runs(), seen);
    });

    it("keeps the password of its settings out of the cache", async () => {
      const project = await projectOf(django);
      const settings = readFileSync(join(project.root, "settings.py"), "utf8");
      commit(project.root, { "settings.py": `${settings}\nDATABASES["default"]["PASSWORD"] = "open$esame"` });
      await project.run(0, "check");
      assert.equal(new URL((await findProjects(project.root))[0].database.url).password, "open%24esame");
      const cached = readdirSync(cacheFolder()).map((name) => readFileSync(join(cacheFolder(), name), "latin1"));
      assert.doesNotMatch(cached.join(), /esame/);
    });

    it("makes the permissions of a new model, and an undo takes them away", async () => {
      const project = await projectOf(django);
      project.branch("cages", {
        "zoo/models.py": "from django.db import models\nclass Cage(models.Model):\n    pass",
        "zoo/migrations/0002_cage.py": djangoMigration(
          "0001_initial",
          'migrations.CreateModel("Cage", [("id", models.AutoField(primary_key=True))])',
        ),
      });
      const permissions = () =>
        valueOf(project.url, "SELECT count(*)::int FROM auth_permission WHERE codename LIKE '%_cage'");
      await project.run(0, "apply", "--yes");
      assert.equal(await permissions(), 4);
      await project.run(0, "undo", "--yes");
      assert.equal(await permissions(), 0);
    });

    it("leaves an edited migration in place under one that the tool has run after it", async () => {
      const step = (code) => ({
        "zoo/migrations/0002_step.py": djangoMigration("0001_initial", "migrations.RunPython(fill)", code),
      });
      const later = djangoMigration(
        "0002_step",
        'migrations.CreateModel("Cage", [("id", models.AutoField(primary_key=True))])',
      );
      const project = await projectOf(django, () => ({ ...step("pass"), "zoo/migrations/0003_cage.py": later }));
      project.branch("one", { "zoo/migrations/0004_more.py": djangoMigration("0003_cage", "") });
      await project.sync();
      project.branch("tidied", step("return None"));
      await project.sync();
      assert.equal((await project.sql("SELECT FROM django_migrations WHERE app = 'zoo'")).length, 3);
    });

    it("runs only the missing part of a squash", async () => {
      const project = await projectOf(django);
      await project.sql("INSERT INTO $pets (name) VALUES ('Ann')");
      const whole =
        'migrations.CreateModel("Pet", [("id", models.AutoField(primary_key=True)), ("name", models.TextField()), ("age", models.IntegerField(null=True))])';
      project.branch("squashed", {
        ...django.second,
        "zoo/migrations/0001_squashed.py": djangoMigration(
          "",
          whole,
          "pass",
          'replaces = [("zoo", "0001_initial"), ("zoo", "0002_age")]',
        ),
      });
      await project.sync();
      assert.deepEqual(await project.rows(), [{ id: 1, name: "Ann", age: 3 }]);
    });

    it("backfills thousands of rows one by one, past a savepoint that it rolls back", async () => {
      const project = await projectOf(django);
      await project.sql("INSERT INTO $pets (name) SELECT 'pet' || n FROM generate_series(1, 8000) n");
      const code = `from django.db import transaction, IntegrityError
    Pet = apps.get_model("zoo", "Pet")
    try:
        with transaction.atomic():
            Pet.objects.filter(id=1).update(name="rolled back")
            Pet.objects.create(id=2, name="twin")
    except IntegrityError:
        pass
    for pet in Pet.objects.iterator():
        pet.name += "!"
        pet.save()`;
      project.branch("loud", {
        "zoo/migrations/0002_loud.py": djangoMigration("0001_initial", "migrations.RunPython(fill)", code),
      });
      const matching = (end) =>
        valueOf(project.url, `SELECT count(*)::int FROM zoo_pet WHERE name = 'pet' || id || '${end}'`);
      await project.sync();
      assert.equal(await matching("!"), 8000);
      await project.sync("main");
      assert.equal(await matching(""), 8000);
      await project.run(0, "undo", "--yes");
      assert.equal(await matching("!"), 8000);
      await project.run(0, "redo", "--yes");
      await project.sql("INSERT INTO $pets (name) VALUES ('late')");
      assert.match(await project.run(1, "undo", "--yes"), /would have to run zoo 0002_loud again/);
    });

    it("is kept from a second database, also by a command whose settings name both outright", async () => {
      const other = await createDatabase("CREATE TABLE guests (id int); INSERT INTO guests VALUES (1)");
      const project = await projectOf(django);
      const settings = readFileSync(join(project.root, "settings.py"), "utf8");
      const code = 'from django.db import connections; connections["other"].cursor().execute("DELETE FROM guests")';
      commit(project.root, {
        "settings.py": `${settings}\nDATABASES["other"] = dict(DATABASES["default"], NAME="${nameOf(other)}")`,
        "zoo/migrations/0002_reach.py": djangoMigration("0001_initial", "migrations.RunPython(fill)", code),
        "lockstep.json": JSON.stringify({ url: project.url, model: { command: "/usr/bin/python3 manage.py migrate" } }),
      });
      assert.match(await project.run(1, "status"), new RegExp(`keeps them away from ${nameOf(other)}`));
      assert.deepEqual(await query(other, "TABLE guests"), [{ id: 1 }]);
    });

    it("says that no Python has it", async () => {
      const project = await projectOf(django);
      project.env.PATH = join(project.root, "nothing");
      assert.match(await project.run(1, "status"), /No Python here has django installed/);
    });
  });

  describe("Alembic", () => {
    it("keeps a row for each head, and one after they are merged", async () => {
      const project = await projectOf(alembic);
      const heads = async () =>
        (await project.sql("SELECT version_num FROM alembic_version ORDER BY 1")).map((row) => row.version_num);
      const table = (id) => revision(id, '"start"', `op.execute("CREATE TABLE ${id} (id int)")`);
      project.branch("both", { ...table("cages"), ...table("keepers") });
      project.branch("merged", revision("merge", '("cages", "keepers")', "pass"), "both");
      for (const [branch, expected] of [
        ["both", ["cages", "keepers"]],
        ["merged", ["merge"]],
        ["both", ["cages", "keepers"]],
        ["main", ["start"]],
      ]) {
        project.git("switch", branch);
        await project.run(0, "apply", "--yes");
        await project.run(0, "check");
        assert.deepEqual(await heads(), expected, branch);
      }
    });

    it("is refused at a revision that no branch has", async () => {
      const project = await projectOf(alembic);
      await project.sql("UPDATE alembic_version SET version_num = 'stranger'");
      assert.match(await project.run(1, "apply", "--yes"), /is at stranger, which no branch has/);
    });
  });

  describe("Rails", () => {
    it("puts a column back in its place, so that the next dump is the committed one", async () => {
      const project = await projectOf(rails, () =>
        railsMigration(
          "20240102000000_more",
          "add_column :pets, :age, :integer, null: false, default: 1\nadd_index :pets, :age",
        ),
      );
      await project.sql("INSERT INTO pets (name, age) VALUES ('Ann', 7)");
      project.branch("nameless", railsMigration("20240201000000_nameless", "remove_column :pets, :name"));
      await project.sync();
      await project.sync("main");
      project.tool(rails.migrate);
      assert.deepEqual(
        [project.git("status", "--porcelain"), await project.rows()],
        ["", [{ id: 1, name: "Ann", age: 7 }]],
      );
    });

    it("follows the dump where the old migrations are gone, and still runs the new ones", async () => {
      const project = await projectOf(rails);
      await project.sql("INSERT INTO pets (name) VALUES ('Ann')");
      project.git("rm", "db/migrate/20240101000000_pets.rb");
      commit(project.root, railsMigration("20240102000000_kept", "add_index :pets, :name"));
      project.migrate();
      const dump = readFileSync(join(project.root, "db/schema.rb"), "utf8");
      project.branch("second", {
        ...rails.second,
        "db/schema.rb": dump
          .replace("2024_01_02", "2024_03_01")
          .replace('t.text "name"', 't.text "name"\n    t.integer "age"'),
      });
      assert.match(await project.run(0, "apply", "--yes"), /the dump is the model/);
      await project.run(0, "check");
      assert.deepEqual(await project.rows(), [{ id: 1, name: "Ann", age: 3 }]);
      project.git("switch", "main");
      await project.run(0, "apply", "--yes");
      assert.deepEqual(await project.rows(), [{ id: 1, name: "Ann" }]);
      assert.equal((await project.sql("TABLE schema_migrations")).length, 2);
    });

    it("loads structure.sql into the scratch database, and leaves the file as it is", async () => {
      const project = await projectOf(rails);
      await project.sql("INSERT INTO pets (name) VALUES ('Ann')");
      project.git("rm", "db/migrate/20240101000000_pets.rb", "db/schema.rb");
      const application = readFileSync(join(project.root, "config/application.rb"), "utf8");
      project.branch("second", {
        ...rails.second,
        "config/application.rb": application.replace("false", "false\n  config.active_record.schema_format = :sql"),
        "db/structure.sql": `SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.pets (id bigserial PRIMARY KEY, name text, age integer);
CREATE TABLE public.schema_migrations (version character varying NOT NULL PRIMARY KEY);
SET search_path TO "$user", public;
INSERT INTO "schema_migrations" (version) VALUES ('20240101000000'), ('20240301000000');`,
      });
      await project.run(0, "apply", "--yes");
      await project.run(0, "check");
      assert.deepEqual(
        [project.git("status", "--porcelain"), await project.rows()],
        ["", [{ id: 1, name: "Ann", age: 3 }]],
      );
    });

    it("syncs the first of several databases, and touches no other", async () => {
      const [visits, tests] = [
        await createDatabase(),
        await createDatabase("CREATE TABLE pets (id int); INSERT INTO pets VALUES (1)"),
      ];
      const project = await projectOf(rails, ({ port, name }) => ({
        "config/database.yml": `base: &base { adapter: postgresql, host: 127.0.0.1, port: ${port}, username: postgres }
development:\n  primary: { <<: *base, database: ${name} }\n  visits: { <<: *base, database: ${nameOf(visits)}, migrations_paths: db/visits }
test: { <<: *base, database: ${nameOf(tests)} }`,
        "db/visits/20240101000001_guests.rb":
          "class Guests < ActiveRecord::Migration[6.1]\n  def change = create_table(:guests)\nend",
      }));
      await query(visits, "INSERT INTO guests DEFAULT VALUES");
      project.branch("second", rails.second);
      await project.run(0, "apply", "--yes");
      assert.deepEqual(await project.sql("SELECT age FROM pets"), []);
      assert.deepEqual(
        [(await query(visits, "TABLE guests")).length, await query(tests, "TABLE pets")],
        [1, [{ id: 1 }]],
      );
    });
  });

  describe("Laravel", () => {
    it("starts from its dump, and runs the migrations after it", async () => {
      const project = await projectOf(laravel);
      await project.sql("INSERT INTO pets (name) VALUES ('Ann')");
      project.git("rm", "-r", "database/migrations");
      writeFiles(
        project.root,
        laravelMigration("2024_01_02_000000_cages", 'Schema::create("cages", fn ($t) => $t->id());'),
      );
      project.branch("dumped", {
        ...laravel.second,
        "database/schema/pgsql-schema.sql": `CREATE TABLE public.migrations (id serial PRIMARY KEY, migration varchar(255) NOT NULL, batch integer NOT NULL);
CREATE TABLE public.pets (id bigserial PRIMARY KEY, name text NOT NULL);
COPY public.migrations (id, migration, batch) FROM stdin;\n1\t2024_01_01_000000_pets\t1\n\\.\nSELECT pg_catalog.setval('public.migrations_id_seq', 1, true);\n`,
      });
      await project.sync();
      assert.deepEqual(await project.rows(), [{ id: 1, name: "Ann", age: 3 }]);
    });
  });
});
