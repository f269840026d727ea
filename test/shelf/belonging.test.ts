import assert from "node:assert/strict";
import { status } from "../../src/sync/status";
import { closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";

const people = (more = "") => `CREATE TABLE people (id serial PRIMARY KEY, name text${more && `, ${more}`});`;
const pets = (rule = "") => `CREATE TABLE pets (id int PRIMARY KEY, owner int REFERENCES people ${rule});`;
const TWO = "INSERT INTO people (name) VALUES ('a'), ('b');";
const offers = async (space) => (await space.review()).changes.map(({ id, optional }) => [id, optional]);

describe("shelved data", () => {
  afterEach(closeWorkspaces);

  it("is of the branch whose model matched, though git moved on during that comparison", async () => {
    const first = { "1_people": people() };
    const repo = (await repository({})).branch("main", dbmateFiles(first));
    await repo.branch("feature", dbmateFiles({ ...first, "2_pets": pets() })).visit("feature");
    await repo.query("INSERT INTO pets VALUES (1, NULL)");
    await status(repo.project, {}, () => repo.git("switch", "main"));
    await repo.visit("main");
    assert.deepEqual(
      (await repo.shelf()).map(({ branch }) => branch),
      ["feature"],
    );
  });

  const RESEEDS = {
    "a truncate and the same seed": [`TRUNCATE people RESTART IDENTITY; ${TWO}`],
    "a delete and a new seed": ["DELETE FROM people", "INSERT INTO people VALUES (1, 'c'), (2, 'd')"],
    "a delete and the same seed, in one transaction": [
      "DELETE FROM people; INSERT INTO people VALUES (1, 'a'), (2, 'b')",
    ],
    "a delete, a vacuum and a new seed that is updated": [
      "DELETE FROM people",
      "VACUUM people",
      "INSERT INTO people VALUES (1, 'c'), (2, 'd'); UPDATE people SET name = upper(name)",
    ],
    "a truncate, a sync and a new seed": ["TRUNCATE people RESTART IDENTITY", null, TWO],
  };
  for (const [how, steps] of Object.entries(RESEEDS)) {
    it(`is only offered to the new rows after ${how}, values and children alike`, async () => {
      const home = people("age int") + pets();
      const space = await workspace(`${home} ${TWO} UPDATE people SET age = 9; INSERT INTO pets VALUES (1, 2)`);
      await space.sync(people());
      for (const sql of steps) await (sql ? space.query(sql) : space.sync(`${people()} CREATE TABLE other ()`));
      const review = await space.model(home).review();
      assert.equal(review.summary, "No data is touched.");
      assert.match(review.changes.find(({ optional }) => optional).warnings[0], /people was emptied and filled again/);
      await space.sync(home);
      assert.deepEqual(await space.rows("SELECT count(age)::int, (SELECT count(*)::int FROM pets) FROM people"), [
        [0, 0],
      ]);
      assert.deepEqual((await offers(space)).sort(), [
        ["restore:public.people.age", true],
        ["restore:public.pets", true],
      ]);
      await space.apply({ only: ["restore:public.people.age", "restore:public.pets"] });
      assert.deepEqual(await space.rows("SELECT count(age)::int, (SELECT count(*)::int FROM pets) FROM people"), [
        [2, 1],
      ]);
    });
  }

  for (const sql of [
    "VACUUM FULL people",
    "UPDATE people SET name = 'edited'",
    "ALTER TABLE people ALTER name TYPE text USING upper(name)",
  ]) {
    it(`comes back by itself after ${sql}`, async () => {
      const space = await workspace(`${people("age int")} ${TWO} UPDATE people SET age = 9`);
      await space.sync(people());
      await space.query(sql);
      await space.sync(people("age int"));
      assert.equal(await space.value("SELECT sum(age)::int FROM people"), 18);
    });
  }

  for (const [how, sql, expected] of [
    ["comes back after every row was edited", "UPDATE people SET visits = visits + 1", 450],
    [
      "is only offered after a new seed",
      "DELETE FROM people; INSERT INTO people SELECT n, 'New ' || n, n || '@new', n FROM generate_series(1, 50) n",
      null,
    ],
  ]) {
    it(`${how}, once a vacuum has removed the old versions`, async () => {
      const rest = "mail text, visits int";
      const rows = "INSERT INTO people SELECT n, 'Old ' || n, n || '@old', n, 9 FROM generate_series(1, 50) n";
      const space = await workspace(`${people(`${rest}, age int`)} ${rows}`);
      await space.sync(people(rest));
      await space.query(sql);
      await space.query("VACUUM people");
      await space.sync(people(`${rest}, age int`));
      assert.equal(await space.value("SELECT sum(age)::int FROM people"), expected);
    });
  }

  it("that waits for a migration is only offered to new rows with the old keys", async () => {
    const main = { "1_people": people() };
    const repo = (await repository({})).branch("main", dbmateFiles(main));
    repo.branch("feature", dbmateFiles({ ...main, "2_age": "ALTER TABLE people ADD age int DEFAULT 1;" }));
    await repo.visit("feature");
    await repo.query(`${TWO} UPDATE people SET age = 9`);
    await repo.visit("main");
    await repo.query(`TRUNCATE people RESTART IDENTITY; ${TWO}`);
    await repo.visit("feature");
    assert.deepEqual(await repo.column("SELECT age FROM people"), [1, 1]);
    await repo.apply({ only: ["restore:public.people.age"] });
    assert.deepEqual(await repo.column("SELECT age FROM people"), [9, 9]);
  });

  it("follows ON DELETE SET NULL where its parent was deleted, and waits where that is on the shelf", async () => {
    const home = people() + pets("ON DELETE SET NULL");
    const space = await workspace(`${home} ${TWO} ${TWO} INSERT INTO pets VALUES (1, 1), (2, 2), (4, 4)`);
    await space.sync(people("CHECK (id < 4)"), { conflicts: "shelve" });
    await space.query("DELETE FROM people WHERE id = 1");
    const away = people("CHECK (id < 4)") + pets("ON DELETE SET NULL");
    assert.equal((await space.model(away).review()).summary, "This sync restores 2 rows, and clears 1 value.");
    await space.sync(away);
    assert.deepEqual(await space.rows("SELECT * FROM pets ORDER BY id"), [
      [1, null],
      [2, 2],
    ]);
    await space.sync(home);
    assert.equal(await space.value("SELECT owner FROM pets WHERE id = 4"), 4);
  });

  it("is not handed to the parent that a default or a neutral value names", async () => {
    const home = `${people()} CREATE TABLE pets (id int PRIMARY KEY, owner int NOT NULL DEFAULT 1 REFERENCES people);`;
    const space = await workspace(`${home} ${TWO} INSERT INTO pets VALUES (1, 1), (2, 2)`);
    await space.sync(`${people()} CREATE TABLE pets (id int PRIMARY KEY)`);
    await space.query("DELETE FROM people WHERE id = 2");
    const { conflicts } = await space.model(home).apply();
    assert.match(conflicts[0].reason, /no row of people matches/);
    await space.sync(home, { conflicts: "shelve" });
    assert.deepEqual(await space.rows("SELECT * FROM pets"), [[1, 1]]);
    await space.query("INSERT INTO people VALUES (2, 'again')");
    await space.apply({ only: ["restore:public.pets"] });
    assert.equal(await space.value("SELECT owner FROM pets WHERE id = 2"), 2);
  });

  for (const [type, byDefault, own, edit] of [
    ["text", "'basic'", "gold", "mine"],
    ["timestamp", "now()", "2020-01-01 00:00:00", "2021-01-01 00:00:00"],
    ["float8", "random()", "5", "6"],
  ]) {
    it(`replaces the default ${byDefault} that something else gave its column, and not an edit`, async () => {
      const column = `x ${type} NOT NULL DEFAULT ${byDefault}`;
      const space = await workspace(`${people(column)} ${TWO} UPDATE people SET x = '${own}'`);
      await space.sync(people());
      await space.query(`ALTER TABLE people ADD ${column}`);
      await space.query(`UPDATE people SET x = '${edit}' WHERE id = 2`);
      assert.equal((await space.model(people(column)).review()).summary, "This sync restores 1 value.");
      await space.sync(people(column));
      assert.deepEqual(await space.rows("SELECT x::text FROM people ORDER BY id"), [[own], [edit]]);
    });
  }

  it("is not restorable while no partition takes its rows", async () => {
    const parted = "CREATE TABLE t (id int) PARTITION BY LIST (id); CREATE TABLE one PARTITION OF t FOR VALUES IN (1);";
    const space = await workspace("CREATE TABLE t (id int); INSERT INTO t VALUES (1), (2), (NULL)");
    await space.sync(parted, { conflicts: "shelve" });
    const [{ rows, obstacle }] = await space.shelf();
    assert.deepEqual([rows, obstacle], [2, "the table's constraints still refuse them"]);
  });

  it("is listed only where it is worth a look, and restorable only where a restore would bring it back", async () => {
    const home = "CREATE TABLE t (id int PRIMARY KEY, token text, price numeric, name text, note text, gone text);";
    const space = await workspace(`${home}
      INSERT INTO t VALUES (1, upper(gen_random_uuid()::text), 1.5, 'a', NULL, NULL), (2, NULL, 2, 'a', NULL, NULL)`);
    const away =
      "CREATE TABLE t (id int PRIMARY KEY, token uuid, price int, name text UNIQUE, note text NOT NULL, n int NOT NULL)";
    await space.sync(away, { conflicts: "shelve" });
    const listed = async () =>
      (await space.shelf()).map(({ object, restorable, obstacle }) => [object, restorable, obstacle]).sort();
    assert.deepEqual(await listed(), [
      ["public.t", false, "the table's constraints still refuse them"],
      ["public.t.price", false, "they do not fit the column as it is now"],
    ]);
    await space.query("UPDATE t SET name = 'b'");
    assert.deepEqual((await listed())[0], ["public.t", true, undefined]);
  });
});
