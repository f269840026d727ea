// What the project's tool ran is taken back from a snapshot.
import assert from "node:assert/strict";
import { dismissLosses } from "../../src/sync/status";
import { allRows, closeWorkspaces } from "../engine/support";
import { dbmateFiles, installTools, repository, toldIn } from "../migrations/support";

const START = {
  "10_start": `
    CREATE TABLE hives (id serial PRIMARY KEY, name text NOT NULL, ounces int NOT NULL, site text);
    CREATE TABLE visits (hive int REFERENCES hives ON DELETE CASCADE, note text);
    CREATE TABLE tools (name text PRIMARY KEY);`,
};
const ROWS = `
  INSERT INTO hives (name, ounces, site) VALUES ('Oak', 10, 'hill'), ('Elm', 33, 'pond'), ('Dead', 0, NULL);
  INSERT INTO visits VALUES (1, 'calm'), (3, 'empty'); INSERT INTO tools VALUES ('smoker')`;
const GRAMS = "UPDATE hives SET ounces = ounces * 28;";
const WITH_DOWN = [GRAMS, "UPDATE hives SET ounces = ounces / 28;"];

const files = (migrations = {}) => dbmateFiles({ ...START, ...migrations });
const line = async (repo, sql) => (await repo.rows(sql)).map((row) => row.join(":")).join(" ");
const weights = (repo) => line(repo, "SELECT id, ounces FROM hives ORDER BY id");

/** On the branch `honey`, after a look has found its migrations pending and dbmate has run them. */
async function afterTool(migrations, { meanwhile = "", settings = undefined } = {}) {
  const repo = (await repository()).branch("main", files());
  repo.project.snapshots = settings;
  await repo.visit("main");
  await repo.query(ROWS);
  const before = await allRows(repo.url);
  await repo.branch("honey", files(migrations)).status();
  if (meanwhile) await repo.query(meanwhile);
  repo.dbmate("up");
  return { repo, before };
}

describe("a migration that the tool ran", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  for (const [title, migrations, work] of [
    ["a conversion", { "20_one": GRAMS }, "UPDATE hives SET ounces = 300 WHERE id = 1"],
    [
      "a required column that is replaced",
      {
        "20_one":
          "ALTER TABLE hives ADD kilos int; UPDATE hives SET kilos = ounces / 35; ALTER TABLE hives DROP ounces;",
      },
      "UPDATE hives SET kilos = 4 WHERE id = 1",
    ],
    ["a delete that cascades", { "20_one": "DELETE FROM hives WHERE ounces = 0;" }, ""],
    [
      "a seed",
      { "20_one": "INSERT INTO hives (name, ounces) VALUES ('Spare', 1);" },
      "UPDATE hives SET site = 'shed' WHERE id = 4",
    ],
    ["a table that is dropped", { "20_one": "DROP TABLE tools;" }, ""],
    ["an update without a key", { "20_one": "UPDATE visits SET note = left(note, 1);" }, ""],
    [
      "several, with a rename in between",
      {
        "20_grams": GRAMS,
        "30_name": "ALTER TABLE hives RENAME TO colonies; ALTER TABLE colonies RENAME ounces TO grams;",
        "40_site": "ALTER TABLE colonies DROP site, ALTER name TYPE char USING left(name, 1);",
      },
      "UPDATE colonies SET grams = 5 WHERE id = 2",
    ],
  ]) {
    it(`is taken back exactly after ${title}, and comes back with the work on it`, async () => {
      const { repo, before } = await afterTool(migrations);
      if (work) await repo.query(work);
      const left = await allRows(repo.url);
      repo.git("switch", "main");
      const review = await repo.review();
      assert.deepEqual([review.conflicts, review.changes.flatMap(({ warnings }) => warnings)], [[], []]);
      for (const round of ["first", "second"]) {
        const { warnings } = await repo.visit("main");
        assert.deepEqual(
          [await allRows(repo.url), warnings, (await repo.status()).losses],
          [before, [], undefined],
          round,
        );
        await repo.visit("honey");
        assert.deepEqual(await allRows(repo.url), left, round);
      }
    });
  }

  it("comes back with an undo, and takes main's work through it once", async () => {
    const { repo } = await afterTool({ "20_one": GRAMS });
    await repo.visit("main");
    await repo.undo();
    assert.equal(await weights(repo), "1:280 2:924 3:0");
    await repo.redo();
    await repo.query("UPDATE hives SET ounces = 2 WHERE id = 3");
    await repo.visit("honey");
    assert.equal(await weights(repo), "1:280 2:924 3:56");
  });

  it("goes by its down section where a row was edited after the snapshot", async () => {
    const { repo } = await afterTool(
      { "20_one": WITH_DOWN },
      { meanwhile: "UPDATE hives SET ounces = 11 WHERE id = 1" },
    );
    await repo.query("UPDATE hives SET site = 'barn' WHERE id = 1");
    await repo.visit("main");
    assert.equal(await weights(repo), "1:11 2:33 3:0");
  });

  for (const [title, migration, meanwhile] of [
    ["converted", GRAMS, "UPDATE hives SET ounces = 11 WHERE id = 1"],
    ["dropped", "ALTER TABLE hives DROP site;", "UPDATE hives SET site = 'barn' WHERE id = 1"],
  ]) {
    it(`names a row whose value it ${title} after that was edited past the snapshot`, async () => {
      const { repo } = await afterTool({ "20_one": migration }, { meanwhile });
      assert.match(toldIn(await repo.visit("main")), /1 row of hives had been written since the last snapshot/);
      assert.equal(await line(repo, "SELECT ounces, site FROM hives WHERE id = 2"), "33:pond");
      assert.match((await repo.status()).losses.join(), /1 row of hives/);
    });
  }

  it("takes no row of the user's for one that it has added", async () => {
    const { repo } = await afterTool(
      { "20_one": "INSERT INTO hives (name, ounces) VALUES ('Spare', 1);" },
      { meanwhile: "INSERT INTO hives (name, ounces) VALUES ('Mine', 5)" },
    );
    await repo.query("UPDATE hives SET site = 'shed' WHERE name = 'Spare'");
    await repo.visit("main");
    assert.equal(await line(repo, "SELECT name FROM hives WHERE id = 4"), "Mine");
    assert.match((await repo.status()).losses.join(), /20_one, which changed rows/);
  });

  it("is named with no snapshot, until it is back or dismissed", async () => {
    const { repo } = await afterTool({ "20_one": GRAMS }, { settings: { automatic: false } });
    const losses = async () => (await repo.status()).losses?.length;
    await repo.visit("main");
    assert.deepEqual(
      [await weights(repo), await losses(), (await repo.apply()).losses.length],
      ["1:280 2:924 3:0", 1, 1],
    );
    await repo.undo();
    await repo.redo();
    assert.equal(await losses(), 1, "after a redo");
    await repo.query("INSERT INTO hives (name, ounces) VALUES ('Ash', 1)");
    await repo.visit("honey");
    assert.equal(await losses(), undefined);
    await repo.visit("main");
    assert.match((await dismissLosses(repo.project, repo.run)).join(), /20_one, which changed rows/);
    assert.equal(await losses(), undefined);
  });
});
