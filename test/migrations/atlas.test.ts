import assert from "node:assert/strict";
import { findProjects } from "../../src/project/projects";
import { closeWorkspaces, problem } from "../engine/support";
import { folderWith } from "../support/files";
import { forgetStore } from "../support/store";
import { isolateEnvironment } from "../workspace/support";
import { configured } from "./configured";

const TABLE = "atlas_schema_revisions";
const KILNS = "CREATE TABLE kilns (id int PRIMARY KEY, heat int);";
const SEEDED = `${KILNS} INSERT INTO kilns VALUES (1, 9);`;
const HOTTER = "UPDATE kilns SET heat = heat * 10;";
const GLAZES = "CREATE TABLE glazes (id int PRIMARY KEY);";
const folder = (files) => ({ "atlas.sum": "", ...files });
const versions = (repo, schema = TABLE) => repo.column(`SELECT version FROM ${schema}.${TABLE} ORDER BY 1`);
const archive = (sections) =>
  ["-- atlas:txtar\n", ...Object.entries(sections).map(([name, sql]) => `-- ${name} --\n${sql}`)].join("\n");

describe("Atlas's", () => {
  afterEach(closeWorkspaces);

  it("baseline stands for the migrations before it, also on a branch that lacks it", async () => {
    const early = folder({ "1_kilns.sql": SEEDED, "2_hotter.sql": HOTTER });
    const files = { ...early, "3_glazes.sql": GLAZES };
    const repo = await configured(files);
    await repo.branch("early", early).branch("late", files).visit("late");
    await repo.query(`DELETE FROM ${TABLE}.${TABLE} WHERE version < '3'; UPDATE ${TABLE}.${TABLE} SET type = 1`);
    await forgetStore(repo.url);
    assert.deepEqual(await repo.pending(), []);
    for (const branch of ["early", "late"]) await repo.visit(branch);
    assert.deepEqual([await repo.value("SELECT heat FROM kilns"), await versions(repo)], [90, ["1", "2", "3"]]);
  });

  it("checkpoint is run on a database with no history, and on no other", async () => {
    const steps = folder({ "1_kilns.sql": SEEDED, "2_hotter.sql": HOTTER });
    const files = { ...steps, "3_checkpoint.sql": `-- atlas:checkpoint\n\n${KILNS}`, "4_glazes.sql": GLAZES };
    const fresh = await configured(files);
    await fresh.branch("steps", steps).branch("all", files).visit("all");
    assert.deepEqual([await versions(fresh), await fresh.rows("TABLE kilns")], [["3", "4"], []]);
    await fresh.query("INSERT INTO kilns VALUES (2, 5)");
    for (const branch of ["steps", "all"]) await fresh.visit(branch);
    assert.deepEqual(await fresh.rows("TABLE kilns"), [[2, 5]]);

    const older = await configured(steps);
    for (const branch of [steps, files]) await older.syncTo(branch);
    assert.deepEqual(await versions(older), ["1", "2", "4"]);
  });

  it("archive runs its migration once its checks hold on the live rows", async () => {
    const first = folder({ "1_kilns.sql": KILNS });
    const files = {
      ...first,
      "2_hotter.sql": archive({
        "checks/filled.sql": "SELECT count(*) > 0 FROM kilns;",
        "checks/either.sql": "-- atlas:assert oneof\nSELECT false;\nSELECT max(heat) < 10 FROM kilns -- at most",
        "migration.sql": HOTTER,
        "down.sql": "DROP TABLE kilns;",
      }),
    };
    const repo = await configured(first);
    await repo.syncTo(first);
    await assert.rejects(repo.checkout(files).apply(), problem("cannot-apply", /line 4: .*checks\/filled\.sql/));
    await repo.query("INSERT INTO kilns VALUES (1, 10)");
    await assert.rejects(repo.apply(), problem("cannot-apply", /checks\/either\.sql/));
    await repo.query("UPDATE kilns SET heat = 9");
    await repo.syncTo(files);
    assert.equal(await repo.value("SELECT heat FROM kilns"), 90);
  });

  it("own delimiter ends statements, and not inside quotes or parentheses", async () => {
    const files = folder({
      "1_kilns.sql":
        "-- atlas:delimiter \\n\\n\n\nCREATE TABLE kilns (id int,\n\nnote text)\n\nINSERT INTO kilns SELECT 1, 'a\n\nb'\n",
      "2_more.sql":
        "-- atlas:delimiter -- end\nINSERT INTO kilns SELECT 2, '-- end' -- end\nDELETE FROM kilns WHERE false",
    });
    const repo = await configured(files);
    await repo.syncTo(files);
    assert.deepEqual(await repo.column("SELECT note FROM kilns ORDER BY id"), ["a\n\nb", "-- end"]);
  });

  it("unknown directives and sections are refused", async () => {
    const repo = await configured(folder({ "1_kilns.sql": `-- atlas:only staging\n\n${KILNS}` }));
    await assert.rejects(repo.status(), problem("settings", /atlas:only in .*1_kilns\.sql/));
    repo.checkout(folder({ "1_kilns.sql": archive({ "migration.sql": KILNS, "after.sql": HOTTER }) }));
    await assert.rejects(repo.status(), problem("settings", /section after\.sql/));
  });

  it("history is in the schema of the URL or of atlas.hcl, and is found in public", async () => {
    const files = folder({ "1_kilns.sql": SEEDED });
    const repo = await configured(files, {}, "?search_path=public");
    await repo.syncTo(files);
    delete repo.project.database.schema;
    await repo.syncTo({ ...files, "2_hotter.sql": HOTTER });
    assert.deepEqual(await versions(repo, "public"), ["1", "2"]);

    const named = await configured(files, {
      "atlas.hcl": 'env "local" {\n  migration { revisions_schema = "books" }\n}',
    });
    await named.syncTo(files);
    assert.deepEqual(await versions(named, "books"), ["1"]);
  });

  describe("project file", () => {
    isolateEnvironment();
    const found = async (hcl, more = {}) => {
      const env = "DATABASE_URL=postgres://me@localhost/other\nPASS=a/b";
      const files = { "migrations/atlas.sum": "", "migrations/1_a.sql": KILNS, "atlas.hcl": hcl, ".env": env };
      return (await findProjects(folderWith({ ...files, ...more })))[0];
    };

    it("names the database in the developer's environment", async () => {
      const { database } = await found(`
        variable "name" {
          type    = string # env "local" {
          default = "pottery"
        }
        locals { pass = urlescape(getenv("PASS")) }
        data "external_schema" "orm" {
          program = [
            "go", "run", "{",
          ]
        }
        env "production" { url = data.runtimevar.url }
        env "local" {
          url = "postgres://me:\${local.pass}@localhost:6001/\${var.name}?search_path=public" // ours
          format {
            migrate { diff = "{{ sql . \\"  \\" }}" }
          }
        }`);
      assert.deepEqual([database.url, database.schema], ["postgres://me:a%2Fb@localhost:6001/pottery", "public"]);
      assert.match((await found('variable "url" {}\nenv { url = var.url }')).database.url, /\/other$/);
    });

    it("gives way to the options in the project's scripts", async () => {
      const hcl =
        'env "local" { url = "postgres://me@localhost/a" }\nenv "mine" { url = "postgres://me@localhost/${var.name}" }';
      const Makefile = "up:\n\tatlas migrate apply --env mine --var name=pottery --revisions-schema books\n";
      const { database, configured } = await found(hcl, { Makefile });
      assert.deepEqual(
        [new URL(database.url).pathname, configured.historyTable],
        ["/pottery", "books.atlas_schema_revisions"],
      );
    });

    it("is refused where it computes the database, or changes what runs", async () => {
      await assert.rejects(
        found('env "local" { url = data.runtimevar.url }'),
        problem("no-database", /url in atlas\.hcl/),
      );
      for (const setting of ["exec_order = LINEAR_SKIP", "dir = data.template_dir.all.url", 'to_version = "1"']) {
        const { configured } = await found(`env "dev" {\n migration {\n ${setting}\n }\n}`);
        assert.match(configured.refusal.message, new RegExp(`migration.${setting.split(" ")[0]}`));
      }
    });
  });
});
