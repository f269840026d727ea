// A return is a merge of the rows as they were left with the work that was done in between.
import assert from "node:assert/strict";
import { join } from "node:path";
import { discardFromShelf } from "../../src/sync/shelf";
import { listShelf } from "../../src/sync/shelf-items";
import { allRows, closeWorkspaces, problem } from "../engine/support";
import { filesWith, logFolderOf } from "../support/store";
import { dbmateFiles, installTools, repository, toldIn } from "./support";

const START = {
  "10_start": `
    CREATE TABLE growers (id serial PRIMARY KEY, name text NOT NULL, region text);
    CREATE TABLE crates (id serial PRIMARY KEY, grower int NOT NULL REFERENCES growers ON DELETE CASCADE, fruit text, kilos int);
    CREATE TABLE weighings (scale text, kilos int);`,
};
const ROWS = `
  INSERT INTO growers (name, region) VALUES ('Ines', 'north'), ('Jon', 'south');
  INSERT INTO crates (grower, fruit, kilos) VALUES (1, 'pear', 4), (2, 'plum', 6), (2, 'rotten', 1);
  INSERT INTO weighings VALUES ('old', 4), ('new', 6)`;

const GRAMS = "UPDATE crates SET kilos = kilos * 1000;";
const LABELS = "ALTER TABLE crates ADD label text; UPDATE crates SET label = upper(fruit);";
const FRUITS = `
  CREATE TABLE fruits (id serial PRIMARY KEY, name text UNIQUE, since timestamptz DEFAULT clock_timestamp());
  INSERT INTO fruits (name) SELECT DISTINCT fruit FROM crates WHERE fruit IS NOT NULL ORDER BY 1;
  ALTER TABLE crates ADD fruit_id int REFERENCES fruits; UPDATE crates SET fruit_id = f.id FROM fruits f WHERE f.name = fruit;
  ALTER TABLE crates DROP fruit;`;
const DRAW = `
  ALTER TABLE growers ADD uid uuid NOT NULL DEFAULT gen_random_uuid(); ALTER TABLE crates ADD uid uuid;
  UPDATE crates SET uid = g.uid FROM growers g WHERE g.id = grower;`;
const SWAP = `
  ALTER TABLE crates DROP grower; ALTER TABLE crates RENAME uid TO grower; ALTER TABLE growers DROP id;
  ALTER TABLE growers RENAME uid TO id; ALTER TABLE growers ADD PRIMARY KEY (id); ALTER TABLE crates ADD FOREIGN KEY (grower) REFERENCES growers;`;

const files = (migrations) => dbmateFiles({ ...START, ...migrations });
const SHELVE = { conflicts: "shelve" };

/** On the branch `harvest`, whose migrations Lockstep has run, or with `byTool` dbmate. */
async function onBranch(migrations, { byTool = false, rows = "" } = {}) {
  const repo = (await repository()).branch("main", files({}));
  await repo.visit("main");
  await repo.query(`${ROWS}; ${rows}`);
  repo.branch("harvest", files(typeof migrations === "string" ? { "20_one": migrations } : migrations));
  if (byTool) repo.dbmate("up");
  else await repo.visit("harvest");
  return repo;
}

async function afterWorkOnMain(repo, sql = "") {
  await repo.visit("main", SHELVE);
  if (sql) await repo.query(sql);
  return repo.visit("harvest", SHELVE);
}

const line = async (repo, query) => (await repo.rows(query)).map((row) => row.join(":")).join(" ");
const crates = (repo, columns) => line(repo, `SELECT id, ${columns} FROM crates ORDER BY id`);
/** Applies, and requires that it stops for rows with two readings, with nothing changed. */
async function doubtsOf(repo) {
  const before = await allRows(repo.url);
  const { outcome, conflicts } = await repo.apply();
  assert.deepEqual([outcome, conflicts.every(({ isDoubt }) => isDoubt)], ["undecided", true]);
  assert.deepEqual(await allRows(repo.url), before);
  return conflicts.map(({ rows, table, reason }) => `${rows} ${table} ${reason}`).join("\n");
}
const positions = (repo) => repo.rows("SELECT sequencename, last_value FROM pg_sequences ORDER BY 1");
const stateOf = async (repo) => [await allRows(repo.url), await positions(repo)];

