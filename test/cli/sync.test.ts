import assert from "node:assert/strict";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase, query, valueOf } from "../support/postgres";
import { isolateEnvironment } from "../workspace/support";
import { columnsOf, lockstep, onTerminal, workspace } from "./support";

const users = (columns = "") => `CREATE TABLE users (id int PRIMARY KEY, name text${columns && `, ${columns}`});`;
const ROWS = "INSERT INTO users VALUES (1, 'Ada'), (2, 'Ada');";
const PHONE = "column:public.users.phone";
const PROMPT = /\[y\/N\]/;

describe("status and check", () => {
  isolateEnvironment();

  it("list the changes for people, for programs and as SQL, and check exits 2 until there are none", async () => {
    const { url, run } = await workspace(users(), users("phone text"));
    const [status, json, sql, check] = await Promise.all([
      run("status"),
      run("status", "--json"),
      run("status", "--sql"),
      run("check"),
    ]);
    assert.deepEqual([status.code, json.code, sql.code, check.code], [0, 0, 0, 2]);
    assert.match(
      status.stdout,
      /^1 change to bring .* in step with schema\.sql\.\n\n {2}\+ .*phone {2}column:public\.users\.phone\n/,
    );
    assert.match(check.stdout, /1 change.*\n {2}.*phone/);
    const { version, inSync, changes } = JSON.parse(json.stdout);
    assert.deepEqual([version, inSync, changes.map(({ id, action }) => [id, action])], [1, false, [[PHONE, "create"]]]);

    await query(url, sql.stdout);
    const after = await run("check");
    assert.deepEqual([after.code, after.stderr], [0, ""]);
    assert.match(after.stdout, /^In sync/);
    assert.equal(JSON.parse((await run("check", "--json")).stdout).inSync, true);
  });

  it("need neither settings nor git with --url and --model, and take an empty file for an empty model", async () => {
    const url = await createDatabase(users());
    const result = await lockstep(folderWith({ "any.sql": "" }), ["check", "--url", url, "--model", "any.sql"]);
    assert.equal(result.code, 2);
    assert.match(result.stdout, /users/);
  });

  it("go through every project of a monorepo, past one that has a problem", async () => {
    const [a, b] = [await createDatabase(users()), await createDatabase()];
    const project = (name, url) => ({ [`${name}/.env`]: `DATABASE_URL=${url}`, [`${name}/schema.sql`]: users() });
    const root = folderWith({ ...project("a", a), ...project("b", b) });
    const both = await lockstep(root, ["check"]);
    assert.equal(both.code, 2);
    assert.match(both.stdout, /\[a\]\nIn sync[^]*\[b\]\n\d+ change/);
    assert.equal((await lockstep(root, ["check", "--project", "a"])).code, 0);
    assert.match((await lockstep(root, ["status", "--json"])).stderr, /several projects here: a, b.*\n.*--project/);

    writeFiles(root, { "a/.env": "" });
    assert.equal((await lockstep(root, ["apply", "--yes"])).code, 1);
    assert.deepEqual(await columnsOf(b, "users"), ["id", "name"]);
  });

  it("show control characters in names and values as text, and keep them exact for programs", async () => {
    const name = "a\x1b[2J\x9b\u202e\rb";
    const live = `${users()} INSERT INTO users VALUES (1, '${name}'), (2, '${name}');`;
    const { root, run } = await workspace(live, users(`UNIQUE (name), "${name}" int`));
    const [status, json, apply] = await Promise.all([run("status"), run("status", "--json"), run("apply", "--yes")]);
    const sql = await onTerminal(root, ["status", "--sql"], [], { TERM: "dumb" });
    for (const text of [status.stdout, json.stdout, apply.stdout, sql.screen.replaceAll("\r\n", "\n")]) {
      assert.match(text, /a\\u001b\[2J\\u009b\\u202e/);
      assert.doesNotMatch(text.replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
    }
    assert.ok(JSON.parse(json.stdout).changes.some(({ id }) => id.includes("a\x1b[2J\x9b\u202e")));
  });

  it("have colour on a terminal, unless NO_COLOR is set", async () => {
    const { root } = await workspace(users(), users("phone text"));
    assert.ok((await onTerminal(root, ["status"])).screen.includes("\x1b[32m+"));
    assert.doesNotMatch((await onTerminal(root, ["status"], [], { NO_COLOR: "1" })).screen, /\[\d+m/);
  });
});

describe("apply", () => {
  isolateEnvironment();

  it("changes nothing without a terminal or --yes, and says so", async () => {
    const { url, run } = await workspace(users(), users("phone text"));
    const result = await run("apply");
    assert.equal(result.code, 3);
    assert.match(result.stdout, /phone/);
    assert.match(result.stderr, /Nothing was changed.*--yes/);
    assert.deepEqual(await columnsOf(url, "users"), ["id", "name"]);

    const { outcome, applied } = JSON.parse((await run("apply", "--yes", "--json")).stdout);
    assert.deepEqual([outcome, applied.map(({ id }) => id)], ["applied", [PHONE]]);
    assert.equal((await run("apply")).code, 0);
  });

  it("asks on a terminal, warns first, and takes only yes for an answer", async () => {
    const { url, root } = await workspace(users() + ROWS, "CREATE TABLE users (id int PRIMARY KEY);");
    for (const [keys, code] of [
      ["\n", 3],
      ["\x04", 3],
      ["\x03", 1],
    ] as const) {
      const result = await onTerminal(root, ["apply"], [[PROMPT, keys]]);
      assert.equal(result.code, code);
      assert.match(result.screen, /2 values[^]*\[y\/N\][^]*Nothing was changed/);
    }
    assert.deepEqual(await columnsOf(url, "users"), ["id", "name"]);
    assert.equal((await onTerminal(root, ["apply"], [[PROMPT, "y\n"]])).code, 0);
    assert.deepEqual(await columnsOf(url, "users"), ["id"]);
  });

  it("does not apply what changed while it waited for the answer", async () => {
    const { url, root } = await workspace(users(), users("phone text"));
    const editThenAgree = () => (writeFiles(root, { "schema.sql": "" }), "y\n");
    assert.equal((await onTerminal(root, ["apply"], [[PROMPT, editThenAgree]])).code, 1);
    assert.deepEqual(await columnsOf(url, "users"), ["id", "name"]);
  });

  it("tells what a partial choice brought in or left out", async () => {
    const model = `${users("phone text, age int")} CREATE INDEX by_phone ON users (phone);`;
    const skipping = await workspace(users(), model);
    const skipped = await skipping.run("apply", "--yes", "--skip", PHONE);
    assert.match(
      skipped.stdout,
      /Left out:\n.*by_phone.*which needs column:public\.users\.phone[^]*Still pending: 2 changes/,
    );
    assert.deepEqual(await columnsOf(skipping.url, "users"), ["age", "id", "name"]);

    const { url, run } = await workspace(users(), model);
    const only = await run("apply", "--yes", "--only", "index:public.by_phone");
    assert.match(only.stdout, /Brought in:\n.*phone.*needed by index:public\.by_phone/);
    assert.deepEqual(await columnsOf(url, "users"), ["id", "name", "phone"]);
    assert.equal((await run("apply", "--yes", "--only", "column:public.users.nope")).code, 1);
  });

  it("suggests a rename in the form that --rename takes", async () => {
    const { url, run } = await workspace(users() + ROWS, users().replace("name", "full_name"));
    const [, suggestion] = /--rename (\S+)/.exec((await run("status")).stdout);
    assert.equal((await run("apply", "--yes", "--rename", suggestion)).code, 0);
    assert.equal(await valueOf(url, "SELECT min(full_name) FROM users"), "Ada");
  });

  it("fills a required column with the user's expression", async () => {
    const { url, run } = await workspace(users() + ROWS, users("first boolean NOT NULL"));
    assert.match((await run("status")).stdout, /existing rows get .*--fill public\.users\.first=EXPRESSION/);
    assert.equal((await run("apply", "--yes", "--fill", "public.users.first=id = 1")).code, 0);
    assert.deepEqual(await valueOf(url, "SELECT array_agg(first ORDER BY id) FROM users"), [true, false]);
  });

  it("exits 3 with the count and a sample of conflicting rows, and sets them aside when told to", async () => {
    const { url, run } = await workspace(users() + ROWS, users("CHECK (id < 2)"));
    for (const result of [await run("apply"), await run("apply", "--yes")]) {
      assert.equal(result.code, 3);
      assert.match(result.stdout, /conflict: 1 row of users.*\n +id.*\n +2\b/);
      assert.match(result.stderr, /Nothing was changed.*--conflicts shelve/);
    }
    assert.equal((await run("apply", "--yes", "--conflicts", "shelve")).code, 0);
    assert.equal(await valueOf(url, "SELECT count(*)::int FROM users"), 1);
  });

  it("shows progress on long work, and Ctrl-C takes all of it back", async () => {
    const { url, root } = await workspace(users() + ROWS, users("slow text NOT NULL"));
    const fill = "public.users.slow=pg_sleep(100)::text";
    async function interruptOnceFilling() {
      while (!(await valueOf(url, "SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")));
      return "\x03";
    }
    const result = await onTerminal(
      root,
      ["apply", "--yes", "--fill", fill],
      [[/\[K[|/\\-] \w/, interruptOnceFilling]],
    );
    assert.equal(result.code, 1);
    assert.match(result.screen, /cancelled/i);
    assert.deepEqual(await columnsOf(url, "users"), ["id", "name"]);
  });
});

describe("undo and the shelf", () => {
  isolateEnvironment();

  async function withShelvedNames() {
    const space = await workspace(users() + ROWS, "CREATE TABLE users (id int PRIMARY KEY);");
    assert.equal((await space.run("apply", "--yes")).code, 0);
    return space;
  }

  it("undo asks, needs no model, and brings the data back", async () => {
    const { url, run } = await withShelvedNames();
    assert.equal((await run("undo")).code, 3);
    assert.equal((await lockstep(folderWith(), ["undo", "--yes", "--url", url])).code, 0);
    assert.equal(await valueOf(url, "SELECT min(name) FROM users"), "Ada");
    assert.match(
      (await lockstep(folderWith(), ["undo", "--yes", "--url", await createDatabase()])).stderr,
      /nothing to undo/,
    );
  });

  it("redo asks too, and log lists every operation for people and for programs", async () => {
    const { url, run } = await withShelvedNames();
    assert.match((await run("redo", "--yes")).stderr, /nothing to redo/);
    await run("undo", "--yes");
    assert.equal((await run("redo")).code, 3);
    assert.equal((await run("redo", "--yes")).code, 0);
    assert.deepEqual(await columnsOf(url, "users"), ["id"]);
    const { operations, bytes } = JSON.parse((await run("log", "--json")).stdout);
    assert.deepEqual(
      operations.map(({ kind, summary }) => `${kind}: ${summary}`),
      ["redo", "undo", "apply"].map((kind) => `${kind}: Remove column users.name`),
    );
    assert.deepEqual(Object.keys(operations[0]), ["id", "kind", "at", "branch", "summary"]);
    assert.ok(bytes > 0);
    assert.match(
      (await run("log")).stdout,
      /redo .* Remove column users.name\n.*undo .*\n.*apply .*\nThe log and the shelf take/,
    );
  });

  it("shelf list shows an item, and restore puts it back", async () => {
    const { url, run } = await withShelvedNames();
    assert.match(
      (await run("shelf", "list")).stdout,
      /^id +object +branch +date +rows +size.*\n.*public\.users\.name +- +\d{4}-\d\d-\d\d \d\d:\d\d +2 /,
    );
    await query(url, "ALTER TABLE users ADD name text");
    const [{ id }] = JSON.parse((await run("shelf", "list", "--json")).stdout).items;
    assert.equal((await run("shelf", "restore", id)).code, 0);
    assert.equal(await valueOf(url, "SELECT min(name) FROM users"), "Ada");
  });

  it("shelf discard deletes only what is named, and only when told twice", async () => {
    const { run } = await withShelvedNames();
    const refused = await Promise.all(
      [["--yes"], ["nope", "--yes"], ["users.name"]].map((args) => run("shelf", "discard", ...args)),
    );
    assert.deepEqual(
      refused.map(({ code }) => code),
      [1, 1, 3],
    );
    assert.match((await run("shelf", "discard", "users.name", "--yes")).stdout, /Discarded 1 item/);
    assert.match((await run("shelf", "list")).stdout, /empty/);
  });
});
