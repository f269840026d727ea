import assert from "node:assert/strict";
import { join } from "node:path";
import { report } from "../../src/cli/views/outcome";
import { discardFromShelf } from "../../src/sync/shelf";
import { allRows, closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, repository, toldIn } from "../migrations/support";
import { forgetStore } from "../support/store";

const lostIn = ({ conflicts }) => conflicts.map(({ lostColumn, rows }) => [lostColumn, rows]);

async function refuses(space, expected, choices = {}) {
  const before = await allRows(space.url);
  const result = await space.apply(choices);
  assert.deepEqual([result.outcome, lostIn(result)], ["undecided", expected]);
  assert.deepEqual(await allRows(space.url), before);
}

describe("a required column whose values cannot be found", () => {
  afterEach(closeWorkspaces);

  const KILNS = "CREATE TABLE kilns (id int PRIMARY KEY, heat int NOT NULL, note text);";
  const ROWS = "INSERT INTO kilns VALUES (1, 900, 'a'), (2, 1200, 'b');";
  const HEAT = [["public.kilns.heat", 2]];
  const heats = (space) => space.rows("SELECT heat FROM kilns ORDER BY id").then((rows) => rows.flat());

  /** On main again, after the project's tool has run `up` on a branch. */
  async function afterTool(up, { down = "", start = KILNS, isCommitted = true } = {}) {
    const main = { "1_kilns": start };
    const repo = await repository({
      sql: `${start} ${ROWS} ${up}
        CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1'), ('2')`,
    });
    repo.branch("main", dbmateFiles(main));
    if (isCommitted) repo.branch("cold", dbmateFiles({ ...main, "2_cold": [up, down] })).git("switch", "main");
    return repo;
  }

  it("is asked about in the review and the apply, and takes a fill", async () => {
    const repo = await afterTool("ALTER TABLE kilns DROP heat; ALTER TABLE kilns RENAME TO ovens;");
    const review = await repo.review();
    assert.deepEqual(lostIn(review), [["public.ovens.heat", 2]]);
    assert.match(review.summary, /cannot find 2 required values/);
    const { fill } = review.changes.find(({ id }) => id === review.conflicts[0].changeId);
    await refuses(repo, HEAT);
    const choices = { fills: { [fill.column]: "id * 10" } };
    assert.deepEqual((await repo.review(choices)).conflicts, []);
    await repo.visit("main", choices);
    assert.deepEqual(await heats(repo), [10, 20]);
  });

  it("gets its default only when told to, and that is said", async () => {
    const repo = await afterTool("ALTER TABLE kilns DROP heat;", { start: KILNS.replace("NOT NULL", "$& DEFAULT 5") });
    await refuses(repo, HEAT);
    assert.match(toldIn(await repo.visit("main", { conflicts: "shelve" })), /2 rows of kilns got a default/);
    assert.deepEqual(await heats(repo), [5, 5]);
    await repo.visit("cold");
    await repo.visit("main");
  });

  it("keeps its values by a rename, where the migration is in no commit", async () => {
    const repo = await afterTool("ALTER TABLE kilns RENAME heat TO degrees;", { isCommitted: false });
    assert.deepEqual(lostIn(await repo.review()), HEAT);
    await refuses(repo, HEAT);
    await repo.visit("main", { renames: ["kilns.degrees=kilns.heat"] });
    assert.deepEqual(await heats(repo), [900, 1200]);
  });

  it("is asked about after a rename by hand that no history and no commit has", async () => {
    const repo = await repository({ sql: `${KILNS} ${ROWS} ALTER TABLE kilns RENAME heat TO degrees` });
    repo.branch("main", dbmateFiles({ "1_kilns": KILNS }));
    assert.deepEqual(lostIn(await repo.review()), HEAT);
    await refuses(repo, HEAT);
    await repo.visit("main", { fills: { "kilns.heat": "degrees" } });
    assert.deepEqual(await heats(repo), [900, 1200]);
  });

  for (const table of ["kilns", "ovens"]) {
    it(`is asked about with no history, where a pending migration renames it too, in ${table}`, async () => {
      const repo = await repository({ sql: `${KILNS} ${ROWS} ALTER TABLE kilns RENAME heat TO degrees` });
      const moves = table === "kilns" ? "" : `ALTER TABLE kilns RENAME TO ${table};`;
      repo.branch(
        "main",
        dbmateFiles({ "1_kilns": KILNS, "2_warm": `${moves} ALTER TABLE ${table} RENAME heat TO warmth;` }),
      );
      await refuses(repo, [["public.kilns.warmth", 2]]);
      await repo.visit("main", { fills: { "kilns.warmth": "degrees" } });
      assert.deepEqual(await repo.column(`SELECT warmth FROM ${table} ORDER BY id`), [900, 1200]);
    });
  }

  it("keeps its values with no history, where it was renamed by hand as a pending migration does", async () => {
    const up = "ALTER TABLE kilns RENAME heat TO degrees;";
    const repo = await repository({ sql: `${KILNS} ${ROWS} ${up}` });
    await repo.syncTo(dbmateFiles({ "1_kilns": KILNS, "2_warm": `${up} ALTER TABLE kilns ADD door int;` }));
    assert.deepEqual(await repo.column("SELECT degrees FROM kilns ORDER BY id"), [900, 1200]);
  });

  for (const name of ["degrees", "warmth"]) {
    it(`is asked about with no history, where pending migrations add it and rename it to ${name}`, async () => {
      const repo = await repository({ sql: `${KILNS} ${ROWS} ALTER TABLE kilns RENAME heat TO degrees` });
      const files = dbmateFiles({
        "1_kilns": KILNS.replace("heat int NOT NULL,", ""),
        "2_heat": "ALTER TABLE kilns ADD heat int NOT NULL DEFAULT 0;",
        "3_warm": `ALTER TABLE kilns RENAME heat TO ${name}; ALTER TABLE kilns ADD door int;`,
      });
      await refuses(repo.checkout(files), [[`public.kilns.${name}`, 2]]);
      await repo.query("ALTER TABLE kilns RENAME degrees TO heat");
      await repo.syncTo(files);
      assert.deepEqual(await repo.column(`SELECT ${name} FROM kilns ORDER BY id`), [900, 1200]);
    });
  }

  it("is asked about on the first sync where another branch has replaced it, and not where both added one", async () => {
    const renamed = KILNS.replace("heat", "degrees");
    async function afterPush(shared) {
      const repo = await repository({ sql: renamed + ROWS, folder: "db" });
      repo.project.model.path = join(repo.folder, "schema.sql");
      repo.branch("main", { "schema.sql": shared }).branch("warm", { "schema.sql": renamed }).git("switch", "main");
      return repo.commit({ "schema.sql": KILNS });
    }
    const replaced = await afterPush(KILNS);
    assert.deepEqual(lostIn(await replaced.review()), HEAT);
    await refuses(replaced, HEAT);
    await replaced.visit("main", { renames: ["kilns.degrees=kilns.heat"] });
    assert.deepEqual(await heats(replaced), [900, 1200]);
    const siblings = await afterPush(KILNS.replace("heat int NOT NULL,", ""));
    await siblings.visit("main");
    assert.deepEqual(await heats(siblings), [0, 0]);
  });

  it("is not made up for a sibling's migration to read", async () => {
    const repo = await afterTool("ALTER TABLE kilns DROP heat;");
    const tidy = "UPDATE kilns SET note = heat::text; ALTER TABLE kilns DROP heat;";
    repo.branch("tidy", dbmateFiles({ "1_kilns": KILNS, "3_tidy": tidy }));
    await refuses(repo, HEAT);
    const hints = [];
    const terminal = { print() {}, warn: (lines) => hints.push(...lines) };
    report({ options: {}, terminal }, await repo.apply(), () => [], true);
    assert.match(hints.join(), /--conflicts shelve/);
    assert.doesNotMatch(hints.join(), /--fill|--rename/);
    await repo.visit("tidy", { conflicts: "shelve" });
  });

  it("is given by a down section only for the rows that it computes", async () => {
    const up = "ALTER TABLE kilns DROP heat;";
    const all = await afterTool(up, { down: "ALTER TABLE kilns ADD heat int; UPDATE kilns SET heat = id;" });
    assert.deepEqual((await all.review()).conflicts, []);
    await all.visit("main");
    assert.deepEqual(await heats(all), [1, 2]);
    const some = "ALTER TABLE kilns ADD heat int; UPDATE kilns SET heat = 7 WHERE id = 1;";
    await refuses(await afterTool(up, { down: some }), [["public.kilns.heat", 1]]);
    const none = "ALTER TABLE kilns ADD heat int NOT NULL DEFAULT 0; UPDATE kilns SET note = 'c';";
    await refuses(await afterTool(up, { down: none }), HEAT);
  });

  it("is asked about once the journal's values are gone, and not for a row that came later", async () => {
    const repo = (await repository()).branch("main", dbmateFiles({ "1_kilns": KILNS }));
    await repo.visit("main");
    await repo.query(ROWS);
    repo.branch("cold", dbmateFiles({ "1_kilns": KILNS, "2_cold": "ALTER TABLE kilns DROP heat;" }));
    await repo.visit("cold");
    await repo.query("INSERT INTO kilns (id) VALUES (3)");
    await repo.visit("main");
    assert.deepEqual(await heats(repo), [900, 1200, 0]);
    await repo.visit("cold");
    await discardFromShelf(repo.project, ["kilns.heat"], {});
    repo.git("switch", "main");
    await refuses(repo, [["public.kilns.heat", 3]]);
  });

  it("is not asked about where an applied migration was edited to have it", async () => {
    const start = "CREATE TABLE kilns (id int PRIMARY KEY, note text);";
    const repo = await repository({
      sql: `${start} INSERT INTO kilns VALUES (1);
        CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1')`,
    });
    await repo.syncTo(dbmateFiles({ "1_kilns": KILNS }));
    assert.deepEqual(await heats(repo), [0]);
  });

  for (const byHand of ["RENAME heat TO degrees", "DROP heat"]) {
    it(`is remembered without any migration, after ${byHand}`, async () => {
      const space = await workspace(KILNS + ROWS);
      assert.deepEqual(await space.model(KILNS).pending(), []);
      await space.query(`ALTER TABLE kilns ${byHand}`);
      await space.sync(`${KILNS} ALTER TABLE kilns ${byHand}; CREATE TABLE clays ();`);
      assert.deepEqual(lostIn(await space.model(KILNS).review()), HEAT);
      await refuses(space, HEAT);
    });
  }

  it("is asked about once its shelved values are deleted, unless the user discarded them", async () => {
    const without = "CREATE TABLE kilns (id int PRIMARY KEY, note text);";
    const space = await workspace(KILNS + ROWS);
    await space.sync(without);
    await forgetStore(space.url);
    await space.sync(`${without} CREATE TABLE clays ();`);
    await refuses(space.model(KILNS), HEAT);
    await space.sync(KILNS, { fills: { "kilns.heat": "1" } });
    await space.sync(without);
    await discardFromShelf(space.project, ["kilns.heat"], {});
    await space.sync(KILNS);
    assert.deepEqual(await heats(space), [0, 0]);
  });

  it("is new to the rows of a table that was empty when it went, or was made anew", async () => {
    const without = "CREATE TABLE kilns (id int PRIMARY KEY, note text);";
    const space = await workspace("");
    await space.sync(KILNS);
    await space.sync(without);
    await space.query("INSERT INTO kilns VALUES (1)");
    await space.sync(KILNS);
    await space.query(`DROP TABLE kilns; ${without} INSERT INTO kilns VALUES (2)`);
    await space.sync(KILNS);
    assert.deepEqual(await heats(space), [0]);
  });

  it("is asked about for an edited row of a table without a key", async () => {
    const keyless = KILNS.replace(" PRIMARY KEY", "");
    const space = await workspace(keyless + ROWS);
    await space.sync("CREATE TABLE kilns (id int, note text);");
    await space.query("UPDATE kilns SET note = 'edited' WHERE id = 2");
    assert.deepEqual(lostIn(await space.model(keyless).review()), [["public.kilns.heat", 1]]);
    await refuses(space, [["public.kilns.heat", 1]]);
  });
});
