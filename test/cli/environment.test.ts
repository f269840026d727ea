import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { folderWith } from "../support/files";
import { query, sharedServer, valueOf } from "../support/postgres";
import { commit, git } from "../workspace/support";
import { columnsOf, lockstep, onTerminal, project } from "./support";

const USERS = "CREATE TABLE users (id int PRIMARY KEY);";

describe("what no branch has made", () => {
  it("stays, is named once, and goes when its id is given", async () => {
    const { run, sync, has, url } = await project(
      `CREATE EXTENSION citext; CREATE SCHEMA queue; CREATE TABLE queue.jobs (id int);
       CREATE TABLE events (day int) PARTITION BY LIST (day); CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1)`,
      { "schema.sql": `${USERS} CREATE TABLE events (day int) PARTITION BY LIST (day);` },
    );
    await sync();
    assert.deepEqual([await has("queue.jobs"), await has("events_1")], [true, true]);
    const notes = JSON.parse(await run(0, "status", "--json")).notes;
    assert.equal(notes.length, 1);
    for (const id of ["schema:queue", "extension:citext", "table:public.events_1"]) assert.match(notes[0], RegExp(id));
    await sync(undefined, "--only", "schema:queue");
    assert.deepEqual([await has("queue.jobs"), await valueOf(url, "SELECT 'A'::citext = 'a'")], [false, true]);
  });

  it("gives up a partition made at run time, and not its rows, when the table is no longer partitioned", async () => {
    const { sync, has, url } = await project(
      `CREATE TABLE events (day int) PARTITION BY LIST (day); CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1);
       INSERT INTO events VALUES (1)`,
      { "schema.sql": "CREATE TABLE events (day int);" },
    );
    await sync();
    assert.deepEqual([await has("events_1"), await valueOf(url, "SELECT day FROM events")], [false, 1]);
  });

  it("is told from what another branch has made, though Lockstep never saw that branch", async () => {
    const audit = "CREATE SCHEMA audit; CREATE TABLE audit.log (id int); CREATE TABLE notes (id int);";
    const { run } = await project(
      `${USERS} ${audit} CREATE TABLE sessions (id int)`,
      { "schema.sql": USERS },
      { audit: { "schema.sql": USERS + audit } },
    );
    assert.doesNotMatch(await run(2, "check"), /table sessions/);
    const { changes } = JSON.parse(await run(0, "status", "--json", "--only", "table:public.sessions"));
    assert.deepEqual(Object.fromEntries(changes.map(({ id, untracked }) => [id, untracked === true])), {
      "schema:audit": false,
      "table:audit.log": false,
      "table:public.notes": false,
      "table:public.sessions": true,
    });
  });

  it("includes a start-up script's grant, also when the table's other grants are applied by id", async () => {
    const { sync, url } = await project(
      `CREATE ROLE guest_reader; ${USERS} GRANT DELETE ON users TO guest_reader`,
      { "schema.sql": `${USERS} GRANT SELECT ON users TO guest_reader;` },
      { none: { "schema.sql": `${USERS} GRANT USAGE ON SCHEMA public TO guest_reader;` } },
    );
    const held = () =>
      valueOf(
        url,
        "SELECT array_agg(privilege_type::text ORDER BY privilege_type) FROM information_schema.table_privileges WHERE grantee = 'guest_reader'",
      );
    await sync(undefined, "--only", "table:public.users");
    assert.deepEqual(await held(), ["DELETE", "SELECT"]);
    await sync("none");
    assert.deepEqual(await held(), ["DELETE"]);
  });

  it("does not include the owner and the comment that a branch gave to public", async () => {
    const own = "ALTER SCHEMA public OWNER TO postgres; COMMENT ON SCHEMA public IS 'Ours';";
    const { sync, url } = await project("", { "schema.sql": USERS }, { own: { "schema.sql": USERS + own } });
    const state = () => query(url, "SELECT nspowner, obj_description(oid) FROM pg_namespace WHERE nspname = 'public'");
    const before = await state();
    await sync("own");
    assert.notDeepEqual(await state(), before);
    await sync("main");
    assert.deepEqual(await state(), before);
  });

  it("includes what a migration in Go has made, though its file is in git", async () => {
    const history = `CREATE TABLE goose_db_version (id serial, version_id bigint, is_applied bool, tstamp timestamp);
      INSERT INTO goose_db_version (version_id, is_applied) VALUES (0, true), (1, true), (2, true)`;
    const { sync, has } = await project(`${USERS} CREATE TABLE by_go (id int); ${history}`, {
      "migrations/1_a.sql": `-- +goose Up\n${USERS}`,
      "migrations/2_b.go": "tx.Exec(`CREATE TABLE by_go (id int)`)",
    });
    assert.match(await sync(), /does not read or run 2_b\.go/);
    assert.equal(await has("by_go"), true);
  });

  it("is no trouble after a very long reflog", async () => {
    const { sync, root, has } = await project("", { "schema.sql": USERS });
    const head = git(root, "rev-parse", "HEAD");
    const line = `${head} ${head} Test <test@example.invalid> 1700000000 +0000\tcheckout: moving from main to main\n`;
    appendFileSync(join(root, ".git/logs/HEAD"), line.repeat(10_000));
    await sync();
    assert.equal(await has("users"), true);
  });
});

