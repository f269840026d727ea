// A merge leaves out its run on the handed rows only where the journal has what that would give.
import assert from "node:assert/strict";
import { discardFromShelf } from "../../src/sync/shelf";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, repository } from "./support";

const START = {
  "1_start": `CREATE TABLE loaves (id int PRIMARY KEY, sort text, grams int, baked timestamptz);
    CREATE TABLE ovens (heat int);`,
};
const ROWS = `INSERT INTO loaves VALUES (1, 'rye', 5, '2020-01-01 23:00Z'), (2, 'oat', 7, '2020-01-01 23:00Z');
  INSERT INTO ovens VALUES (200)`;
const TENFOLD = "UPDATE loaves SET grams = grams * 10;";
const SIGNS = "ALTER TABLE loaves ADD sign text; UPDATE loaves SET sign = upper(sort);";
const ON_MAIN = "UPDATE loaves SET grams = 8, sort = 'spelt' WHERE id = 2";

async function onBranch(migration) {
  const repo = await repository();
  await repo.syncTo(dbmateFiles(START));
  await repo.query(ROWS);
  await repo.syncTo(dbmateFiles({ ...START, "2_bake": migration }));
  return repo;
}

/** Returns whether the merge has run a migration on the handed rows. */
async function editOnMainAndReturn(repo, migration, edit = ON_MAIN) {
  await repo.syncTo(dbmateFiles(START));
  await repo.query(edit);
  repo.progress.length = 0;
  await repo.syncTo(dbmateFiles({ ...START, "2_bake": migration }));
  return repo.progress.some((message) => message.startsWith("Comparing with"));
}

const loaves = (repo, column) => repo.column(`SELECT ${column} FROM loaves ORDER BY id`);

describe("a merge after a pure migration", () => {
  afterEach(closeWorkspaces);

  for (const [title, migration, column, expected] of [
    ["a conversion", TENFOLD, "grams", [50, 80]],
    ["a backfill", SIGNS, "sign", ["RYE", "SPELT"]],
  ]) {
    it(`runs ${title} once where nothing was written on the branch, also the next time`, async () => {
      const repo = await onBranch(migration);
      assert.equal(await editOnMainAndReturn(repo, migration, "UPDATE loaves SET sort = 'wheat' WHERE id = 2"), false);
      assert.equal(await editOnMainAndReturn(repo, migration), false);
      assert.deepEqual(await loaves(repo, column), expected);
    });
  }

  it("gives the old rows a corrected factor", async () => {
    const repo = await onBranch(TENFOLD);
    assert.equal(await editOnMainAndReturn(repo, TENFOLD.replace("10", "100")), false);
    assert.deepEqual(await loaves(repo, "grams"), [500, 800]);
  });

  it("keeps a result whose source was edited on the branch", async () => {
    const repo = await onBranch(SIGNS);
    await repo.query("UPDATE loaves SET sort = 'corn' WHERE id = 1");
    assert.equal(await editOnMainAndReturn(repo, SIGNS), true);
    assert.deepEqual(await loaves(repo, "sign"), ["RYE", "SPELT"]);
  });

  it("does not convert twice what could not be taken back", async () => {
    const repo = await onBranch(TENFOLD);
    await discardFromShelf(repo.project, ["loaves.grams"], {});
    assert.equal(await editOnMainAndReturn(repo, TENFOLD), true);
    assert.deepEqual(await loaves(repo, "grams"), [50, 80]);
  });

  for (const [title, value, change] of [
    ["chance", "md5(random()::text)", "SELECT"],
    ["the clock", "CURRENT_TIMESTAMP", "SELECT"],
    ["another table", "(SELECT max(heat) FROM ovens)", "UPDATE ovens SET heat = 250"],
    [
      "the time zone",
      "baked",
      "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET timezone = ''Asia/Tokyo''', current_database()); END $$",
    ],
  ]) {
    it(`keeps an untouched row's value that came from ${title}`, async () => {
      const migration = `ALTER TABLE loaves ADD sign text; UPDATE loaves SET sign = ${value};`;
      const repo = await onBranch(migration);
      await repo.query(change);
      const [left] = await loaves(repo, "sign");
      assert.equal(await editOnMainAndReturn(repo, migration), true);
      assert.equal((await loaves(repo, "sign"))[0], left);
    });
  }
});
