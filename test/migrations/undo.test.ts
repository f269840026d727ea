import assert from "node:assert/strict";
import { allRows, closeWorkspaces, problem } from "../engine/support";
import { writeFiles } from "../support/files";
import { dbmateFiles, repository } from "./support";

const START = { "1_ropes": "CREATE TABLE ropes (id int PRIMARY KEY, metres int);" };
const DOUBLED = { ...START, "2_double": "UPDATE ropes SET metres = metres * 2;" };

async function withRope() {
  const repo = await repository();
  await repo.syncTo(dbmateFiles(START));
  await repo.query("INSERT INTO ropes VALUES (1, 30)");
  return repo;
}

describe("undo and redo of migrations", () => {
  afterEach(closeWorkspaces);

  it("go back to the text that an edited migration had, which no commit holds", async () => {
    const repo = await withRope();
    await repo.syncTo(dbmateFiles(DOUBLED));
    await repo.syncTo(dbmateFiles({ ...START, "2_double": "UPDATE ropes SET metres = metres * 3;" }));
    await repo.syncTo(dbmateFiles(START));
    const seen = [];
    for (const move of [repo.undo, repo.undo, repo.undo, repo.redo, repo.redo, repo.redo]) {
      await move();
      seen.push(await repo.value("SELECT metres FROM ropes"));
    }
    assert.deepEqual(seen, [90, 60, 30, 60, 90, 30]);
  });

  it("go back to an empty database, and forward again with its history and the rows added since", async () => {
    const repo = await withRope();
    const rows = await allRows(repo.url);
    await repo.undo();
    assert.deepEqual(await allRows(repo.url), {});
    await repo.redo();
    assert.deepEqual(await allRows(repo.url), rows);
    assert.deepEqual(await repo.pending(), []);
  });

  it("leave out again the data statements that an ignore pattern had left out", async () => {
    const repo = await withRope();
    repo.project.ignore = ["migration:2_double"];
    await repo.syncTo(dbmateFiles(DOUBLED));
    await repo.undo();
    await repo.redo();
    assert.deepEqual([await repo.value("SELECT metres FROM ropes"), await repo.versions()], [30, ["1", "2"]]);
  });

  it("take back what a return did to new rows, where the project's tool had run the migration on the old ones", async () => {
    const repo = (await repository()).branch("main", dbmateFiles(START));
    await repo.visit("main");
    const tidy = "DELETE FROM ropes WHERE metres < 2; UPDATE ropes SET metres = metres * 2;";
    repo.branch("tidy", dbmateFiles({ ...START, "2_tidy": tidy }));
    await repo.query(`INSERT INTO ropes VALUES (1, 30); ${tidy} INSERT INTO schema_migrations VALUES ('2')`);
    await repo.visit("main");
    await repo.query("INSERT INTO ropes VALUES (2, 1), (3, 7), (4, 9)");
    const ropes = async () => (await repo.column("SELECT id || ':' || metres FROM ropes ORDER BY id")).join(" ");
    await repo.visit("tidy");
    assert.equal(await ropes(), "1:60 3:14 4:18");
    await repo.query("UPDATE ropes SET metres = 20 WHERE id = 4");
    await repo.undo();
    assert.equal(await ropes(), "1:60 2:1 3:7 4:9");
    await repo.redo();
    assert.equal(await ropes(), "1:60 3:14 4:20");
  });

  it("refuse once the project's tool has run a migration on what that sync changed, and go on past any other", async () => {
    const repo = await withRope();
    const byTool = async (version, sql) => {
      writeFiles(repo.folder, dbmateFiles({ [`${version}_later`]: sql }));
      await repo.query(`${sql}; INSERT INTO schema_migrations VALUES ('${version}')`);
    };
    const refuses = async (move, version) => {
      const rows = await allRows(repo.url);
      await assert.rejects(move(), problem("cannot-apply", new RegExp(`has run ${version} since that sync`)));
      assert.deepEqual(await allRows(repo.url), rows);
    };
    await repo.syncTo(dbmateFiles({ ...START, "2_double": `ALTER TABLE ropes ADD knots int; ${DOUBLED["2_double"]}` }));
    await byTool(3, "ALTER TABLE ropes ADD colour text");
    await byTool(4, "CREATE TABLE hooks (id int); INSERT INTO hooks VALUES (1)");
    await repo.undo();
    await repo.redo();
    assert.deepEqual(await repo.versions(), ["1", "2", "3", "4"]);

    await byTool(5, "CREATE INDEX knotted ON ropes (knots)");
    await refuses(repo.undo, 5);
    await repo.query("DROP INDEX knotted; DELETE FROM schema_migrations WHERE version = '5'");
    await repo.undo();
    await byTool(6, "UPDATE ropes SET metres = metres + 1");
    await refuses(repo.redo, 6);
    await repo.apply({ only: ["migration:2_double"] });
    await byTool(7, "UPDATE ropes SET metres = metres * 100");
    await refuses(repo.undo, 7);
  });

  it("refuse once the project's tool has rolled the migration back", async () => {
    const repo = await withRope();
    await repo.syncTo(dbmateFiles(DOUBLED));
    await repo.query("UPDATE ropes SET metres = 31; DELETE FROM schema_migrations WHERE version = '2'");
    await assert.rejects(repo.undo(), problem("cannot-apply", /schema_migrations no longer has the rows/));
    assert.equal(await repo.value("SELECT metres FROM ropes"), 31);
  });
});
