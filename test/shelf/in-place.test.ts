import assert from "node:assert/strict";
import { withDatabase } from "../../src/project/database";
import { readEntries } from "../../src/shelf/entry";
import { allRows, closeWorkspaces, workspace } from "../engine/support";

const table = (type, types = "") => `${types} CREATE TABLE t (id int PRIMARY KEY, x ${type});`;
const filled = (type, values, types) =>
  workspace(
    `${table(type, types)} INSERT INTO t VALUES ${values.map((value, at) => `(${at}, ${value === null ? "NULL" : `'${value}'`})`)}`,
  );
const texts = async (space) => (await space.rows("SELECT x::text FROM t ORDER BY id")).flat();
const moods = (...labels) => `CREATE TYPE mood AS ENUM (${labels.map((label) => `'${label}'`)});`;

/** Applies a model, and tells whether any table was reloaded for it. */
async function reloads(space, sql, choices = {}) {
  space.progress.length = 0;
  await space.sync(sql, choices);
  return space.progress.some((message) => message.startsWith("Reading the rows of"));
}

describe("a change of type", () => {
  afterEach(closeWorkspaces);

  const UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
  const CHANGES = [
    ["int", "text", ["1", null], ["1", null], 0],
    ["text", "uuid", [UUID, UUID.toUpperCase()], [UUID, UUID], 1],
    ["text", "int", ["1", "1.6", "x"], ["1", "2", null], 2],
    ["text", "jsonb", ["1", "x"], ["1", '"x"'], 1],
    ["numeric(4,2)", "int", ["1.00", "1.25"], ["1", "1"], 1],
    ["int", "numeric(4,2)", ["1"], ["1.00"], 0],
    ["varchar(9)", "varchar(2)", ["ab", "abc"], ["ab", "ab"], 1],
    ["timestamp", "date", ["2024-01-01 00:00:00", "2024-01-01 09:00:00"], ["2024-01-01", "2024-01-01"], 1],
    ["int", "boolean", ["1", "2"], ["true", "true"], 1],
  ];
  for (const [from, to, values, expected, lost] of CHANGES) {
    it(`from ${from} to ${to} is made in place both ways, and shelves only the ${lost} that would not come back`, async () => {
      const space = await filled(from, values);
      assert.equal(await reloads(space, table(to)), false);
      assert.deepEqual(await texts(space), expected);
      const entries = await withDatabase(space.project, {}, "read", ({ session }) => readEntries(session));
      assert.deepEqual(
        entries.map(({ rows }) => rows),
        lost > 0 ? [lost] : [],
      );
      // The text "x" in JSON is no way back to text, but its original is.
      assert.equal(await reloads(space, table(from)), false);
      assert.deepEqual([await texts(space), await space.shelf()], [values, []]);
    });
  }

  it("to timestamptz does not even rewrite the table", async () => {
    const space = await filled("timestamp", ["2024-01-01 09:00"]);
    const file = () => space.value("SELECT pg_relation_filenode('t')");
    const before = await file();
    await space.sync(table("timestamptz"));
    assert.deepEqual([await file(), await space.shelf()], [before, []]);
  });

  it("that removes an enum label is made in place, whether or not it is used", async () => {
    const space = await filled("mood", ["sad", "glad"], moods("sad", "glad", "mad"));
    assert.equal(await reloads(space, table("mood", moods("sad", "glad"))), false);
    assert.equal(await reloads(space, table("mood", moods("glad"))), false);
    assert.deepEqual(await texts(space), [null, "glad"]);
    await space.sync(table("mood", moods("sad", "glad", "mad")));
    assert.deepEqual(await texts(space), ["sad", "glad"]);
  });

  for (const detour of [[], ["CREATE TABLE t (id int PRIMARY KEY)"], [""], [table("numeric(6,3)")]]) {
    it(`keeps a spelling that it did not shelve, by way of [${detour}]`, async () => {
      const space = await filled("text", ["1"]);
      for (const sql of [table("int"), table("numeric(4,2)"), ...detour, table("text")]) await space.sync(sql);
      assert.deepEqual(await texts(space), ["1"]);
    });
  }

  it("counts the values that it has to make up", async () => {
    const space = await filled("text NOT NULL", ["1", "x"]);
    const { summary } = await space.model(table("int NOT NULL")).review();
    assert.equal(summary, "This sync converts 2 values, and fills 1 value.");
    assert.ok((await space.sync(table("int NOT NULL"))).data.includes("Filled 1 value of t.x."));
  });
});

describe("a few rows", () => {
  afterEach(closeWorkspaces);

  const tables = `CREATE TABLE users (id int PRIMARY KEY, email text, age int);
    CREATE TABLE orders (id int PRIMARY KEY, buyer int REFERENCES users ON DELETE CASCADE) PARTITION BY RANGE (id);
    CREATE TABLE orders_all PARTITION OF orders DEFAULT;
    CREATE TABLE lines (id int PRIMARY KEY, "order" int REFERENCES orders ON DELETE SET NULL);`;
  const rows = `INSERT INTO users VALUES (1, 'A', 1), (2, 'a', 2), (3, 'b', 2);
    INSERT INTO orders VALUES (1, 1), (2, 2), (3, 2); INSERT INTO lines VALUES (1, 1), (2, 1), (3, 2);`;
  for (const [rule, counts] of [
    ["ALTER TABLE users ADD CHECK (age > 1)", [1, 1, 2]],
    ["ALTER TABLE users ADD UNIQUE (age)", [1]],
    ["CREATE UNIQUE INDEX ON users (lower(email)) WHERE age > 0", [1, 1, 2]],
  ]) {
    it(`leave and return without a reload, as the review counts them: ${rule}`, async () => {
      const space = await workspace(tables + rows);
      const start = await allRows(space.url);
      assert.deepEqual(
        (await space.model(tables + rule).review()).conflicts.map((own) => own.rows),
        counts,
      );
      assert.equal(await reloads(space, tables + rule, { conflicts: "shelve" }), false);
      assert.deepEqual((await space.shelf()).map((item) => item.rows).sort(), counts);
      assert.equal(await reloads(space, tables), false);
      assert.deepEqual(await allRows(space.url), start);
    });
  }

  it("take no row with them through a key that was never validated", async () => {
    const notes =
      "CREATE TABLE notes (author int); ALTER TABLE notes ADD FOREIGN KEY (author) REFERENCES users ON DELETE CASCADE NOT VALID;";
    const space = await workspace(`${tables} ${notes} ${rows} INSERT INTO notes VALUES (1)`);
    await space.sync(`${tables} ${notes} ALTER TABLE users ADD CHECK (age > 1)`, { conflicts: "shelve" });
    assert.equal(await space.value("SELECT author FROM notes"), 1);
  });
});
