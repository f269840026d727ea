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

  it("is not offered for a sync that only restored data", async () => {
    const space = await workspace(HOME + ROWS);
    await space.sync(HOME.replace("nick text, ", ""));
    await space.query("ALTER TABLE users ADD nick text");
    await space.sync(HOME);
    assert.equal(await previewUndo(space.project, {}), null);
  });
});