describe("a model that uses the environment", () => {
  it("loads beside a stub of its extension, its tables and its functions, which keep their rows", async () => {
    const { sync, url } = await project(
      `CREATE EXTENSION citext; CREATE SCHEMA login; CREATE TABLE login.accounts (id serial PRIMARY KEY, name text UNIQUE);
       INSERT INTO login.accounts (name) VALUES ('ann'); CREATE FUNCTION login.me() RETURNS int LANGUAGE sql AS 'SELECT 1'`,
      {
        "migrations/1_a.up.sql": `CREATE TABLE pilots (id int DEFAULT login.me() REFERENCES login.accounts, mail citext);
          INSERT INTO login.accounts (name) VALUES ('bob') ON CONFLICT (name) DO NOTHING;`,
      },
    );
    await sync();
    assert.equal(await valueOf(url, "INSERT INTO pilots DEFAULT VALUES RETURNING id"), 1);
    assert.equal(await valueOf(url, "SELECT string_agg(name, ' ' ORDER BY id) FROM login.accounts"), "ann bob");
  });

  it("may refer to Prisma's external table, and to no other that its migrations do not make", async () => {
    const files = {
      "prisma/schema.prisma": `datasource db {\n provider = "postgresql"\n}
        model accounts {\n id Int @id\n pilots pilots[]\n}
        model pilots {\n id Int @id\n account accounts @relation(fields: [id], references: [id])\n}`,
      "prisma/migrations/1_a/migration.sql": `CREATE TABLE pilots (id int PRIMARY KEY REFERENCES accounts ON DELETE RESTRICT ON UPDATE CASCADE);`,
    };
    const { sync, run, url, root } = await project("CREATE TABLE accounts (id int PRIMARY KEY, secret text)", files);
    assert.match(await run(1, "check"), /relation "accounts" does not exist/);
    commit(root, { "prisma.config.ts": 'export default { tables: { external: ["public.accounts"] } }' });
    await sync();
    assert.deepEqual([await columnsOf(url, "accounts"), await columnsOf(url, "pilots")], [["id", "secret"], ["id"]]);
  });
});