describe("a return", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  const WORK = {
    "a conversion": [
      GRAMS,
      "UPDATE crates SET kilos = 4100 WHERE id = 1; INSERT INTO crates (grower, kilos) VALUES (1, 250)",
    ],
    "a backfill": [LABELS, "UPDATE crates SET label = NULL WHERE id = 1; UPDATE crates SET fruit = 'fig' WHERE id = 2"],
    "a clean-up": [
      "DELETE FROM crates WHERE fruit = 'rotten';",
      "INSERT INTO crates (grower, fruit) VALUES (1, 'rotten')",
    ],
    "rows that are derived": [
      "CREATE TABLE founders (grower int PRIMARY KEY REFERENCES growers); INSERT INTO founders SELECT id FROM growers;",
      "INSERT INTO growers (name) VALUES ('Kim'); DELETE FROM founders WHERE grower = 2",
    ],
    "a lookup table": [
      FRUITS,
      "INSERT INTO fruits (name) VALUES ('kiwi'); UPDATE crates SET fruit_id = 4 WHERE id = 1",
    ],
    "a table without a key": [
      "UPDATE weighings SET kilos = kilos * 1000;",
      "INSERT INTO weighings VALUES ('hand', 250); DELETE FROM weighings WHERE scale = 'old'",
    ],
    "a seeded row with children": [
      "INSERT INTO growers (name) VALUES ('Unknown');",
      "INSERT INTO crates (grower) VALUES (3); INSERT INTO growers (name) VALUES ('Kim')",
    ],
  };
  for (const [title, [migration, work]] of Object.entries(WORK)) {
    for (const byTool of [false, true]) {
      it(`leaves no trace after ${title} that ${byTool ? "the tool" : "Lockstep"} ran, whether or not another row is edited`, async () => {
        const repo = await onBranch(migration, { byTool });
        await repo.query(work);
        const left = await stateOf(repo);
        await afterWorkOnMain(repo);
        assert.deepEqual(await stateOf(repo), left, "written back");

        const rename = (from, to) => `UPDATE growers SET name = '${to}' WHERE name = '${from}';
          UPDATE crates SET grower = 3 - grower WHERE id = 2; UPDATE weighings SET scale = reverse(scale) WHERE scale IN ('new', 'wen')`;
        for (const round of ["merged", "merged again"]) {
          await afterWorkOnMain(repo, rename("Jon", "Jo"));
          await repo.query(rename("Jo", "Jon"));
          assert.deepEqual(await stateOf(repo), left, round);
        }
      });
    }
  }

  it("runs no data statement where nothing has changed", async () => {
    const repo = await onBranch(`${GRAMS} DELETE FROM weighings;`);
    await repo.visit("main");
    const statements = [];
    repo.run.onProgress = (message) => statements.push(...(message.startsWith("Running") ? [message] : []));
    await repo.visit("harvest");
    assert.deepEqual([statements, await crates(repo, "kilos")], [[], "1:4000 2:6000 3:1000"]);
  });

  it("takes work from main through the migration once, and shelves the edit that it replaces", async () => {
    const repo = await onBranch(GRAMS);
    await repo.query("UPDATE crates SET kilos = 4100 WHERE id = 1; INSERT INTO crates (grower, kilos) VALUES (1, 250)");
    const result = await afterWorkOnMain(
      repo,
      "UPDATE crates SET kilos = 5 WHERE id = 1; INSERT INTO crates (grower, kilos) VALUES (1, 9)",
    );
    assert.equal(await crates(repo, "kilos"), "1:5000 2:6000 3:1000 4:250 5:9000");
    assert.match(toldIn(result), /1 value of crates.kilos stays on the shelf: their rows have other values/);
    await repo.visit("main");
    assert.equal(await crates(repo, "kilos"), "1:5 2:6 3:1 4:250 5:9");
  });

  it("keeps a value that was edited on the branch where only its source has changed", async () => {
    const repo = await onBranch(LABELS);
    await repo.query("UPDATE crates SET label = 'mine' WHERE id = 1");
    await afterWorkOnMain(repo, "UPDATE crates SET fruit = 'fig' WHERE id < 3");
    assert.equal(await crates(repo, "label"), "1:mine 2:FIG 3:ROTTEN");
  });

  it("does not delete on main what a merge has spared, nor bring back what was deleted since", async () => {
    const repo = await onBranch("DELETE FROM crates WHERE fruit = 'rotten';");
    await repo.query("INSERT INTO crates (grower, fruit) VALUES (1, 'rotten'), (2, 'rotten')");
    await afterWorkOnMain(repo, "INSERT INTO crates (grower, fruit) VALUES (1, 'rotten')");
    assert.equal(await crates(repo, "fruit"), "1:pear 2:plum 4:rotten 5:rotten");
    await repo.query("DELETE FROM crates WHERE id = 4; UPDATE crates SET fruit = 'ripe' WHERE id = 5");
    await repo.visit("main");
    assert.equal(await crates(repo, "fruit"), "1:pear 2:plum 3:rotten 5:ripe 6:rotten");
  });

  it("keeps the children that a spared row has got on main", async () => {
    const repo = await onBranch("DELETE FROM growers WHERE region = 'south';");
    await repo.query("INSERT INTO growers (name, region) VALUES ('Kim', 'south')");
    await afterWorkOnMain(repo, "INSERT INTO crates (grower, fruit) VALUES (2, 'lime'), (3, 'fig')");
    assert.equal(await crates(repo, "grower"), "1:1 5:3");
    await repo.visit("main");
    assert.equal(await crates(repo, "grower"), "1:1 2:2 3:2 4:2 5:3");
  });

  it("gives a new value a number of its own in a lookup table, and keeps the others'", async () => {
    const repo = await onBranch(FRUITS);
    await repo.query(
      "INSERT INTO fruits (name) VALUES ('kiwi'); INSERT INTO crates (grower, fruit_id) VALUES (1, 4), (1, 2)",
    );
    await afterWorkOnMain(
      repo,
      "INSERT INTO crates (grower, fruit) VALUES (1, 'apple'), (1, 'pear'), (1, 'kiwi'); DELETE FROM crates WHERE id = 2",
    );
    assert.equal(await line(repo, "SELECT id, name FROM fruits ORDER BY 1"), "1:pear 2:plum 3:rotten 4:kiwi 5:apple");
    assert.equal(await crates(repo, "fruit_id"), "1:1 3:3 4:4 5:2 6:5 7:1 8:4");
    assert.equal(await repo.value("INSERT INTO fruits (name) VALUES ('lime') RETURNING id"), 6);
  });

  it("moves a seeded row with its children where a row of main has taken its number", async () => {
    const repo = await onBranch("INSERT INTO growers (name) VALUES ('Unknown');");
    await repo.query("INSERT INTO crates (grower, fruit) VALUES (3, 'stray')");
    await afterWorkOnMain(
      repo,
      "INSERT INTO growers (name) VALUES ('Lea'); INSERT INTO crates (grower, fruit) VALUES (3, 'lime')",
    );
    const owners = "SELECT fruit, name FROM crates JOIN growers g ON g.id = grower WHERE crates.id > 3 ORDER BY 1";
    assert.equal(await line(repo, owners), "lime:Lea stray:Unknown");
    await repo.visit("main", SHELVE);
    assert.equal(await line(repo, "SELECT id, name FROM growers ORDER BY 1"), "1:Ines 2:Jon 3:Lea");
  });

  for (const [title, migrations] of Object.entries({
    "one migration": { "20_one": DRAW + SWAP },
    "two migrations": { "20_one": DRAW, "30_two": SWAP },
  })) {
    it(`keeps random keys and each row's parent, among rows that look alike, where ${title} replaced the key`, async () => {
      const repo = await onBranch(migrations, { rows: "UPDATE growers SET name = 'Twin', region = NULL" });
      const keys = await repo.column("SELECT grower FROM crates WHERE id < 3 ORDER BY id");
      await afterWorkOnMain(
        repo,
        "UPDATE growers SET name = name WHERE id = 1; INSERT INTO crates (grower) VALUES (2), (1)",
      );
      assert.deepEqual(
        await repo.column("SELECT grower FROM crates ORDER BY id"),
        [0, 1, 1, 1, 0].map((at) => keys[at]),
      );
      await repo.visit("main");
      assert.equal(await crates(repo, "grower"), "1:1 2:2 3:2 4:2 5:1");
    });
  }

  it("keeps the references inside a seeded table that refers to itself", async () => {
    const repo = await onBranch(`
      CREATE TABLE places (id serial PRIMARY KEY, name text, inside int REFERENCES places);
      INSERT INTO places (name) VALUES ('world'); INSERT INTO places (name, inside) SELECT region, 1 FROM growers ORDER BY 1;`);
    await repo.query("INSERT INTO places (name, inside) VALUES ('valley', 3)");
    await afterWorkOnMain(repo, "INSERT INTO growers (name, region) VALUES ('Lea', 'east')");
    assert.equal(
      await line(repo, "SELECT * FROM places ORDER BY id"),
      "1:world: 2:north:1 3:south:1 4:valley:3 5:east:1",
    );
  });

  it("leaves on the shelf a row whose parent was deleted, and says why", async () => {
    const repo = await onBranch(
      "CREATE TABLE notes (grower int REFERENCES growers, note text); INSERT INTO notes VALUES (NULL, 'start');",
    );
    await repo.query("INSERT INTO notes VALUES (1, 'kind'), (2, 'late')");
    const result = await afterWorkOnMain(repo, "DELETE FROM growers WHERE id = 2");
    assert.equal(await line(repo, "SELECT note FROM notes ORDER BY 1"), "kind start");
    assert.match(toldIn(result), /no row of growers matches the foreign key/);
    assert.deepEqual(
      (await repo.shelf()).map(({ object, rows }) => [object, rows]),
      [["public.notes", 1]],
    );
  });

  describe("to rewritten migrations", () => {
    const BEFORE = { "20_grams": GRAMS, "30_labels": LABELS };
    const REWRITES = {
      squashed: [{ "40_both": GRAMS + LABELS }, "1:4100:PEAR 2:6000: 3:1000:ROTTEN 4:250:"],
      split: [
        {
          "20_grams": GRAMS,
          "31_column": "ALTER TABLE crates ADD label text;",
          "32_fill": "UPDATE crates SET label = upper(fruit);",
        },
        "1:4100:PEAR 2:6000: 3:1000:ROTTEN 4:250:",
      ],
      reordered: [{ "41_labels": LABELS, "42_grams": GRAMS }, "1:4100:PEAR 2:6000: 3:1000:ROTTEN 4:250:"],
      corrected: [{ ...BEFORE, "20_grams": GRAMS.replace("1000", "100") }, "1:4100:PEAR 2:600: 3:100:ROTTEN 4:250:"],
      "added to": [
        { ...BEFORE, "20_grams": `${GRAMS} UPDATE crates SET kilos = kilos + 1;` },
        "1:4101:PEAR 2:6001: 3:1001:ROTTEN 4:251:",
      ],
    };
    for (const [title, [rewritten, expected]] of Object.entries(REWRITES)) {
      for (const isAway of [false, true]) {
        it(`takes no row through one twice that was ${title}${isAway ? " while the database was on main" : ""}`, async () => {
          const repo = await onBranch(BEFORE);
          await repo.query(`UPDATE crates SET kilos = 4100 WHERE id = 1; UPDATE crates SET label = NULL WHERE id = 2;
            INSERT INTO crates (grower, fruit, kilos) VALUES (1, 'fig', 250)`);
          if (isAway) await repo.visit("main").then(() => repo.git("switch", "harvest"));
          await repo.commit(files(rewritten)).visit("harvest");
          assert.equal(await crates(repo, "kilos, label"), expected);
        });
      }
    }

    it("has the rows also on a commit from before a squash, and after that on the branch", async () => {
      const repo = await onBranch({ "20_labels": LABELS });
      repo.git("tag", "early");
      await repo.commit(files({ "40_both": LABELS + GRAMS })).visit("harvest");
      await repo.query(
        "UPDATE crates SET label = 'mine' WHERE id = 1; INSERT INTO crates (grower, kilos) VALUES (1, 250)",
      );
      await repo.visit("main");
      repo.git("switch", "--detach", "early");
      await repo.apply();
      assert.equal(await crates(repo, "kilos, label"), "1:4:mine 2:6:PLUM 3:1:ROTTEN 4:250:");
      await repo.visit("harvest");
      assert.equal(await crates(repo, "kilos, label"), "1:4000:mine 2:6000:PLUM 3:1000:ROTTEN 4:250:");
    });

    for (const [title, conversion, column, typed, early, late] of [
      ["an UPDATE", GRAMS, "kilos", "4100", "1:4 2:6 3:1", "1:4100 2:6000 3:1000"],
      [
        "a new type and a new name",
        "ALTER TABLE crates ALTER fruit TYPE text[] USING ARRAY[fruit]; ALTER TABLE crates RENAME fruit TO fruits;",
        "coalesce(to_jsonb(crates) ->> 'fruits', to_jsonb(crates) ->> 'fruit')",
        "'{fig}'",
        "1:pear 2:plum 3:rotten",
        '1:["fig"] 2:["plum"] 3:["rotten"]',
      ],
    ]) {
      it(`keeps a value in the terms of ${title} away from a commit that lacks that part of a squash`, async () => {
        const regions = "UPDATE growers SET region = upper(region);";
        const repo = await onBranch({ "20_regions": regions });
        repo.git("tag", "early");
        await repo.commit(files({ "40_both": regions + conversion })).visit("harvest");
        await repo.query(`UPDATE crates SET ${column === "kilos" ? column : "fruits"} = ${typed} WHERE id = 1`);
        repo.git("switch", "--detach", "early");
        await repo.apply();
        assert.equal(await crates(repo, column), early);
        await repo.query("UPDATE crates SET grower = 1 WHERE id = 2; UPDATE growers SET name = 'Jo' WHERE id = 2");
        await repo.visit("harvest");
        assert.equal(await crates(repo, column), late);
      });
    }

    it("takes back what Lockstep ran of a squash whose other part the tool ran", async () => {
      const drop = "ALTER TABLE growers DROP region;";
      const repo = await onBranch(GRAMS);
      repo.commit(files({ "20_one": GRAMS, "25_label": "ALTER TABLE crates ADD label text;" })).dbmate("up");
      repo
        .commit(
          files({
            "20_one": GRAMS,
            "25_label": "ALTER TABLE crates ADD label text;",
            "26_note": `ALTER TABLE growers ADD note text; ${drop}`,
          }),
        )
        .dbmate("up");
      await repo.query(
        "UPDATE crates SET label = 'mine' WHERE id = 1; INSERT INTO crates (grower, kilos) VALUES (1, 250)",
      );
      const squash = `${GRAMS} ALTER TABLE crates ADD label text; ALTER TABLE growers ADD note text; ${drop}`;
      await repo.commit(files({ "40_all": squash })).visit("harvest");
      await repo.visit("main");
      assert.equal(await crates(repo, "kilos"), "1:4 2:6 3:1 4:250");
      await repo.undo();
      assert.equal(await crates(repo, "kilos, label"), "1:4000:mine 2:6000: 3:1000: 4:250:");
    });

    it("leaves no trace of a look at a text that lacks a data statement", async () => {
      const repo = await onBranch(LABELS + GRAMS);
      await repo.query("INSERT INTO crates (grower, kilos) VALUES (1, 250)");
      const left = await crates(repo, "kilos, label");
      await repo.commit(files({ "20_one": LABELS })).visit("harvest");
      await repo.commit(files({ "20_one": LABELS + GRAMS })).visit("harvest");
      assert.equal(await crates(repo, "kilos, label"), left);
    });

    for (const [title, whole, part] of [
      ["last", LABELS + GRAMS, LABELS],
      ["first", GRAMS + LABELS, LABELS],
    ]) {
      it(`converts nothing twice after work on a text that lacks its ${title} data statement`, async () => {
        const repo = await onBranch(whole);
        await repo.query(
          "UPDATE crates SET kilos = 4100, label = 'mine' WHERE id = 1; INSERT INTO crates (grower, kilos) VALUES (1, 250)",
        );
        await repo.commit(files({ "20_one": part })).visit("harvest");
        assert.equal(await crates(repo, "kilos, label"), "1:4:mine 2:6:PLUM 3:1:ROTTEN 4:250:");
        await repo.query(`UPDATE crates SET kilos = 7, label = 'later' WHERE id = 2;
          INSERT INTO crates (grower, kilos, label) VALUES (1, 9, 'new')`);
        await repo.commit(files({ "20_one": whole })).visit("harvest");
        const expected = "1:4100:mine 2:7000:later 3:1000:ROTTEN 4:250: 5:9000:new";
        assert.equal(await crates(repo, "kilos, label"), expected);
        await afterWorkOnMain(repo, "UPDATE crates SET grower = 1 WHERE id = 3");
        assert.equal(await crates(repo, "kilos, label"), expected);
      });
    }

    describe("where a part's statements alternate with the rest", () => {
      const NOTES = "CREATE TABLE notes (id int PRIMARY KEY, body text);";
      async function onPart() {
        const repo = await onBranch(NOTES + GRAMS + LABELS);
        await repo.query(`INSERT INTO notes VALUES (1, 'kind'), (2, 'late'); UPDATE crates SET kilos = 4100 WHERE id = 1;
          INSERT INTO crates (grower, kilos) VALUES (1, 250)`);
        await repo.commit(files({ "20_one": NOTES + LABELS })).visit("harvest");
        return repo;
      }
      const whole = (repo) => repo.commit(files({ "20_one": NOTES + GRAMS + LABELS }));

      it("puts the work on the part on top, and converts nothing twice", async () => {
        const repo = await onPart();
        await repo.query(
          "INSERT INTO notes VALUES (3, 'new'); UPDATE crates SET label = 'later', kilos = 7 WHERE id = 2",
        );
        await whole(repo).visit("harvest");
        assert.equal(await crates(repo, "kilos, label"), "1:4100:PEAR 2:7000:later 3:1000:ROTTEN 4:250:");
        assert.equal(await line(repo, "TABLE notes ORDER BY 1"), "1:kind 2:late 3:new");
      });

      it("stops before it sets back a value that was edited on the part, in a table without a key", async () => {
        const [first, last] = ["ALTER TABLE weighings ADD memo text;", "UPDATE weighings SET memo = scale;"];
        const repo = await onBranch(first + GRAMS + last);
        await repo.query("UPDATE weighings SET memo = 'mine' WHERE scale = 'old'");
        await repo.commit(files({ "20_one": first + last })).visit("harvest");
        await repo.query("UPDATE weighings SET memo = scale");
        repo.commit(files({ "20_one": first + GRAMS + last }));
        assert.match(await doubtsOf(repo), /^1 weighings they were changed or deleted on a commit/);
      });

      it("stops before it brings back a row that was deleted on the part", async () => {
        const repo = await onPart();
        await repo.query("DELETE FROM notes WHERE id = 2");
        assert.match(await doubtsOf(whole(repo)), /^1 notes they were changed or deleted on a commit/);
      });
    });

    it("converts nothing twice in a column of its own after work on a text that lacks the conversion", async () => {
      const part = "ALTER TABLE crates ADD net int; UPDATE crates SET net = kilos;";
      const whole = `${part} UPDATE crates SET net = net * 1000;`;
      const repo = await onBranch(whole);
      await repo.query("UPDATE crates SET net = 4100 WHERE id = 1");
      await repo.commit(files({ "20_one": part })).visit("harvest");
      assert.equal(await crates(repo, "net"), "1:4 2:6 3:1");
      await repo.query("UPDATE crates SET net = 7 WHERE id = 2");
      await repo.commit(files({ "20_one": whole })).visit("harvest");
      assert.equal(await crates(repo, "net"), "1:4100 2:7000 3:1000");
    });

    it("keeps a renamed column's values through a squash, its undo and another sync", async () => {
      const [rename, add] = ["ALTER TABLE crates RENAME fruit TO sort;", "ALTER TABLE crates ADD label text;"];
      const repo = await onBranch({ "20_rename": rename, "30_add": add });
      await repo.commit(files({ "40_both": rename + add })).visit("harvest");
      await repo.undo();
      await repo.visit("harvest");
      assert.equal(await crates(repo, "sort"), "1:pear 2:plum 3:rotten");
    });

    it("keeps the values of a column that an edit has taken away, until it is back", async () => {
      const repo = await onBranch(LABELS);
      await repo.query("UPDATE crates SET label = 'mine' WHERE id = 1");
      await repo.commit(files({ "20_one": LABELS.replaceAll("label", "tag") })).visit("harvest");
      await repo.commit(files({ "20_one": LABELS })).visit("harvest");
      assert.equal(await crates(repo, "label"), "1:mine 2:PLUM 3:ROTTEN");
    });
  });

  describe("after another migration has changed the same column on main", () => {
    const TARE = { "15_tare": "UPDATE crates SET kilos = kilos + 1; UPDATE weighings SET kilos = kilos + 1;" };
    const BOTH = `${GRAMS} UPDATE weighings SET kilos = kilos * 1000;`;
    async function worked() {
      const repo = await onBranch(BOTH);
      await repo.query(`UPDATE crates SET kilos = 4100 WHERE id = 1; INSERT INTO weighings VALUES ('hand', 250);
        INSERT INTO crates (grower, kilos) VALUES (1, 250), (1, 300)`);
      return repo;
    }
    const rebase = (repo) => repo.commit(files({ ...TARE, "20_one": BOTH }));
    const rebased = (repo) => rebase(repo).visit("harvest", SHELVE);
    const weighings = (repo) => line(repo, "TABLE weighings ORDER BY 1");

    it("takes no value of the branch through its migration, and still knows an edit", async () => {
      const repo = await worked();
      await repo.visit("main");
      await repo.commit(files(TARE)).visit("main");
      await repo.query("UPDATE crates SET kilos = 2 WHERE id = 5");
      repo.git("switch", "harvest");
      const result = await rebased(repo);
      assert.equal(await crates(repo, "kilos"), "1:4100 2:7000 3:2000 4:251 5:2000");
      assert.equal(await weighings(repo), "hand:250 new:7000 old:5000");
      assert.match(toldIn(result), /1 row of weighings: kilos .*15_tare/);
      assert.doesNotMatch(toldIn(result), /of crates: kilos .*15_tare/);
      await repo.visit("main");
      assert.equal(await crates(repo, "kilos"), "1:5 2:7 3:2 4:251 5:2");
    });

    it("does the same where the rebase takes one sync", async () => {
      const repo = await worked();
      await rebased(repo);
      assert.equal(await crates(repo, "kilos"), "1:4100 2:7000 3:2000 4:251 5:301");
    });

    it("stops where the tool ran that, and keeps the branch's values if told to go on", async () => {
      const repo = await worked();
      await repo.visit("main");
      repo.commit(files(TARE)).dbmate("up");
      repo.git("switch", "harvest");
      assert.match(await doubtsOf(rebase(repo)), /3 crates kilos .*15_tare/);
      const result = await repo.visit("harvest", SHELVE);
      assert.equal(await crates(repo, "kilos"), "1:4100 2:7000 3:2000 4:250 5:300");
      assert.match(toldIn(result), /3 rows of crates: kilos .*15_tare/);
    });
  });

  it("stops where a row without a key may be an edited or a new one", async () => {
    const repo = await onBranch("UPDATE weighings SET kilos = kilos * 1000;");
    await repo.query("INSERT INTO weighings VALUES ('hand', 250)");
    const quiet = await afterWorkOnMain(repo, "UPDATE weighings SET scale = 'older' WHERE scale = 'old'");
    assert.doesNotMatch(toldIn(quiet), /no key/);
    await repo.visit("main");
    await repo.query("UPDATE weighings SET scale = 'arm' WHERE scale = 'hand'");
    repo.git("switch", "harvest");
    assert.match(await doubtsOf(repo), /^1 weighings the table has no key/);
    const result = await repo.visit("harvest", SHELVE);
    assert.equal(await line(repo, "TABLE weighings ORDER BY 1"), "arm:250 new:6000 older:4000");
    assert.match(toldIn(result), /1 row of weighings: the table has no key/);
  });

  it("stops where the migration fails on the rows as they were left, and a source has been edited", async () => {
    const repo = await onBranch(`${LABELS} ALTER TABLE crates ALTER label SET NOT NULL;`);
    await repo.query("INSERT INTO crates (grower, label) VALUES (1, 'mine')");
    await repo.visit("main");
    await repo.query("UPDATE crates SET fruit = 'fig' WHERE id IN (1, 4)");
    repo.git("switch", "harvest");
    assert.match(await doubtsOf(repo), /^2 crates the migration fails on the rows as you left them/);
  });

  it("stops where a statement that the tool has run cannot run on the new rows", async () => {
    const repo = await onBranch("UPDATE crates SET kilos = kilos * 1000000;", { byTool: true });
    await repo.visit("main");
    await repo.query("INSERT INTO crates (grower, kilos) VALUES (1, 9)");
    repo.git("switch", "harvest");
    assert.match(await doubtsOf(repo), /crates line \d+ of 20_one cannot run on what was written since/);
  });

  it("takes an edit's effect from a snapshot where the tool ran the first text, and stops for rows that this lacks", async () => {
    const tidy = (factor, region) =>
      `UPDATE crates SET kilos = kilos * ${factor}; UPDATE growers SET region = '${region}' WHERE region IS NULL;`;
    const repo = (await repository()).branch("main", files({}));
    await repo.visit("main");
    await repo.query(`${ROWS}; INSERT INTO growers (name) VALUES ('Kit')`);
    await repo.visit("main");
    repo.branch("harvest", files({ "20_one": tidy(10, "east") })).dbmate("up");
    await repo.pending();
    await repo.query("INSERT INTO crates (grower, kilos) VALUES (1, 25)");
    await repo.commit(files({ "20_one": tidy(100, "west") })).visit("harvest");
    assert.equal(await crates(repo, "kilos"), "1:400 2:600 3:100 4:25");
    assert.equal(await repo.value("SELECT region FROM growers WHERE id = 3"), "west");

    const late = await onBranch(tidy(10, "east"), { byTool: true });
    await late.pending();
    late.commit(files({ "20_one": tidy(100, "east") }));
    assert.match(await doubtsOf(late), /^3 crates your tool ran an earlier text of 20_one/);
  });

  const KIT = { byTool: true, rows: "INSERT INTO growers (name) VALUES ('Kit')" };
  const inBlock = (sql) => `DO $$ BEGIN ${sql} END $$;`;
  const fill = (region) => `UPDATE growers SET region = '${region}' WHERE region IS NULL;`;
  const seed = (...rows) => `INSERT INTO growers (id, name) VALUES ${rows.join()} ON CONFLICT DO NOTHING;`;
  const growers = (repo) => line(repo, "SELECT name, region FROM growers ORDER BY id");

  for (const [title, first, second] of [
    ["a corrected fill", fill("east"), fill("west")],
    ["a corrected fill beside a conversion", GRAMS + fill("east"), GRAMS + fill("west")],
    ["a corrected fill in a block", inBlock(fill("east")), inBlock(fill("west"))],
    ["a narrower condition", "UPDATE growers SET region = 'x';", "UPDATE growers SET region = 'x' WHERE id = 1;"],
    ["a corrected seed", seed("(9, 'Shde')"), seed("(9, 'Shed')")],
    ["a narrower delete", "DELETE FROM growers WHERE id > 1;", "DELETE FROM growers WHERE id > 2;"],
  ]) {
    it(`stops for ${title} that no second run shows, where the tool ran the first text with no snapshot`, async () => {
      const repo = await onBranch(first, KIT);
      await repo.pending();
      const left = await growers(repo);
      repo.commit(files({ "20_one": second }));
      assert.match(await doubtsOf(repo), /^\d growers your tool ran an earlier text of 20_one, and nothing says/);
      await repo.visit("harvest", SHELVE);
      await afterWorkOnMain(repo);
      assert.equal(await growers(repo), left);
    });
  }

  const label = (text) => `ALTER TABLE growers ADD label text; ${inBlock(`UPDATE growers SET label = '${text}';`)}`;
  for (const [title, first, second, expected] of [
    [
      "changes only how a fill is spelt",
      fill("east"),
      "UPDATE public.growers SET region = ('east') WHERE (region IS NULL); CREATE INDEX ON growers (name);",
      "Ines:north Jon:south Kit:east",
    ],
    [
      "overwrites all that the first text wrote",
      "UPDATE growers SET region = 'east' WHERE id > 1;",
      "UPDATE growers SET region = 'west' WHERE id > 1;",
      "Ines:north Jon:west Kit:west",
    ],
    ["adds to a seed", seed("(8, 'A')"), seed("(8, 'A')", "(9, 'B')"), "Ines:north Jon:south Kit: A: B:"],
    ["concerns its own column", label("a") + fill("east"), label("b") + fill("east"), "Ines:north Jon:south Kit:east"],
    [
      "converts alike",
      "UPDATE growers SET name = name || '!';",
      "UPDATE growers SET name = concat(name, '!');",
      "Ines!:north Jon!:south Kit!:",
    ],
  ]) {
    it(`goes on with an edit that ${title}, where the tool ran the first text with no snapshot`, async () => {
      const repo = await onBranch(first, KIT);
      await repo.pending();
      await repo.commit(files({ "20_one": second })).visit("harvest");
      assert.equal(await growers(repo), expected);
    });
  }

  it("takes rows that a cascade had deleted through what the tool has run since", async () => {
    const repo = await onBranch("DELETE FROM growers WHERE id = 2;");
    repo.git("switch", "main");
    repo.branch("labels", files({ "30_labels": `${LABELS} ALTER TABLE crates DROP fruit;` })).dbmate("up");
    await repo.visit("labels");
    assert.equal(await crates(repo, "label"), "1:PEAR 2:PLUM 3:ROTTEN");
  });

  it("follows a down section that a later migration's trigger would have stopped", async () => {
    const counting = `ALTER TABLE crates ADD edits int DEFAULT 0;
      CREATE FUNCTION count_edit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.edits := OLD.edits + 1; RETURN NEW; END';
      CREATE TRIGGER count_edit BEFORE UPDATE ON crates FOR EACH ROW EXECUTE FUNCTION count_edit();`;
    const grams = [GRAMS, "UPDATE crates SET kilos = kilos / 1000;"];
    const repo = await onBranch({ "20_grams": grams, "30_edits": counting }, { byTool: true });
    await repo.visit("main");
    assert.equal(await crates(repo, "kilos"), "1:4 2:6 3:1");
    await repo.visit("harvest");
    assert.equal(await crates(repo, "kilos, edits"), "1:4000:0 2:6000:0 3:1000:0");
  });

  for (const [title, column] of Object.entries({
    "from chance": "DEFAULT md5(random()::text)",
    "that were typed": "",
  })) {
    it(`keeps values ${title} for the rows that an earlier migration of another branch deletes`, async () => {
      const seals = { "30_seals": `ALTER TABLE crates ADD seal text ${column};` };
      const repo = await onBranch(seals);
      if (!column) await repo.query("UPDATE crates SET seal = 'seal ' || id");
      const left = await crates(repo, "seal");
      await repo.branch("tidy", files({ "20_tidy": "DELETE FROM crates WHERE id = 3;", ...seals })).visit("tidy");
      await repo.visit("harvest");
      assert.deepEqual([await crates(repo, "seal"), await repo.shelf()], [left, []]);
    });
  }

  it("merges partitioned, hidden and generated rows, with a label that the branch adds", async () => {
    const start = `CREATE TYPE grade AS ENUM ('fair');
      CREATE TABLE picks (id int GENERATED ALWAYS AS IDENTITY, year int, "Kilos, net" int, grade grade, about json,
        twice int GENERATED ALWAYS AS ("Kilos, net" * 2) STORED, PRIMARY KEY (id, year)) PARTITION BY RANGE (year);
      CREATE TABLE picks_old PARTITION OF picks FOR VALUES FROM (0) TO (2020); CREATE TABLE picks_new PARTITION OF picks DEFAULT;
      CREATE TABLE tastings (pick int, year int, FOREIGN KEY (pick, year) REFERENCES picks);
      ALTER TABLE picks ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;`;
    const repo = (await repository()).branch("main", files({ "11_picks": start }));
    await repo.visit("main");
    const pick = (values) => `INSERT INTO picks (year, "Kilos, net", grade, about) VALUES (${values}, '{"a":  1}');`;
    await repo.query(`${pick("2019, 1, 'fair'")} ${pick("2021, 2, 'fair'")} INSERT INTO tastings VALUES (1, 2019)`);
    const migration = `ALTER TYPE grade ADD VALUE 'fine'; UPDATE picks SET "Kilos, net" = "Kilos, net" * 10, grade = 'fine';`;
    await repo.branch("harvest", files({ "11_picks": start, "20_one": migration })).visit("harvest");
    await repo.query(pick("2022, 35, 'fair'") + pick("2022, 45, 'fine'"));
    const picks = () => line(repo, `SELECT id, twice, grade, about::text FROM picks ORDER BY id`);
    const left = await picks();
    await afterWorkOnMain(repo);
    assert.equal(await picks(), left);
    await afterWorkOnMain(repo, pick("2018, 5, 'fair'"));
    assert.equal(await picks(), `${left} 5:100:fine:{"a":  1}`);
  });

  it("takes back what the tool ran on a table before it ran another branch's rename of that", async () => {
    const repo = await onBranch({ "30_grams": [GRAMS, "UPDATE crates SET kilos = kilos / 1000;"] }, { byTool: true });
    repo.git("switch", "main");
    repo.branch("boxes", files({ "20_boxes": "ALTER TABLE crates RENAME TO boxes;" })).dbmate("up");
    await repo.visit("boxes");
    assert.equal(await line(repo, "SELECT kilos FROM boxes ORDER BY id"), "4 6 1");
    await repo.undo();
    assert.equal(await line(repo, "SELECT kilos FROM boxes ORDER BY id"), "4000 6000 1000");
  });

  it("follows an edited source although another row has gone with its parent", async () => {
    const repo = await onBranch(LABELS);
    const result = await afterWorkOnMain(repo, "DELETE FROM growers WHERE id = 2; UPDATE crates SET fruit = 'fig'");
    assert.deepEqual([await crates(repo, "label"), result.warnings], ["1:FIG", []]);
  });

  it("gives main's new column nothing of a branch that Lockstep never looked at", async () => {
    const repo = await onBranch("ALTER TABLE crates ADD label text;", { byTool: true });
    await repo.query("UPDATE crates SET label = 'mine'");
    repo.git("switch", "--create", "other", "main");
    await repo.visit("other");
    repo.git("switch", "main");
    await repo.commit(files({ "25_other": "ALTER TABLE crates ADD label varchar;" })).visit("main");
    assert.equal(await crates(repo, "label"), "1: 2: 3:");
  });

  it("gives dropped values back after the tool has retyped and updated their table", async () => {
    const repo = await onBranch("ALTER TABLE crates DROP fruit;");
    repo.git("switch", "main");
    repo
      .branch("wide", files({ "30_wide": "ALTER TABLE crates ALTER kilos TYPE bigint;", "40_grams": GRAMS }))
      .dbmate("up");
    await repo.visit("wide");
    assert.equal(await crates(repo, "fruit"), "1:pear 2:plum 3:rotten");
  });

  it("shares nothing between siblings that fill a column of one name", async () => {
    const repo = await onBranch(LABELS);
    await repo.query("UPDATE crates SET label = 'mine' WHERE id = 1");
    repo.git("switch", "main");
    await repo.branch("sibling", files({ "25_other": LABELS.replace("upper", "initcap") })).visit("sibling");
    assert.equal(await crates(repo, "label"), "1:Pear 2:Plum 3:Rotten");
    await repo.visit("harvest");
    assert.equal(await crates(repo, "label"), "1:mine 2:PLUM 3:ROTTEN");
  });

  it("brings back nothing that was discarded, and keeps no copy of it", async () => {
    const repo = await onBranch(LABELS);
    await repo.query("UPDATE crates SET label = 'Password' WHERE id = 1; UPDATE crates SET label = NULL WHERE id = 2");
    await repo.visit("main");
    await discardFromShelf(repo.project, ["crates.label"], {});
    assert.deepEqual(filesWith(await logFolderOf(repo.url), "Password"), []);
    await repo.visit("harvest");
    assert.equal(await crates(repo, "label"), "1:PEAR 2:PLUM 3:ROTTEN");
  });

  it("lists the sides that wait for it, deletes them only by a discard, and then converts nothing twice unasked", async () => {
    const repo = await onBranch("UPDATE crates SET fruit = md5(fruit);");
    const hashed = await repo.value("SELECT fruit FROM crates WHERE id = 1");
    await repo.visit("main");
    const sides = async () =>
      (await listShelf(repo.project, repo.run, { withClaims: true })).sides.map(({ id, unclaimed }) => [id, unclaimed]);
    assert.deepEqual([await repo.shelf(), await sides()], [[], [["migration:20_one", undefined]]]);
    const commit = repo.git("rev-parse", "harvest").trim();
    repo.git("branch", "-D", "harvest");
    assert.deepEqual(await sides(), [["migration:20_one", true]]);
    assert.equal(await discardFromShelf(repo.project, ["migration:20_one"], {}), 1);
    assert.deepEqual([await sides(), filesWith(await logFolderOf(repo.url), hashed)], [[], []]);

    repo.git("switch", "--create", "again", commit);
    await assert.rejects(repo.apply(), problem("cannot-apply", /kept for its return are discarded/));
    await repo.apply({ only: ["rerun:20_one"] });
    assert.equal(await repo.value("SELECT fruit FROM crates WHERE id = 1"), hashed);
  });

  it("shows the rows of a materialized view that the migration makes", async () => {
    const repo = await onBranch(
      `${GRAMS} CREATE MATERIALIZED VIEW total AS SELECT sum(kilos)::int AS kilos FROM crates;`,
    );
    await repo.query("INSERT INTO crates (grower, kilos) VALUES (1, 250)");
    await afterWorkOnMain(repo);
    assert.equal(await repo.value("TABLE total"), 11250);
    await afterWorkOnMain(repo, "DELETE FROM crates WHERE id = 3");
    assert.equal(await repo.value("TABLE total"), 10250);
  });

  describe("to a program that reads rows", () => {
    const program = (factor, quote = "'") => ({
      "1_start.js": `exports.up = (k) => k.raw(${JSON.stringify(START["10_start"])}); exports.down = () => {};`,
      ...(factor && {
        "2_grams.js": `exports.up = async (k) => {
          await k.raw('ALTER TABLE crates ADD seal text, ADD label text');
          for (const { id, kilos, fruit } of await k('crates'))
            await k('crates').where({ id }).update({ kilos: kilos * ${factor}, label: fruit, seal: require('crypto').randomUUID() });
        }; exports.down = () => {};`.replaceAll("'", quote),
      }),
    });
    async function knexOnMain({ byTool = false } = {}) {
      const repo = await repository({ folder: "migrations" });
      repo.withTools({ "knexfile.js": `module.exports = { client: "pg", connection: process.env.DATABASE_URL };` });
      repo.project.model = { path: join(repo.project.root, "knexfile.js") };
      if (byTool) repo.project.snapshots = { automatic: false };
      await repo.branch("main", program()).visit("main");
      await repo.query(ROWS);
      return repo;
    }
    async function withKnex({ byTool = false } = {}) {
      const repo = (await knexOnMain({ byTool })).branch("harvest", program(10));
      if (byTool) repo.knex("migrate:latest");
      await (byTool ? repo.pending() : repo.visit("harvest"));
      await repo.query(
        "INSERT INTO crates (grower, fruit, kilos) VALUES (1, 'fig', 25); UPDATE crates SET fruit = 'date' WHERE id = 3",
      );
      return repo;
    }
    const seals = (repo) => repo.column("SELECT seal FROM crates WHERE id < 5 ORDER BY id");

    it("merges, undoes and takes an edit's effect, and keeps what the program drew", async () => {
      const repo = await withKnex();
      const drawn = await seals(repo);
      await repo.visit("main");
      await repo.undo();
      assert.equal(await crates(repo, "kilos, label"), "1:40:pear 2:60:plum 3:10:rotten 4:25:");
      await afterWorkOnMain(repo, "INSERT INTO crates (grower, fruit, kilos) VALUES (1, 'lime', 9)");
      const merged = "1:40:pear 2:60:plum 3:10:rotten 4:25: 5:90:lime";
      assert.equal(await crates(repo, "kilos, label"), merged);
      await repo.commit(program(10, '"')).visit("harvest");
      assert.equal(await crates(repo, "kilos, label"), merged);
      await repo.commit(program(100)).visit("harvest");
      assert.equal(await crates(repo, "kilos, label"), "1:400:pear 2:600:plum 3:100:rotten 4:25: 5:900:lime");
      assert.deepEqual(await seals(repo), drawn);
    });

    it("stops for an edit that cannot reach the rows which the tool ran the first text on, but not for a formatter's", async () => {
      const repo = await withKnex({ byTool: true });
      assert.deepEqual(await repo.commit(program(10, '"')).pending(), []);
      repo.commit(program(100));
      assert.match(await doubtsOf(repo), /^4 crates your tool ran an earlier text of 2_grams/);
      assert.equal(await crates(repo, "kilos"), "1:40 2:60 3:10 4:25");
    });

    it("stops for a corrected fill, which finds no row to write after the tool's run", async () => {
      const filling = (region) => ({
        ...program(),
        "2_fill.js": `exports.up = async (k) => {
          for (const { id } of await k('growers').whereNull('region')) await k('growers').where({ id }).update({ region: '${region}' });
        }; exports.down = () => {};`,
      });
      const repo = await knexOnMain({ byTool: true });
      await repo.query(KIT.rows);
      repo.branch("harvest", filling("east")).knex("migrate:latest");
      await repo.pending();
      repo.commit(filling("west"));
      assert.match(await doubtsOf(repo), /^3 growers your tool ran an earlier text of 2_fill/);
    });

    it("converts nothing twice when a rebase has renumbered it, and its query has another column", async () => {
      const convert = `exports.up = async (k) => {
        for (const { id, kilos } of await k('crates').select(Object.keys(await k('crates').columnInfo())))
          await k('crates').where({ id }).update({ kilos: kilos * 10 });
      }; exports.down = () => {};`;
      const note = "exports.up = (k) => k.raw('ALTER TABLE crates ADD note text'); exports.down = () => {};";
      const repo = (await knexOnMain()).branch("harvest", { ...program(), "2_grams.js": convert });
      repo.knex("migrate:latest");
      await repo.pending();
      repo.git("switch", "main");
      await repo
        .branch("rebased", { ...program(), "2_note.js": note, "3_grams.js": `// Moved\n${convert}` })
        .visit("rebased");
      assert.equal(await crates(repo, "kilos"), "1:40 2:60 3:10");
    });

    it("takes an edit's effect into a computed value of a row that was edited", async () => {
      const net = (factor) => ({
        ...program(),
        "2_net.js": `exports.up = async (k) => {
          await k.raw('ALTER TABLE crates ADD net int');
          for (const { id, kilos } of await k('crates')) await k('crates').where({ id }).update({ net: kilos * ${factor} });
        }; exports.down = () => {};`,
      });
      const repo = await withKnex();
      await repo.visit("main");
      await repo.branch("net", net(10)).visit("net");
      await repo.query("UPDATE crates SET fruit = 'fig' WHERE id = 1; UPDATE crates SET net = 1 WHERE id = 2");
      await repo.commit(net(100)).visit("net");
      assert.equal(await crates(repo, "net"), "1:400 2:1 3:100 4:2500");
    });
  });
});
