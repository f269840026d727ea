import assert from "node:assert/strict";
import { listOperations } from "../../src/sync/log";
import { discardFromShelf, restoreFromShelf } from "../../src/sync/shelf";
import { previewRedo, previewUndo, redo, undo } from "../../src/sync/undo";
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

  it("redoes a move to a schema that the same sync had made, and remembers it again", async () => {
    const space = await workspace(HOME + ROWS);
    const start = await stateOf(space);
    const moved = `CREATE SCHEMA shop; ${HOME.replaceAll("users", "shop.people")}`;
    await space.sync(moved, { renames: ["users=shop.people"] });
    const end = await stateOf(space);
    for (let round = 0; round < 2; round++) {
      await undo(space.project, {}, {});
      assert.deepEqual(await stateOf(space), start);
      await redo(space.project, {}, {});
      assert.deepEqual(await stateOf(space), end);
    }
    await space.sync(HOME);
    assert.deepEqual(await stateOf(space), start);
  });

  it("goes back through 50 syncs, also after undos and redos in between", async function () {
    this.timeout(300_000);
    const table = (count) => `CREATE TABLE dials (id int PRIMARY KEY, d${count} int)`;
    const space = await workspace(`${table(0)}; INSERT INTO dials VALUES (1, 7)`);
    for (let count = 1; count <= 50; count++) {
      await space.model(table(count)).apply();
      if (count % 20 === 0) await undo(space.project, {}, {}).then(() => redo(space.project, {}, {}));
    }
    for (let count = 49; count >= 0; count--) {
      await undo(space.project, {}, {});
      assert.deepEqual(await space.value("SELECT to_jsonb(d) FROM dials d"), {
        id: 1,
        [`d${count}`]: count ? null : 7,
      });
    }
  });

  it("has nothing to redo after new work, and passes over a discard", async () => {
    const space = await workspace(HOME + ROWS);
    await space.sync(`${HOME} ALTER TABLE users ADD phone text`);
    await space.query("UPDATE users SET phone = '555'");
    await undo(space.project, {}, {});
    assert.deepEqual((await previewRedo(space.project, {})).titles, ["Add column users.phone"]);
    await space.sync(`${HOME} ALTER TABLE users ADD fax text`);
    await discardFromShelf(space.project, ["users.phone"], {});
    await assert.rejects(redo(space.project, {}, {}), problem("usage", /no sync to redo/));
    assert.deepEqual((await previewUndo(space.project, {})).titles, ["Add column users.fax"]);
    await undo(space.project, {}, {});
    assert.equal(await previewUndo(space.project, {}), null);
    const { operations } = await listOperations(space.project, {});
    assert.deepEqual(
      operations.map(({ kind }) => kind),
      ["undo", "discard", "apply", "undo", "apply"],
    );
  });

  it("takes back a restore from the shelf, and redoes it", async () => {
    const space = await workspace(HOME + ROWS);
    await space.sync(HOME.replace("nick text, ", ""));
    await space.query("ALTER TABLE users ADD nick text; UPDATE users SET nick = 'y' WHERE id = 2");
    const nicks = async () => (await space.rows("SELECT nick FROM users ORDER BY id")).flat();
    // The second restore replaces the value that the first one left.
    const restore = (project) => restoreFromShelf(project, ["users.nick"], {});
    const seen = [];
    for (const move of [restore, restore, undo, undo, redo, redo]) {
      await move(space.project, {}, {});
      seen.push((await nicks()).join());
    }
    assert.deepEqual(seen, ["x,y", "x,x", "x,y", ",y", "x,y", "x,x"]);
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
      await redo(space.project, {}, {});
      assert.deepEqual(await stateOf(space), end);
      await undo(space.project, {}, {});
      assert.deepEqual(await stateOf(space), start);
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
