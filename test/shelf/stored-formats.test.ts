// stored/version-1.json holds the large objects that version 1 left in two databases. Every release must open them.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { undo } from "../../src/sync/undo";
import { rememberedRenames } from "../../src/workspace/renames";
import { closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";
import { folderWith } from "../support/files";
import { query } from "../support/postgres";

const STORED = JSON.parse(readFileSync(join(__dirname, "stored", "version-1.json"), "utf8"));

async function plant(space, objects) {
  for (const { oid, label, text, base64 } of objects) {
    await query(space.url, "SELECT lo_from_bytea($1, $2)", [
      oid,
      text === undefined ? Buffer.from(base64, "base64") : Buffer.from(text),
    ]);
    // The table is the same one in all but its OID.
    const table = /"table":"([^"]+)"/.exec(label)?.[1];
    const tableOid = table && (await space.value(`SELECT to_regclass('${table}')::oid`));
    await space.query(
      `COMMENT ON LARGE OBJECT ${oid} IS $label$${label.replace(/(?<="tableOid":)\d+/, tableOid)}$label$`,
    );
  }
}

describe("what version 1 stored", () => {
  afterEach(closeWorkspaces);

  const HOME = `CREATE TYPE mood AS ENUM ('sad', 'glad');
    CREATE TABLE users (id int PRIMARY KEY, email text, nick text, price numeric(5, 2), mood mood);
    CREATE TABLE notes (id serial, body text); CREATE TABLE log (line text, level int);`;
  const AWAY = `CREATE TABLE users (id int PRIMARY KEY, email text UNIQUE, price int); CREATE TABLE log (line text);
    INSERT INTO users VALUES (1, 'a', 1), (3, 'b', NULL); INSERT INTO log VALUES ('x'), ('x');`;
  const WAYS = { "a sync": (space) => space.sync(HOME), "an undo": (space) => undo(space.project, {}, {}) };

  for (const [way, goBack] of Object.entries(WAYS)) {
    it(`comes back whole with ${way}`, async () => {
      const space = await workspace(AWAY);
      await plant(space, STORED.schema);
      await goBack(space);
      assert.deepEqual(await space.rows("SELECT id, email, nick, price, mood FROM users ORDER BY id"), [
        [1, "a", 'é "x"', "1.25", "sad"],
        [2, "a", null, "2.00", "glad"],
        [3, "b", "", null, null],
      ]);
      await space.query("INSERT INTO notes (body) VALUES ('next')");
      assert.deepEqual(await space.rows("SELECT id, body FROM notes ORDER BY id"), [
        [1, "one"],
        [2, null],
        [3, "next"],
      ]);
      assert.deepEqual(await space.rows("SELECT line, level FROM log ORDER BY level"), [
        ["x", 1],
        ["x", 2],
      ]);
      assert.deepEqual([await space.model(HOME).pending(), await space.shelf()], [[], []]);
    });
  }

  it("takes back a migration's work on rows", async () => {
    const users = "CREATE TABLE users (id int PRIMARY KEY, score int);";
    const repo = await repository({
      sql: `${users} INSERT INTO users VALUES (1, 200);
        CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1'), ('2')`,
    });
    await plant(repo, STORED.migrations);
    await repo.syncTo(dbmateFiles({ "1_base": users }));
    assert.deepEqual([await repo.column("SELECT score FROM users"), await repo.versions()], [[2], ["1"]]);
  });

  it("still gives the accepted renames", async () => {
    const renames = [{ kind: "column", from: "public.users.nick", to: "public.users.alias" }];
    const root = folderWith({
      ".git/HEAD": "ref: refs/heads/main\n",
      ".git/lockstep/renames/19a3f6872c35183258369865a8dbf1c1.json": JSON.stringify({ version: 1, renames }),
    });
    assert.deepEqual(await rememberedRenames(root), renames);
  });
});