describe("Flyway's settings", () => {
  const conf =
    "flyway.locations=filesystem:sql/common,filesystem:sql/pg\nflyway.table=steps\nflyway.placeholders.who=ann";

  it("give the locations, the table and the placeholders, and callbacks are part of the model", async () => {
    const { sync, url } = await project(
      "",
      {
        "flyway.conf": conf,
        "sql/common/beforeMigrate.sql": "CREATE SCHEMA IF NOT EXISTS shop;",
        "sql/common/V1__a.sql": "CREATE TABLE shop.users (name text);",
        "sql/pg/V2__b.sql": "INSERT INTO shop.users VALUES ('${who}');",
        "sql/h2/V2__b.sql": "not for this database",
        "sql/common/afterMigrate.sql": "CREATE OR REPLACE VIEW names AS SELECT name FROM shop.users;",
      },
      { more: { "sql/pg/V3__c.sql": "ALTER TABLE shop.users ADD age int;" } },
    );
    for (const branch of ["main", "more", "main"]) await sync(branch);
    assert.deepEqual(await query(url, "TABLE names"), [{ name: "ann" }]);
    assert.deepEqual(await query(url, "SELECT version FROM steps ORDER BY 1"), [{ version: "1" }, { version: "2" }]);
  });

  it("are asked for a placeholder that has no value", async () => {
    const { run, has } = await project("", { "sql/V1__a.sql": `${USERS}\nCOMMENT ON TABLE users IS '\${who}';` });
    assert.match(await run(1, "apply", "--yes"), /V1__a\.sql:2: .*\$\{who\} has no value[^]*flyway\.placeholders\.who/);
    assert.equal(await has("users"), false);
  });
});

describe("a connection", () => {
  it("searches every schema of its search_path", async () => {
    const { sync, url } = await project(
      "CREATE SCHEMA shop; CREATE EXTENSION citext",
      { "migrations/1_a.up.sql": "CREATE TABLE users (mail citext);" },
      {},
      (url) => `${url}?search_path=shop,public`,
    );
    await sync();
    assert.deepEqual(await columnsOf(url, "shop.users"), ["mail"]);
  });

  it("as the superuser leaves the database's owner able to do everything", async () => {
    const { sync, url, run } = await project(
      `CREATE ROLE guest_owner LOGIN CREATEDB;
       DO $$ BEGIN EXECUTE format('ALTER DATABASE %I OWNER TO guest_owner', current_database()); END $$;
       SET ROLE guest_owner; CREATE TABLE users (id int PRIMARY KEY, nick text); INSERT INTO users VALUES (1, 'ann')`,
      { "schema.sql": "CREATE TABLE users (id int PRIMARY KEY, nick text);" },
      { next: { "schema.sql": `${USERS} CREATE TABLE notes (id serial);` } },
    );
    await sync("next");
    const asOwner = url.replace("postgres@", "guest_owner@");
    assert.equal(await valueOf(asOwner, "INSERT INTO notes DEFAULT VALUES RETURNING id"), 1);
    await run(0, "undo", "--yes", "--url", asOwner);
    assert.equal(await valueOf(asOwner, "SELECT nick FROM users"), "ann");
  });
});

describe("a database that does not exist", () => {
  async function missing(name) {
    const server = await sharedServer();
    const root = folderWith({ ".env": `DATABASE_URL=${server.url(encodeURIComponent(name))}`, "schema.sql": USERS });
    const exists = () => valueOf(server.url(), "SELECT count(*) = 1 FROM pg_database WHERE datname = $1", [name]);
    return { root, exists };
  }

  it("is created by no look and by no apply that was not agreed to", async () => {
    const { root, exists } = await missing('new "shop"');
    for (const command of ["status", "check", "apply"]) {
      const { code, stderr } = await lockstep(root, [command]);
      assert.deepEqual(
        [code, /Create and build it with "lockstep apply"/.test(stderr), await exists()],
        [1, true, false],
      );
    }
    assert.equal((await lockstep(root, ["apply", "--yes"])).code, 0);
    assert.deepEqual([await exists(), (await lockstep(root, ["check"])).code], [true, 0]);
  });

  it("is built after one question on a terminal", async () => {
    const { root } = await missing("asked_once");
    const { code, screen } = await onTerminal(root, ["apply"], [[/Create it, and build it/, "y\n"]]);
    assert.equal(code, 0, screen);
    assert.match(screen, /Applied 1 change/);
  });
});
