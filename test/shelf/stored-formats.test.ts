// stored/version-1.json holds the large objects that version 1 left in two databases. Every release must open them.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { shelfPage } from "../../src/sync/shelf-items";
import { undo } from "../../src/sync/undo";
import { rememberedRenames } from "../../src/workspace/renames";
import { allRows, closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";
import { folderWith } from "../support/files";
import { query, VERSION } from "../support/postgres";

const read = (file) => JSON.parse(readFileSync(join(__dirname, "stored", file), "utf8"));
const STORED = read("version-1.json");

/** The samples are from a server that names NOT NULL constraints. On one that does not, version 1 stored nulls there. */
const onThisServer = (text) =>
  VERSION >= 18 ? text : text.replace(/("notNull(?:Name|Constraint)":)(?:"\w+"|\{[^}]*\})/g, "$1null");

const packedOnThisServer = (bytes) =>
  VERSION < 18 && bytes.toString("hex", 0, 2) === "1f8b" ? gzipSync(onThisServer(gunzipSync(bytes).toString())) : bytes;

async function plant(space, objects) {
  for (const { oid, label, text, base64 } of objects) {
    await query(space.url, "SELECT lo_from_bytea($1, $2)", [
      oid,
      text === undefined ? packedOnThisServer(Buffer.from(base64, "base64")) : Buffer.from(onThisServer(text)),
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

  it("is listed, and shows its rows", async () => {
    const space = await workspace(AWAY);
    await plant(space, STORED.schema);
    const shown = {};
    for (const { id, object } of await space.shelf()) {
      const { columns, rows } = await shelfPage(space.project, { id, limit: 50 }, {});
      shown[object] = [columns, ...rows];
    }
    assert.deepEqual(shown["public.users.nick"], [
      ["id", "nick"],
      ["1", 'é "x"'],
      ["3", ""],
    ]);
    assert.deepEqual(shown["public.notes"], [
      ["id", "body"],
      ["1", "one"],
      ["2", null],
    ]);
    assert.deepEqual(shown["public.users.price"], [
      ["id", "price", "price (became)"],
      ["1", "1.25", "1"],
    ]);
    assert.deepEqual(shown["public.log.level"], [
      ["line", "level"],
      ["x", "1"],
      ["x", "2"],
    ]);
  });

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

  describe("of a branch's migrations", () => {
    const { main, feature, rows, edits, ...objects } = read("version-1-migrations.json");
    const history = (migrations) => `CREATE TABLE schema_migrations (version varchar PRIMARY KEY);
      INSERT INTO schema_migrations VALUES ${Object.keys(migrations).map((name) => `('${name.slice(0, 3)}')`)};`;
    const SQL = {
      main: [...Object.values(main), rows, history(main)].join("\n"),
      feature: [...Object.values(main), rows, ...Object.values(feature), edits, history({ ...main, ...feature })].join(
        "\n",
      ),
    };

    for (const [left, other, stored] of [
      ["feature", "main", objects.onFeature],
      ["main", "feature", objects.onMain],
    ]) {
      for (const way of ["a sync", "an undo"]) {
        it(`goes from ${left} to ${other} with ${way}, and on from there`, async () => {
          const repo = (await repository({ sql: SQL[left] })).branch("main", dbmateFiles(main));
          repo.branch("feature", dbmateFiles({ ...main, ...feature })).git("switch", left);
          await plant(repo, stored);
          assert.deepEqual(await repo.pending(), []);
          for (const [leg, branch] of [other, left, other].entries()) {
            if (leg === 0 && way === "an undo") await repo.undo();
            else await repo.visit(branch);
            assert.deepEqual(await allRows(repo.url), await allRows((await workspace(SQL[branch])).url), `leg ${leg}`);
          }
        });
      }
    }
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
