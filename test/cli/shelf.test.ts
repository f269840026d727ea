import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { query, valueOf } from "../support/postgres";
import { commit, git } from "../workspace/support";
import { project } from "./support";

const users = (more = "") => `CREATE TABLE users (id int PRIMARY KEY${more});`;
const NOTES = "CREATE TABLE notes (id int, body text);";
const dbmateFiles = (migrations) =>
  Object.fromEntries(
    Object.entries(migrations).map(([name, sql]) => [
      `db/migrations/${name}.sql`,
      `-- migrate:up\n${sql}\n-- migrate:down\n`,
    ]),
  );
const items = async ({ run }) => JSON.parse(await run(0, "shelf", "list", "--json")).items;

describe("lockstep shelf show", () => {
  const AWKWARD = ["=1+1", " @cmd", "-5", "-5+x", 'a,"b"\nc', "", null, "\u001b[31mred"];
  let space;
  before(async () => {
    space = await project(users() + NOTES, { "schema.sql": users() }, { notes: { "schema.sql": users() + NOTES } });
    await query(space.url, "INSERT INTO notes SELECT n, body FROM unnest($1::text[]) WITH ORDINALITY u(body, n)", [
      AWKWARD,
    ]);
    await query(space.url, "INSERT INTO notes SELECT n, repeat('x', 100) FROM generate_series(9, 30000) n");
    await space.sync();
  });

  it("prints the first rows, as harmless text", async () => {
    const shown = await space.run(0, "shelf", "show", "notes");
    assert.match(shown, /cannot come back now: the database has no table notes/);
    assert.match(shown, /^8 +\\u001b\[31mred$/m);
    assert.match(shown, /^50 .*\nand 29,950 more rows/m);
    assert.match(await space.run(0, "shelf", "show", "notes", "--limit", "2"), /^2 .*\nand 29,998 more rows/m);
  });

  it("prints all of them exactly as JSON", async () => {
    const { version, item, columns, rows } = JSON.parse(await space.run(0, "shelf", "show", "notes", "--json"));
    assert.deepEqual([version, item.object, columns, rows.length], [1, "public.notes", ["id", "body"], 30000]);
    assert.deepEqual(
      rows.slice(0, 8).map(([, body]) => body),
      AWKWARD,
    );
  });

  it("prints CSV in which no cell is a formula", async () => {
    const lines = (await space.run(0, "shelf", "show", "notes", "--csv")).split("\r\n");
    assert.deepEqual(lines.slice(0, 8), [
      "id,body",
      "1,'=1+1",
      "2,' @cmd",
      "3,-5",
      "4,'-5+x",
      '5,"a,""b""\nc"',
      '6,""',
      "7,",
    ]);
    assert.equal(lines.length, 30002);
  });

  it("stops quietly when its reader does", () => {
    const script = `set -o pipefail; "$0" "$1" shelf show notes --csv | head -1`;
    const cli = `${process.cwd()}/dist/cli.js`;
    const { status, stdout, stderr } = spawnSync("bash", ["-c", script, process.execPath, cli], {
      cwd: space.root,
      encoding: "utf8",
    });
    assert.deepEqual([status, stdout, stderr], [0, "id,body\r\n", ""]);
  });

  it("names what is wrong with its arguments", async () => {
    assert.match(await space.run(1, "shelf", "show", "nothing"), /Nothing on the shelf is called "nothing"/);
    assert.match(await space.run(1, "shelf", "show", "notes", "--limit", "1; DROP"), /whole number/);
  });
});

describe("the shelf's list", () => {
  it("names the branch that the data is from, after a sync in steps by way of a third", async () => {
    const branches = { a: { "schema.sql": users(", nick text") }, b: { "schema.sql": users(", age int") } };
    const space = await project("", { "schema.sql": users() }, branches);
    await space.sync("a");
    await query(space.url, "INSERT INTO users VALUES (1, 'x')");
    git(space.root, "switch", "b");
    await space.run(0, "apply", "--yes", "--skip", "column:public.users.nick");
    await query(space.url, "UPDATE users SET age = 9");
    await space.sync("main");
    const owners = (await items(space)).map(({ object, branch }) => [object, branch]);
    assert.deepEqual(owners.sort(), [
      ["public.users.age", "b"],
      ["public.users.nick", "a"],
    ]);
  });

  const MAIN = { "1_users": users() };
  const MODELS = {
    // Another table has a column of that name, which is no place for these values.
    "a schema file": [
      { "schema.sql": `${users()} CREATE TABLE pets (nick text);` },
      (sql) => ({ "schema.sql": `${users()} CREATE TABLE pets (nick text); ${sql}` }),
    ],
    migrations: [dbmateFiles(MAIN), (sql, name) => dbmateFiles({ ...MAIN, [name]: sql })],
  };
  for (const [model, [main, branch]] of Object.entries(MODELS)) {
    it(`says what no branch of ${model} has a place for, and discards just that after asking`, async () => {
      const space = await project("", main, {
        nick: branch("ALTER TABLE users ADD nick text;", "2_nick"),
        notes: branch(NOTES, "3_notes"),
      });
      await space.sync("nick");
      await query(space.url, "INSERT INTO users VALUES (1, 'x')");
      await space.sync("notes");
      await query(space.url, "INSERT INTO notes VALUES (1, 'y')");
      await space.sync("main");
      git(space.root, "branch", "--move", "notes", "renamed");
      const unclaimed = async () => (await items(space)).flatMap((item) => (item.unclaimed ? item.object : []));
      assert.deepEqual(await unclaimed(), []);

      git(space.root, "branch", "-D", "nick");
      commit(space.root, { "README.md": "" });
      assert.deepEqual(await unclaimed(), ["public.users.nick"]);
      assert.match(await space.run(0, "shelf", "list"), /No local branch has a place for 1 item/);
      await space.run(3, "shelf", "discard", "--unclaimed");
      await space.run(0, "shelf", "discard", "--unclaimed", "--yes");
      assert.deepEqual(
        (await items(space)).map(({ object }) => object),
        ["public.notes"],
      );
      await space.sync("renamed");
      assert.equal(await valueOf(space.url, "SELECT body FROM notes"), "y");
    });
  }
});

describe("rows behind forced row security", () => {
  const model = (more) => `${users(more)} ALTER TABLE users ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;`;
  it("are counted for their owner, and named where they cannot be", async () => {
    const role = `owner_${process.pid}`;
    const space = await project(
      `${model(", nick text")} INSERT INTO users VALUES (1, 'x'), (2, 'y'); CREATE ROLE ${role} LOGIN CREATEDB; ALTER TABLE users OWNER TO ${role}`,
      { "schema.sql": model() },
      {},
      (url) => url.replace("postgres@", `${role}@`),
    );
    assert.match(await space.run(0, "status"), /This sync shelves 2 values\./);
    assert.equal(await valueOf(space.url, "SELECT relforcerowsecurity FROM pg_class WHERE relname = 'users'"), true);
    await space.run(0, "protect");
    assert.match(await space.run(0, "status"), /This sync shelves values that cannot be counted\./);
  });
});
