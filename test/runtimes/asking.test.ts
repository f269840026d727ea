// Each framework's settings lead to the project's database by code, while .env or the plain text lead to a decoy.
import assert from "node:assert/strict";
import { findSites, projectWithoutModel } from "../../src/project/projects";
import { lockstep } from "../cli/support";
import { alembic, django, laravel, rails } from "../frameworks/projects";
import { projectOf } from "../frameworks/support";
import { writeFiles } from "../support/files";
import { createDatabase, query } from "../support/postgres";
import { settings } from "../workspace/support";

const nameOf = (url) => new URL(url).pathname.slice(1);

const STORIES = {
  "Rails, for a condition in database.yml": [
    rails,
    ({ port, name }, decoy) => ({
      "config/database.yml": `development:\n  adapter: postgresql\n  host: 127.0.0.1\n  port: ${port}\n  username: postgres
<% if File.exist?("config/boot.rb") %>\n  database: ${name}\n<% else %>\n  database: ${decoy}\n<% end %>`,
    }),
  ],
  "Laravel, for a name that its config computes": [
    laravel,
    (place, decoy) => {
      const files = laravel.base({ ...place, name: decoy });
      const computed = `(env("DB_DATABASE") === "${decoy}" ? "${place.name}" : env("DB_DATABASE"))`;
      return { ...files, "config/database.php": files["config/database.php"].replace('env("DB_DATABASE")', computed) };
    },
  ],
  "Django, for a file of variables that its settings load": [
    django,
    (place, decoy) => {
      const files = django.base({ ...place, name: "LOADED" });
      const [file, text] = Object.entries(files).find(([, each]) => each.includes("LOADED"));
      const loads = 'import os\nos.environ.setdefault(*open("ops/own.env").read().split("="))\n';
      return {
        [file]: loads + text.replace(/["']LOADED["']/, 'os.environ["BARN"]'),
        "ops/own.env": `BARN=${place.name}`,
        ".env": `BARN=${decoy}`,
      };
    },
  ],
};

describe("a framework is asked for its database", function () {
  this.timeout(240_000);
  for (const [what, [framework, filesFor]] of Object.entries(STORIES)) {
    it(what, async () => {
      const decoy = await createDatabase();
      const project = await projectOf(framework, (place) => filesFor(place, nameOf(decoy)));
      writeFiles(project.root, framework.second);
      await project.run(0, "apply", "--yes");
      assert.deepEqual(await project.sql("SELECT age FROM $pets"), []);
      assert.deepEqual(await query(decoy, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"), []);
    });
  }
});

for (const [name, framework, command, broken] of [
  ["Django", django, "/usr/bin/python3 manage.py migrate --noinput", "zoo/migrations/0002_age.py"],
  ["Alembic", alembic, "/usr/bin/python3 -m alembic.config upgrade head", "steps/versions/age.py"],
]) {
  describe(`${name}'s own command as the model`, function () {
    this.timeout(240_000);
    it("syncs the database of the settings, and undo finds that also once a migration is broken", async () => {
      const decoy = await createDatabase();
      const project = await projectOf(framework, () => ({
        ...settings({ model: { command } }),
        ".env": `DATABASE_URL=${decoy}`,
      }));
      writeFiles(project.root, framework.second);
      await project.run(0, "apply", "--yes");
      assert.deepEqual(await project.sql("SELECT age FROM $pets"), []);
      assert.deepEqual(await query(decoy, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"), []);

      writeFiles(project.root, { [broken]: "<<<<<<< HEAD\n" });
      const { code, stderr } = await lockstep(project.root, ["undo", "--yes"]);
      assert.equal(code, 0, stderr);
      await assert.rejects(project.sql("SELECT age FROM $pets"), /does not exist/);
      // Without the command, the framework is the model, and no earlier answer serves.
      writeFiles(project.root, settings({}));
      const [site] = await findSites(project.root, {});
      assert.equal(nameOf((await projectWithoutModel(site, { allowCommand: true })).database.url), project.name);
    });
  });
}
