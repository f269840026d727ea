import assert from "node:assert/strict";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, installTools, repository, toldIn } from "./support";

/** A database with the migration `base` and its `rows`, which has then gone through the branch's migrations. */
async function onBranch(base, rows, ...migrations) {
  const repo = await repository();
  const main = dbmateFiles({ "100_base": base });
  await repo.syncTo(main);
  if (rows) await repo.query(rows);
  const files = { ...main, ...dbmateFiles(Object.fromEntries(migrations.map((sql, at) => [`20${at}_work`, sql]))) };
  await repo.syncTo(files);
  const lines = async (sql) => (await repo.rows(sql)).map((row) => row.map(String).join(" "));
  return { repo, main, files, lines };
}

describe("leaving a branch", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  describe("that has replaced a key", () => {
    const SHOPS = `CREATE TABLE shops (id serial PRIMARY KEY, name text);
      CREATE TABLE orders (item text PRIMARY KEY, shop_id int NOT NULL REFERENCES shops);`;
    const ROWS = `INSERT INTO shops (name) VALUES ('north'), ('south'), ('closed'); DELETE FROM shops WHERE id = 3;
      INSERT INTO orders VALUES ('pen', 1), ('ink', 2)`;
    const EXPAND = `ALTER TABLE shops ADD uid uuid NOT NULL DEFAULT gen_random_uuid(); ALTER TABLE orders ADD shop_uid uuid;
      UPDATE orders SET shop_uid = uid FROM shops WHERE id = shop_id;`;
    const CONTRACT = `ALTER TABLE orders DROP shop_id; ALTER TABLE shops DROP id; ALTER TABLE shops RENAME uid TO id;
      ALTER TABLE orders RENAME shop_uid TO shop_id; ALTER TABLE shops ADD PRIMARY KEY (id);`;
    const LINK = "ALTER TABLE orders ADD FOREIGN KEY (shop_id) REFERENCES shops;";
    const ASIDE = `ALTER TABLE shops RENAME id TO old_id; ALTER TABLE orders RENAME shop_id TO old_shop;
      ALTER TABLE shops ADD id uuid NOT NULL UNIQUE DEFAULT gen_random_uuid();
      ALTER TABLE orders ADD shop_id uuid REFERENCES shops (id); UPDATE orders SET shop_id = id FROM shops WHERE old_id = old_shop;`;
    const WORK = `UPDATE shops SET name = 'east' WHERE name = 'south'; INSERT INTO shops (name) VALUES ('west');
      INSERT INTO orders (item, shop_id) SELECT 'for ' || name, id FROM shops WHERE name <> 'north'`;
    const ORDERS = "SELECT item, id, name FROM orders JOIN shops ON id = shop_id ORDER BY 1";

    for (const [how, ...migrations] of [
      ["in one migration", EXPAND + CONTRACT + LINK],
      ["in three", EXPAND, CONTRACT, LINK],
      ["by way of other names", ASIDE, "ALTER TABLE orders DROP old_shop; ALTER TABLE shops DROP old_id;"],
    ]) {
      it(`${how} gives an edited row its old key, and a new row its own parent`, async () => {
        const { repo, main, lines } = await onBranch(SHOPS, ROWS, ...migrations);
        await repo.query(WORK);
        await repo.syncTo(main);
        assert.deepEqual(await lines(ORDERS), ["for east 2 east", "for west 4 west", "ink 2 east", "pen 1 north"]);
        assert.equal(await repo.value("INSERT INTO shops DEFAULT VALUES RETURNING id"), 5);
      });
    }

    it("sets a new row aside where no foreign key tells its parent", async () => {
      const { repo, main, lines } = await onBranch(SHOPS, ROWS, EXPAND + CONTRACT);
      await repo.query(WORK);
      const { conflicts } = await repo.checkout(main).apply();
      assert.match(
        conflicts[0].reason,
        /no value for the required column shop_id, and nothing tells which row of shops/,
      );
      await repo.syncTo(main, { conflicts: "shelve" });
      assert.deepEqual(await lines(ORDERS), ["ink 2 east", "pen 1 north"]);
    });

    it("does not take another relation for the one that was dropped", async () => {
      const other = "ALTER TABLE orders ADD pickup int REFERENCES shops; ALTER TABLE orders DROP shop_id;";
      const { repo, main, lines } = await onBranch(SHOPS, ROWS, other);
      await repo.query("INSERT INTO orders VALUES ('nib', 1)");
      await repo.syncTo(main, { conflicts: "shelve" });
      assert.deepEqual(await lines(ORDERS), ["ink 2 south", "pen 1 north"]);
    });

    const [DROP, ADD] = ["ALTER TABLE shops DROP id CASCADE", "ADD id uuid PRIMARY KEY DEFAULT gen_random_uuid();"];
    const LATE = `ALTER TABLE shops ADD uid uuid; ${DROP};
      UPDATE shops SET uid = gen_random_uuid(); ALTER TABLE shops ADD PRIMARY KEY (uid), ALTER uid SET DEFAULT gen_random_uuid();`;
    for (const [when, ...migrations] of [
      ["in the statement that drops the old one", `${DROP}, ${ADD}`],
      ["a migration after the old one went", `${DROP};`, `ALTER TABLE shops ${ADD}`],
      ["empty, and is filled after the old one went", LATE],
    ]) {
      it(`finds an edited row by a new key that comes ${when}`, async () => {
        const { repo, main, lines } = await onBranch(SHOPS, ROWS, ...migrations);
        await repo.query(
          "UPDATE shops SET name = 'east' WHERE name = 'north'; INSERT INTO shops (name) VALUES ('north')",
        );
        await repo.syncTo(main);
        assert.deepEqual(await lines("SELECT id, name FROM shops ORDER BY 1"), ["1 east", "2 south", "4 north"]);
      });
    }
  });

  it("follows the renames of a migration that stays, and that the tool ran", async () => {
    const { repo, main, files, lines } = await onBranch(
      "CREATE TABLE teams (id int PRIMARY KEY); CREATE TABLE members (id int PRIMARY KEY, team int NOT NULL REFERENCES teams, a text, b text);",
      "INSERT INTO teams VALUES (1), (2); INSERT INTO members VALUES (1, 1, 'a1', 'b1'), (2, 2, 'a2', 'b2')",
      "DELETE FROM members WHERE id = 2; UPDATE members SET a = upper(a); INSERT INTO members SELECT 3, id FROM teams WHERE id = 1; ALTER TABLE members ADD c text;",
    );
    const staying = dbmateFiles({
      "300_names": `ALTER TABLE members RENAME TO players; ALTER TABLE players RENAME team TO club; ALTER TABLE players RENAME id TO no;
        ALTER TABLE players RENAME a TO x; ALTER TABLE players RENAME b TO a; CREATE TABLE members (id int PRIMARY KEY);`,
    });
    repo.checkout({ ...files, ...staying }).dbmate("up");
    await repo.syncTo({ ...main, ...staying });
    assert.deepEqual(await lines("SELECT no, club, x, a FROM players ORDER BY 1"), ["1 1 a1 b1", "2 2 a2 b2"]);
    assert.deepEqual(await lines("TABLE members"), []);
  });

  describe("that has updated a table without a key", () => {
    const FEES = "CREATE TABLE fees (who text, sum int);";
    const ROWS = "INSERT INTO fees VALUES ('al', 1), ('al', 1), ('bo', 2), ('di', 3), ('ed', 4), ('flo', 5)";
    const WORK = `INSERT INTO fees VALUES ('new', 77); UPDATE fees SET who = 'beau' WHERE who = 'bo';
      DELETE FROM fees WHERE who = 'di'; UPDATE fees SET sum = 4 WHERE who = 'ed'`;
    const ALL = "TABLE fees ORDER BY 1";

    for (const [how, sql] of [
      ["by one statement", "UPDATE fees SET sum = sum * 10;"],
      ["twice in a block", "DO $$ BEGIN UPDATE fees SET sum = sum * 2; UPDATE fees SET sum = sum * 5; END $$;"],
    ]) {
      it(`${how} doubles no row, and brings no deleted one back`, async () => {
        const { repo, main, lines } = await onBranch(FEES, ROWS, sql);
        await repo.query(WORK);
        const said = /2 values of fees.sum were written after 200_work converted/;
        assert.match((await repo.checkout(main).change("revert:200_work")).warnings.join(), said);
        assert.match(toldIn(await repo.syncTo(main)), said);
        assert.deepEqual(await lines(ALL), ["al 1", "al 1", "beau 2", "ed 4", "flo 5", "new 77"]);
        assert.deepEqual(await repo.shelf(), []);
      });
    }

    it("gives the values that a block dropped back to an edited row", async () => {
      const { repo, main, lines } = await onBranch(
        "CREATE TABLE fees (who text, sum int, note text);",
        "INSERT INTO fees VALUES ('al', 1, 'a'), ('bo', 2, 'b'), ('cy', 3, 'c')",
        "DO $$ BEGIN ALTER TABLE fees DROP note; END $$;",
      );
      await repo.query("UPDATE fees SET sum = 9 WHERE who = 'bo'; DELETE FROM fees WHERE who = 'cy'");
      await repo.syncTo(main);
      assert.deepEqual(await lines(ALL), ["al 1 a", "bo 9 b"]);
    });

    it("takes no row that the statement spared for one that it changed", async () => {
      const rows = "INSERT INTO fees VALUES ('al', 1), ('bo', 2), ('cy', 3), ('di', 4)";
      const { repo, main, lines } = await onBranch(FEES, rows, "UPDATE fees SET sum = sum + 1 WHERE who <> 'di';");
      await repo.query("DELETE FROM fees WHERE who = 'cy'");
      assert.deepEqual((await repo.syncTo(main)).warnings, []);
      assert.deepEqual(await lines(ALL), ["al 1", "bo 2", "di 4"]);
    });
  });

  describe("that has converted a column", () => {
    const PRICES = "CREATE TABLE prices (id int PRIMARY KEY, sum numeric, state text);";
    const ROWS = "INSERT INTO prices VALUES (1, 5, 'old'), (2, 0, 'draft'), (3, NULL, NULL)";
    async function saidOnLeaving(work, ...migrations) {
      const { repo, main } = await onBranch(PRICES, ROWS, ...migrations);
      await repo.query(work);
      const foreseen = (await repo.checkout(main).review()).changes.flatMap(({ warnings }) => warnings);
      assert.deepEqual((await repo.syncTo(main)).warnings, foreseen);
      return foreseen.map((warning) => warning.replace(/ written after.*/, ""));
    }
    const ADDED =
      "INSERT INTO prices VALUES (4, 700, 'live'), (5, NULL, 'draft'); UPDATE prices SET sum = 900 WHERE id < 3";

    it("counts the values that stay in its terms, in the review and in the apply", async () => {
      const update = "UPDATE prices SET sum = sum * 100; UPDATE prices SET state = 'live' WHERE state = 'old';";
      assert.deepEqual(await saidOnLeaving(ADDED, update, "INSERT INTO prices VALUES (9, 100, 'live');"), [
        "1 value of prices.state was",
        "2 values of prices.sum were",
      ]);
      assert.deepEqual(await saidOnLeaving(ADDED, "ALTER TABLE prices ALTER sum TYPE int USING sum * 100;"), [
        "1 value of prices.sum was",
      ]);
    });

    it("says nothing where no such value stays, nor of a backfill", async () => {
      const edits =
        "UPDATE prices SET state = 'x'; UPDATE prices SET sum = 7 WHERE id = 1; INSERT INTO prices VALUES (4)";
      assert.deepEqual(await saidOnLeaving(edits, "UPDATE prices SET sum = sum * 100;"), []);
      assert.deepEqual(await saidOnLeaving(ADDED, "UPDATE prices SET state = 'draft' WHERE state IS NULL;"), []);
    });
  });

  for (const [kind, rule, expected] of [
    ["an optional", "", ["1 own 1", "2 child null", "3 grandchild 2"]],
    ["a required", "NOT NULL", ["1 own 1"]],
  ]) {
    it(`takes a seeded row out from under ${kind} reference of its own table`, async () => {
      const { repo, main, lines } = await onBranch(
        `CREATE TABLE tags (id serial PRIMARY KEY, name text, parent int ${rule} REFERENCES tags ON DELETE CASCADE);`,
        "INSERT INTO tags (name, parent) VALUES ('own', 1)",
        "INSERT INTO tags VALUES (4, 'seed', 4);",
      );
      await repo.query("INSERT INTO tags (name, parent) VALUES ('child', 4), ('grandchild', 2)");
      await repo.syncTo(main, { conflicts: "shelve" });
      assert.deepEqual(await lines("TABLE tags ORDER BY 1"), expected);
      assert.equal((await repo.shelf()).length, 1);
    });
  }
});
