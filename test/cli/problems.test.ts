import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort } from "../../scripts/postgres.mjs";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase, query, sharedServer, valueOf } from "../support/postgres";
import { isolateEnvironment, settings } from "../workspace/support";
import { columnsOf, lockstep, onTerminal, workspace } from "./support";

const TABLE = "CREATE TABLE users (id int);";

describe("problems on the command line", () => {
  isolateEnvironment();

  it("--help names the commands, the options and the exit codes", async () => {
    const [top, apply] = await Promise.all(
      [["--help"], ["apply", "--help"]].map((args) => lockstep(folderWith(), args)),
    );
    assert.deepEqual([top.code, apply.code], [0, 0]);
    assert.match(top.stdout, /status[^]*check[^]*apply[^]*undo[^]*shelf[^]*init[^]*hook[^]*Exit codes/);
    assert.match(apply.stdout, /--yes[^]*--only[^]*--skip[^]*--rename[^]*--fill[^]*--conflicts[^]*--url[^]*--model/);
  });

  const MISUSES = [
    [["aply"], /Did you mean apply/],
    [["apply", "--conflicts", "drop"], /stop, shelve/],
    [["apply", "--rename", "a"], /OLD=NEW/],
    [["apply", "--fill", "a="], /COLUMN=EXPRESSION/],
    [["apply", "--url", ""], /empty/],
    [["status", "--json", "--sql"], /cannot be used with/],
    [["check", "--ulr=postgres://app:secret@localhost/shop"], /unknown option/],
    [["check"], /No database was found.*\nSet DATABASE_URL/],
  ] as const;
  for (const [args, message] of MISUSES) {
    it(`exits 1 for ${args.join(" ")}`, async () => {
      const result = await lockstep(folderWith(), args);
      assert.deepEqual([result.code, result.stdout], [1, ""]);
      assert.match(result.stderr, message);
      assert.doesNotMatch(result.stderr, /secret/);
    });
  }

  it("never takes a missing model for an empty one", async () => {
    const url = await createDatabase(TABLE);
    for (const args of [[], ["--model", "gone.sql"]]) {
      const result = await lockstep(folderWith(), ["apply", "--yes", "--url", url, ...args]);
      assert.equal(result.code, 1);
      assert.match(result.stderr, /^error: .*model.*\n.*--model/);
    }
    assert.deepEqual(await columnsOf(url, "users"), ["id"]);
  });

  it("names a server that is down, without its password, also as JSON", async () => {
    const url = `postgres://app:secret@127.0.0.1:${await freePort()}/shop`;
    const result = await lockstep(folderWith({ "schema.sql": "" }), ["check", "--json", "--url", url]);
    assert.deepEqual([result.code, JSON.parse(result.stdout).problem.code], [1, "unreachable"]);
    assert.match(result.stderr, /Cannot connect to 127\.0\.0\.1.*\nStart the server/);
    assert.doesNotMatch(result.stdout + result.stderr, /secret/);
  });

  it("gives the file and line of a model that does not load", async () => {
    const { run } = await workspace("", `${TABLE}\nCREATE TABLE b (c nope);`);
    assert.match((await run("check")).stderr, /^error: schema\.sql:2\b.*nope/);
  });

  it("says that a bug is one, and exits 70", async () => {
    const root = folderWith({
      "fault.cjs": `require("node:fs").readdirSync = () => { throw new TypeError("injected"); };`,
    });
    const result = await lockstep(root, ["check"], { NODE_OPTIONS: "--require ./fault.cjs" });
    assert.equal(result.code, 70);
    assert.match(result.stderr, /bug in Lockstep[^]*TypeError: injected/);
  });
});

describe("consent on the command line", () => {
  isolateEnvironment();

  it("stops at another machine until the user confirms it", async () => {
    // Any attempt at a connection ends the process before it is made, so that this test contacts no host.
    const tripwire = `require("node:net").Socket.prototype.connect = () => process.exit(99);`;
    const root = folderWith({
      "schema.sql": "",
      ".env": "DATABASE_URL=postgres://app@db.invalid/shop",
      "tripwire.cjs": tripwire,
    });
    const run = (...args) => lockstep(root, args, { NODE_OPTIONS: "--require ./tripwire.cjs" });
    const commands = [
      ["check"],
      ["status"],
      ["apply", "--yes"],
      ["undo", "--yes"],
      ["shelf", "list"],
      ["shelf", "discard", "--all", "--yes"],
    ];
    for (const { code, stderr } of await Promise.all(commands.map((args) => run(...args)))) {
      assert.equal(code, 1);
      assert.match(stderr, /db\.invalid:5432\/shop is not on this machine.*\n.*--allow-host/);
    }
    assert.equal((await run("check", "--allow-host")).code, 99);
    assert.deepEqual([(await run("allow-host")).code, (await run("check")).code], [3, 1]);
    assert.deepEqual([(await run("allow-host", "--yes")).code, (await run("check")).code], [0, 99]);
    assert.deepEqual([(await run("revoke")).code, (await run("check")).code], [0, 1]);
  });

  it("reads a protected database and does not write to it", async () => {
    const { url, run } = await workspace("", TABLE);
    await run("protect");
    assert.equal((await run("check")).code, 2);
    for (const args of [["apply"], ["undo"], ["shelf", "restore", "--all"], ["shelf", "discard", "--all"]]) {
      assert.match((await run(...args, "--yes")).stderr, /is protected/);
    }
    assert.deepEqual(await columnsOf(url, "users"), []);
    await run("unprotect");
    assert.equal((await run("apply", "--yes")).code, 0);
  });

  it("runs a model command only once it is approved, and asks again when it changes", async () => {
    const command = (text) => settings({ model: { command: text } });
    const { root, run } = await workspace(TABLE, TABLE, command("echo >> ran && cat schema.sql"));
    assert.match((await run("apply", "--yes")).stderr, /not approved: .*cat schema\.sql\n.*--allow-command/);
    assert.equal((await onTerminal(root, ["check"], [[/cat schema\.sql[^]*\[y\/N\]/, "n\n"]])).code, 1);
    assert.equal(existsSync(join(root, "ran")), false);

    assert.equal((await onTerminal(root, ["check"], [[/\[y\/N\]/, "y\n"]])).code, 0);
    assert.equal((await run("check")).code, 0);
    writeFiles(root, command("cat schema.sql"));
    assert.deepEqual([(await run("check")).code, (await run("check", "--allow-command")).code], [1, 0]);
  });

  it("logs in with a password from .pgpass, and says nothing of it", async () => {
    const server = await sharedServer();
    const { url, root } = await workspace(TABLE, TABLE);
    await query(url, "CREATE ROLE with_password LOGIN SUPERUSER PASSWORD 'se:cret'");
    const rules = readFileSync(join(server.data, "pg_hba.conf"), "utf8");
    writeFiles(server.data, { "pg_hba.conf": `host all with_password 127.0.0.1/32 scram-sha-256\n${rules}` });
    await valueOf(url, "SELECT pg_reload_conf()");
    const args = ["check", "--url", url.replace("postgres@", "with_password@")];
    assert.match((await lockstep(root, args)).stderr, /refused the login/);

    const pgpass = join(root, "pgpass");
    writeFileSync(pgpass, `127.0.0.1:${server.port}:*:with_password:se\\:cret\n`, { mode: 0o600 });
    const result = await lockstep(root, args, { PGPASSFILE: pgpass });
    assert.deepEqual([result.code, result.stderr], [0, ""]);
  });
});
