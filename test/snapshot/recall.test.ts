// What the project's tool ran is taken back from a snapshot.
import assert from "node:assert/strict";
import { grantConsent } from "../../src/project/guard";
import { dismissLosses } from "../../src/sync/status";
import { lockstep } from "../cli/support";
import { allRows, closeWorkspaces } from "../engine/support";
import { knex } from "../frameworks/projects";
import { projectOf } from "../frameworks/support";
import { dbmateFiles, installTools, repository } from "../migrations/support";
import { installTools as installFrameworks } from "../model/tools";
import { commit, isolateEnvironment } from "../workspace/support";

const START = {
  "10_start": `
    CREATE TABLE hives (id serial PRIMARY KEY, name text NOT NULL, ounces int NOT NULL, site text, seen timestamp);
    CREATE TABLE visits (hive int REFERENCES hives ON DELETE CASCADE, note text);
    CREATE TABLE tools (name text PRIMARY KEY);`,
};
const ROWS = `
  INSERT INTO hives (name, ounces, site) VALUES ('Oak', 10, 'hill'), ('Elm', 33, 'pond'), ('Dead', 0, NULL);
  UPDATE hives SET seen = '2020-05-01'; INSERT INTO visits VALUES (1, 'calm'), (3, 'empty'); INSERT INTO tools VALUES ('smoker')`;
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

  const OUNCES = "UPDATE hives SET ounces = 11 WHERE id = 1";
  const SITE = "UPDATE hives SET site = 'barn' WHERE id = 1";
  const NO_SITE = "ALTER TABLE hives DROP site;";
  for (const [title, migrations, meanwhile, afterwards, shown] of [
    ["a converted value, edited again", [GRAMS], OUNCES, "UPDATE hives SET ounces = 9 WHERE id = 1", "1"],
    ["a dropped value, in a row that is edited again", [NO_SITE], SITE, OUNCES, "1"],
    ["a value that the second of two drops", ["UPDATE tools SET name = upper(name);", NO_SITE], SITE, "", "1"],
    ["a value that the first of two converts", [GRAMS, "UPDATE hives SET name = name || '!';"], OUNCES, "", "1"],
    ["a wiped value", ["UPDATE hives SET site = NULL;"], SITE, "", "1 2 3"],
    [
      "a row that only the real run has met",
      ["DO $$ BEGIN UPDATE visits SET note = 'x' WHERE hive = 2; END $$;"],
      "INSERT INTO visits VALUES (2, 'new')",
      "",
      "2",
    ],
    ["a deleted row", ["DELETE FROM tools;"], "UPDATE tools SET name = 'veil'", "", "smoker"],
    [
      "a converted time",
      ["UPDATE hives SET seen = seen + interval '1 hour';"],
      "UPDATE hives SET seen = '2021-01-01' WHERE id = 2",
      "",
      "2",
    ],
  ]) {
    it(`stops where the snapshot is out of date on ${title}`, async () => {
      const named = Object.fromEntries(migrations.map((sql, at) => [`2${at}_step`, sql]));
      const { repo } = await afterTool(named, { meanwhile });
      if (afterwards) await repo.query(afterwards);
      const left = await allRows(repo.url);
      repo.git("switch", "main");
      const { outcome, conflicts } = await repo.apply();
      assert.deepEqual([outcome, await allRows(repo.url)], ["undecided", left]);
      assert.equal(conflicts.flatMap(({ sample }) => sample.rows.map(([key]) => key)).join(" "), shown);
    });
  }

  it("goes on with an outdated snapshot when told to, names the rows, and brings their values back", async () => {
    const { repo, before } = await afterTool({ "20_one": GRAMS }, { meanwhile: OUNCES });
    await repo.visit("main", { conflicts: "shelve" });
    assert.deepEqual(await allRows(repo.url), before);
    assert.match((await repo.status()).losses.join(), /1 row of hives/);
    await repo.visit("honey");
    assert.equal(await weights(repo), "1:308 2:924 3:0");
  });

  it("names the loss, as with no snapshot, where the tables were still empty in the last one", async () => {
    const repo = (await repository()).branch("main", files());
    await repo.visit("main");
    await repo.query("INSERT INTO tools VALUES ('veil')");
    await repo.branch("honey", files({ "20_one": GRAMS })).status();
    await repo.query(ROWS);
    repo.dbmate("up");
    await repo.visit("main");
    assert.match((await repo.status()).losses.join(), /20_one/);
    await repo.visit("honey");
    assert.equal(await weights(repo), "1:280 2:924 3:0");
  });

  it("is taken back from a snapshot beside a later one that Lockstep refuses to read", async () => {
    const { repo } = await afterTool({ "20_one": GRAMS });
    repo.commit(files({ "20_one": GRAMS, "30_two": "COPY tools TO '/dev/null';" })).dbmate("up");
    await repo.visit("main");
    assert.equal(await weights(repo), "1:10 2:33 3:0");
  });

  it("does not stop for a run that failed first", async () => {
    const meanwhile = `BEGIN; ${OUNCES}; ROLLBACK`;
    const { repo, before } = await afterTool({ "20_one": GRAMS }, { meanwhile });
    await repo.query(OUNCES);
    await repo.visit("main");
    assert.deepEqual(await allRows(repo.url), before);
  });

  it("does not take a tool's own transactions, or the clock, for edits", async () => {
    const { repo, before } = await afterTool({});
    const steps = [GRAMS, "UPDATE hives SET seen = now(), name = md5(random()::text);", NO_SITE];
    await repo.commit(files({ "20_one": steps.join("\n") })).status();
    for (const sql of [...steps, "INSERT INTO schema_migrations VALUES ('20')", OUNCES]) await repo.query(sql);
    await repo.visit("main");
    assert.deepEqual(await allRows(repo.url), before);
  });

  const WIPE = ["ALTER TABLE tools ADD size int;", "UPDATE hives SET site = NULL;", "DELETE FROM visits;"];
  const prismaFiles = (migrations) =>
    Object.fromEntries([
      ["migration_lock.toml", 'provider = "postgresql"'],
      ...Object.entries({ ...START, ...migrations }).map(([name, sql]) => [`${name}/migration.sql`, sql]),
    ]);
  /** The transactions of `prisma migrate deploy`, whose engine cannot be installed. */
  const asPrisma = (script) => [
    `INSERT INTO _prisma_migrations (id, checksum, migration_name)
     VALUES ('a', encode(sha256($$${script}$$), 'hex'), '20_one')`,
    script,
    "UPDATE _prisma_migrations SET applied_steps_count = 1 WHERE id = 'a'",
    "UPDATE _prisma_migrations SET finished_at = now() WHERE id = 'a'",
  ];
  for (const [title, folder, filesOf, transactions] of [
    ["each statement", "db/migrations", files, [...WIPE, "INSERT INTO schema_migrations VALUES ('20')"]],
    ["its progress", "prisma/migrations", prismaFiles, asPrisma(WIPE.join("\n"))],
  ]) {
    for (const isEdited of [false, true]) {
      it(`${isEdited ? "stops for one commit more" : "goes on"} where the tool commits ${title}`, async () => {
        const repo = (await repository({ folder })).branch("main", filesOf({}));
        await repo.visit("main");
        await repo.query(ROWS);
        const before = await allRows(repo.url);
        await repo.branch("honey", filesOf({ "20_one": WIPE.join("\n") })).status();
        for (const sql of [...(isEdited ? [SITE] : []), ...transactions]) await repo.query(sql);
        const left = await allRows(repo.url);
        repo.git("switch", "main");
        const { outcome } = await repo.apply();
        assert.deepEqual([outcome, await allRows(repo.url)], isEdited ? ["undecided", left] : ["applied", before]);
      });
    }
  }

  for (const migration of [GRAMS, WITH_DOWN]) {
    it(`tells later edits by a snapshot from after the run, with${migration === GRAMS ? "out" : ""} a down section`, async () => {
      const { repo } = await afterTool({ "20_one": migration }, { meanwhile: SITE });
      await repo.apply();
      await repo.query("UPDATE hives SET ounces = 56 WHERE id = 1");
      await repo.visit("main");
      assert.equal(await line(repo, "SELECT ounces, site FROM hives WHERE id = 1"), "10:barn");
    });
  }

  it("uses no snapshot from before a reset, after any number of them", async () => {
    const { repo } = await afterTool({});
    await repo.apply();
    for (const ounces of [1, 2]) {
      await repo.query(`TRUNCATE hives, visits, tools RESTART IDENTITY;
        INSERT INTO hives (name, ounces) VALUES ('Seed ${ounces}', ${ounces})`);
      assert.match((await repo.status()).notes.join(), /made anew, emptied or seeded again/);
      await repo.apply();
    }
    repo.commit(files({ "20_one": GRAMS })).dbmate("up");
    await repo.visit("main");
    assert.equal(await weights(repo), "1:2");

    await repo.visit("honey");
    await repo.query("TRUNCATE hives, visits RESTART IDENTITY; INSERT INTO hives (name, ounces) VALUES ('Last', 3)");
    repo.branch("wax", files({ "20_one": GRAMS, "30_two": "UPDATE hives SET name = 'Wax';" })).dbmate("up");
    await repo.apply();
    await repo.visit("honey");
    assert.equal(await line(repo, "SELECT name FROM hives"), "Wax");
    assert.match((await repo.status()).losses.join(), /30_two, which changed rows/);
  });

  it("is still named while a sibling's migration of its name is applied", async () => {
    const { repo } = await afterTool({ "20_one": GRAMS }, { settings: { automatic: false } });
    await repo.visit("main");
    repo.branch("wax", files({ "20_one": "ALTER TABLE tools ADD size int;" }));
    await repo.visit("wax");
    assert.match((await repo.status()).losses?.join() ?? "", /20_one, which changed rows/);
    await repo.visit("honey");
    assert.equal(await weights(repo), "1:280 2:924 3:0");
  });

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

