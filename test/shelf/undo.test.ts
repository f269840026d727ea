import assert from "node:assert/strict";
import { previewUndo, undo } from "../../src/sync/undo";
import { schemaOf } from "../engine/referee";
import { allRows, closeWorkspaces, problem, workspace } from "../engine/support";

const HOME = `CREATE TYPE state AS ENUM ('new', 'gone'); CREATE TABLE users (id serial PRIMARY KEY, nick text, price numeric, state state);
  CREATE TABLE posts (id serial, author int REFERENCES users); CREATE VIEW cheap AS SELECT id FROM users WHERE price < 2; GRANT SELECT ON posts TO PUBLIC;`;
const ROWS =
  "INSERT INTO users (nick, price, state) VALUES ('x', 1.5, 'gone'), ('x', 1.7, NULL); INSERT INTO posts (author) VALUES (2);";
const stateOf = async ({ url }) => [await schemaOf(url), await allRows(url)];

describe("undo", () => {
  afterEach(closeWorkspaces);

  it("takes back the schema and the data, once", async () => {
    const space = await workspace(HOME + ROWS);
    const start = await stateOf(space);
    assert.equal(await previewUndo(space.project, {}), null);
    await space.sync(
      "CREATE TYPE state AS ENUM ('new'); CREATE TABLE users (id serial PRIMARY KEY, price int UNIQUE, state state, age int NOT NULL)",
      { conflicts: "shelve" },
    );
    assert.ok((await previewUndo(space.project, {})).titles.includes("Remove table posts"));
    await undo(space.project, {}, {});
    assert.deepEqual(await stateOf(space), start);
    assert.deepEqual(await space.shelf(), []);
    await assert.rejects(undo(space.project, {}, {}), problem("usage", /no sync to undo/));
  });

  it("keeps what was done since, and shelves what has no place any more", async () => {
    const space = await workspace(HOME + ROWS);
    await space.sync(`${HOME} ALTER TABLE users ADD phone text`);
    await space.query(
      "UPDATE users SET phone = '555'; CREATE INDEX ON users (phone); CREATE TABLE mine (); INSERT INTO users DEFAULT VALUES",
    );
    await undo(space.project, {}, {});
    assert.deepEqual(await space.rows("SELECT count(*)::int, to_regclass('mine')::text FROM users"), [[3, "mine"]]);
    assert.deepEqual(
      (await space.shelf()).map(({ object, rows }) => [object, rows]),
      [["public.users.phone", 2]],
    );
  });

  it("takes back renames, and forgets them", async () => {
    const space = await workspace(HOME + ROWS);
    const start = await stateOf(space);
    await space.sync(HOME.replaceAll("users", "people").replace("nick", "alias"), {
      renames: ["users=people", "users.nick=alias"],
    });
    await undo(space.project, {}, {});
    assert.deepEqual(await stateOf(space), start);
    assert.deepEqual((await space.review()).renames, []);
  });

  const RESTORES = {
    "values into NULLs": [HOME.replace("nick text, ", ""), "ALTER TABLE users ADD nick text"],
    "values over a default": [
      HOME.replace("nick text, ", ""),
      "ALTER TABLE users ADD nick text DEFAULT 'none'",
      HOME.replace("nick text", "nick text DEFAULT 'none'"),
    ],
    "values that the user forced over others": [
      HOME.replace("nick text, ", ""),
      "TRUNCATE users CASCADE; INSERT INTO users (id) VALUES (1); ALTER TABLE users ADD nick text; UPDATE users SET nick = 'y'",
      HOME,
      ["restore:public.users.nick"],
    ],
    "rows with their children": [
      `${HOME} ALTER TABLE users ADD UNIQUE (nick)`,
      "ALTER TABLE users DROP CONSTRAINT users_nick_key",
    ],
  };
  for (const [what, [away, byHand, home = HOME, only]] of Object.entries(RESTORES)) {
    it(`takes back a sync that only restored ${what}, which can then be done again`, async () => {
      const space = await workspace(`${HOME}${ROWS} INSERT INTO posts (author) VALUES (1)`);
      await space.sync(away, { conflicts: "shelve" });
      await space.query(byHand);
      const shelf = async () => (await space.shelf()).map(({ object, rows }) => `${object} ${rows}`).sort();
      const [start, shelved] = [await stateOf(space), await shelf()];
      const { applied } = await space.model(home).apply({ only });
      assert.ok(applied.every(({ id }) => id.startsWith("restore:")));
      const end = await stateOf(space);
      assert.notDeepEqual(end, start);

      await undo(space.project, {}, {});
      assert.deepEqual(await stateOf(space), start);
      if (!only) assert.deepEqual(await shelf(), shelved);
      await space.apply({ only });
      assert.deepEqual(await stateOf(space), end);
    });
  }

  it("leaves a restored value that was edited since", async () => {
    const space = await workspace(HOME + ROWS);
    await space.sync(HOME.replace("nick text, ", ""));
    await space.query("ALTER TABLE users ADD nick text");
    await space.sync(HOME);
    await space.query("UPDATE users SET nick = 'mine' WHERE id = 2");
    await undo(space.project, {}, {});
    assert.deepEqual(await space.rows("SELECT nick FROM users ORDER BY id"), [[null], ["mine"]]);
  });
});