describe("a program that reads rows, and that the tool ran", () => {
  before(installFrameworks);
  isolateEnvironment();

  it("is taken back from a snapshot once its commit is approved, and comes back with the work on it", async () => {
    const project = await projectOf(knex);
    const asked = async (...args) =>
      JSON.parse((await lockstep(project.root, [...args, "--json"])).stdout).problem.consent;
    grantConsent(project, await asked("check"));
    await project.sql("INSERT INTO pets (name) VALUES ('Ann'), ('Bo')");
    await project.run(0, "apply", "--yes");
    const before = await project.rows();
    // As a fetch leaves it: no reflog says that the commit was made here.
    project.branch("source", knex.first);
    project.git("switch", "--create", "first");
    project.git("branch", "--delete", "source");
    project.git("reflog", "expire", "--expire=all", "HEAD");
    await project.run(2, "check");
    project.tool(knex.migrate);
    await project.sql("UPDATE pets SET title = 'Mine' WHERE id = 2");
    const left = await project.rows();
    project.git("switch", "main");
    const { outsideCode } = await asked("apply", "--yes");
    assert.deepEqual([outsideCode.tip, await project.rows()], [project.git("rev-parse", "first"), left]);
    assert.doesNotMatch(await project.run(0, "apply", "--yes"), /warning/);
    assert.deepEqual(await project.rows(), before);
    project.git("switch", "first");
    await project.run(0, "apply", "--yes");
    assert.deepEqual(await project.rows(), left);
  });

  it("gives the rows the effect of an edit, and keeps the work on them", async () => {
    const program = (mark) => ({
      "migrations/2_mark.js": `exports.down = async () => {}; exports.up = async (knex) => {
        for (const { id, name } of await knex("pets")) await knex("pets").where({ id }).update({ name: name + "${mark}" }); };`,
    });
    const project = await projectOf(knex);
    await project.sql("INSERT INTO pets (name) VALUES ('Ann'), ('Bo')");
    await project.run(0, "apply", "--yes");
    project.branch("first", program("!"));
    project.migrate();
    await project.run(0, "check");
    await project.sql("UPDATE pets SET name = 'Mine' WHERE id = 2");
    commit(project.root, program("?"));
    await project.run(0, "apply", "--yes");
    assert.deepEqual(
      (await project.rows()).map(({ name }) => name),
      ["Ann?", "Mine"],
    );
  });
});
