import assert from "node:assert/strict";
import { join } from "node:path";
import { createDatabase, query, sharedServer, valueOf } from "../support/postgres";
import {
  build,
  buildSql,
  contentOf,
  emptyDatabase,
  idsOf,
  objectOf,
  problemOf,
  projectWith,
  scratchDatabases,
} from "./support";

const CLEAN = `CREATE TABLE café (price text DEFAULT '5 €');
CREATE FUNCTION greet() RETURNS text LANGUAGE sql AS $$
  SELECT 'a; b'
$$;
`;

describe("an SQL model", () => {
  it("may nest 1,000 parentheses deep, and no deeper", async () => {
    const nested = (depth) =>
      `CREATE TABLE wells (id int);\nCREATE VIEW deep AS SELECT ${"(".repeat(depth)}1${")".repeat(depth)} AS n;`;
    assert.deepEqual(idsOf(await buildSql(nested(1000)), "view"), ["public.deep"]);
    const { code, message, location } = await problemOf(buildSql(nested(1001)));
    assert.deepEqual([code, location.line], ["model", 2]);
    assert.match(message, /nested more than 1,000 levels/);
  });

  it("is built in a scratch database, which is dropped, and never in the live one", async () => {
    const url = await createDatabase("CREATE TABLE users (id int); INSERT INTO users VALUES (1)");
    const model = await buildSql("DROP TABLE users;\nCREATE TABLE users (\n  id int,\n  phone text\n);", { url });
    assert.deepEqual(idsOf(model, "column"), ["public.users.id", "public.users.phone"]);
    assert.equal(await valueOf(url, "SELECT count(*)::int FROM users"), 1);
    assert.deepEqual(await scratchDatabases(url), []);
    assert.equal(model.locations["public.users"].line, 2);
    assert.deepEqual(
      [model.locations["public.users.phone"].line, model.locations["public.users.phone"].column],
      [4, 3],
    );
  });

  it("is empty if its file is, and an error if its file is missing or its folder has no SQL", async () => {
    assert.deepEqual(idsOf(await buildSql(""), "table"), []);
    assert.equal((await problemOf(build(await projectWith({})))).code, "no-model");
    assert.equal((await problemOf(build(await projectWith({ "db/notes.txt": "" }, "db")))).code, "no-model");
  });

  for (const [what, sql, line, column, message] of [
    ["a syntax error", "CREATE TABLE a ();\nCREATE TABLE b (\n  x text DEFAULT '😀' oops);", 3, 23, /syntax error/],
    [
      "an unknown type",
      "SELECT 1; /* 😀 */ CREATE TABLE b (x text DEFAULT '😀', y nope);",
      1,
      59,
      /"nope" does not exist/,
    ],
    ["a missing table", "CREATE TABLE b (\n  x int REFERENCES gone);", 2, 20, /"gone" does not exist/],
    ["an open quote", "CREATE TABLE a ();\n  SELECT 'x;", 2, 10, /never closed/],
    ["a missing semicolon", "CREATE TABLE a ()\nCREATE TABLE b ();", 2, 1, /syntax error/],
    ["the cause and not what follows from it", "CREATE VIEW v AS TABLE t;\nCREATE TABLE t (x nope);", 2, 19, /"nope"/],
    [
      "a typo in a function",
      "CREATE FUNCTION f() RETURNS int LANGUAGE sql AS $$\nSELECT 1 FROM gone $$",
      2,
      15,
      /"gone"/,
    ],
    ["a DROP of nothing", "CREATE TABLE a ();\nDROP TABLE typo;", 2, 12, /"typo"/],
    ["conflict markers", "CREATE TABLE a (\n<<<<<<< HEAD\nx int\n=======\n>>>>>>> b\n);", 2, 1, /conflict markers/],
  ] as const) {
    it(`reports ${what} at its file, line and column`, async () => {
      const project = await projectWith({ "schema.sql": sql });
      const problem = await problemOf(build(project));
      assert.match(problem.message, message);
      assert.deepEqual(problem.location, { file: join(project.root, "schema.sql"), line, column });
    });
  }

  it("names spaces that cannot be seen", async () => {
    assert.match((await problemOf(buildSql("CREATE\u00a0TABLE t ()"))).cure, /non-breaking/);
  });

  it("gets the live database's encoding, search path and date style", async () => {
    const server = await sharedServer();
    await query(server.url(), "CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1'");
    const url = server.url("latin");
    await query(
      url,
      "CREATE SCHEMA app; ALTER DATABASE latin SET search_path = app, public; ALTER DATABASE latin SET datestyle = dmy",
    );
    const model = await buildSql(
      `CREATE TABLE t (d date DEFAULT '01/02/2024');
       DO $$ BEGIN EXECUTE format('COMMENT ON TABLE t IS %L', current_setting('server_encoding')); END $$`,
      { url },
    );
    assert.equal(objectOf(model, "table:app.t").comment, "LATIN1");
    assert.match(objectOf(model, "default:app.t.d").expression, /2024-02-01/);
  });

  describe("as people save it", () => {
    const utf16 = Buffer.from(`\uFEFF${CLEAN}`, "utf16le");
    for (const [form, content] of Object.entries({
      "a byte-order mark": `\uFEFF${CLEAN}`,
      "UTF-16": utf16,
      "big-endian UTF-16": Buffer.from(utf16).swap16(),
      CRLF: CLEAN.replaceAll("\n", "\r\n"),
      "a transaction that is rolled back": `BEGIN; CREATE TABLE no (); ROLLBACK; BEGIN; ${CLEAN} COMMIT;`,
      "psql variables": `\\set ON_ERROR_STOP on\n\\set price '5 €'\n\\echo hi\n${CLEAN.replace("'5 €'", ":'price'")}`,
      "all that a newer pg_dump --clean --create writes": `\\restrict abc
        SET transaction_timeout = 0; SET setting_of_the_future = 0; SET client_encoding = 'LATIN1';
        DROP DATABASE app; CREATE DATABASE app; ALTER DATABASE app OWNER TO nobody_here;
        \\connect app
        ALTER TABLE ONLY public.café DROP CONSTRAINT gone; DROP TABLE public.café; DROP EXTENSION citext;
        CREATE SCHEMA public; ${CLEAN}
        SELECT pg_catalog.set_config('search_path', '', false);
        ALTER TABLE public.café OWNER TO nobody_here; GRANT ALL ON public.café TO nobody_here;
        COPY public.café (price) FROM stdin;\nit's; \\N\n\\.\n\\unrestrict abc`,
    })) {
      it(`gives the same schema with ${form}`, async () => {
        assert.deepEqual(contentOf(await buildSql(content)), contentOf(await buildSql(CLEAN)));
      });
    }

    for (const [form, content] of Object.entries({
      "UTF-16 without a mark": utf16.subarray(2),
      "Windows-1252": Buffer.from(CLEAN.replace("€", "\x80"), "latin1"),
    })) {
      it(`names the file, and does not guess, with ${form}`, async () => {
        const { message, cure } = await problemOf(buildSql(content));
        assert.match(message, /schema\.sql is not plain text in UTF-8: line \d/);
        assert.equal(cure, "Save it as UTF-8.");
      });
    }

    it("keeps a replacement character that the author wrote", async () => {
      const model = await buildSql("CREATE TABLE t (); COMMENT ON TABLE t IS '\uFFFD'");
      assert.equal(objectOf(model, "table:public.t").comment, "\uFFFD");
    });

    it("follows \\i from the project and \\ir from the file, and runs an included file of a folder once", async () => {
      const files = {
        "db/main.sql": "\\i db/parts/a.sql",
        "db/parts/a.sql": "CREATE TABLE a ();\n\\ir 'b c.sql'",
        "db/parts/b c.sql": "CREATE TABLE b ();",
      };
      for (const path of ["db/main.sql", "db"]) {
        assert.deepEqual(idsOf(await build(await projectWith(files, path)), "table"), ["public.a", "public.b"]);
      }
    });

    it("splits around bodies, rules, comments and escapes, and runs what no transaction allows", async () => {
      const model = await buildSql(`
        CREATE TYPE mood AS ENUM ('ok'); ALTER TYPE mood ADD VALUE 'new';
        CREATE TABLE t (m mood DEFAULT 'new', "a;b" text DEFAULT E'\\';' /* ; /* ; */ ; */);
        CREATE INDEX CONCURRENTLY i ON t (m); VACUUM t;
        CREATE FUNCTION f() RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT 2; END;
        CREATE RULE r AS ON UPDATE TO t DO ALSO (NOTIFY a; NOTIFY b);
        DO $$ BEGIN CREATE TABLE u (); COMMIT; END $$`);
      assert.deepEqual(idsOf(model, "table"), ["public.t", "public.u"]);
      assert.deepEqual([idsOf(model, "index"), idsOf(model, "function")], [["public.i"], ["public.f()"]]);
    });
  });

  describe("in any order", () => {
    const STATEMENTS = [
      "CREATE SCHEMA app",
      "CREATE TYPE app.state AS ENUM ('a')",
      "CREATE TABLE app.users (id int, state app.state)",
      "ALTER TABLE app.users ADD PRIMARY KEY (id)",
      "CREATE TABLE posts (author int REFERENCES app.users)",
      "CREATE INDEX by_author ON posts (author)",
      "CREATE FUNCTION total() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM posts'",
      "CREATE VIEW totals AS SELECT total()",
      "COMMENT ON VIEW totals IS 'x'",
    ];

    it("loads statements and files that use what comes later", async () => {
      const expected = contentOf(await buildSql(STATEMENTS.join(";")));
      assert.deepEqual(contentOf(await buildSql(STATEMENTS.toReversed().join(";"))), expected);
      const files = Object.fromEntries(STATEMENTS.map((sql, index) => [`db/${"zebracomf"[index]}.sql`, sql]));
      assert.deepEqual(contentOf(await build(await projectWith(files, "db"))), expected);
    });

    it("loses nothing in a long file, part of which runs while the rest is parsed", async () => {
      const tables = Array.from(
        { length: 350 },
        (_, n) => `CREATE VIEW v${n} AS ${n === 250 ? "TABLE late" : "SELECT"};`,
      );
      const model = await buildSql(
        `CREATE SCHEMA app; SET search_path = app; ${tables.join("")} CREATE VIEW late AS SELECT`,
      );
      assert.equal(idsOf(model, "view").filter((name) => name.startsWith("app.")).length, 351);
    });

    it("keeps a late statement's search path, and the last definition of a view", async () => {
      const model = await buildSql(`
        CREATE SCHEMA app; SET search_path = app; CREATE TABLE t (s public.state); RESET search_path;
        CREATE OR REPLACE VIEW v AS SELECT 1 AS n FROM app.t; CREATE OR REPLACE VIEW v AS SELECT 2 AS n;
        GRANT SELECT ON ALL TABLES IN SCHEMA app TO PUBLIC;
        CREATE TYPE state AS ENUM ()`);
      assert.match(JSON.stringify(objectOf(model, "view:public.v")), /SELECT 2/);
      assert.match(JSON.stringify(objectOf(model, "table:app.t").grants), /PUBLIC/);
    });

    it("loads tables that refer to each other, and a function and a table that need each other", async () => {
      const model = await buildSql(`
        CREATE TABLE a (id int PRIMARY KEY, b int REFERENCES b ON DELETE CASCADE DEFERRABLE NOT NULL);
        CREATE TABLE b (id int PRIMARY KEY, a int, CONSTRAINT back FOREIGN KEY (a) REFERENCES a (id), c int);
        CREATE FUNCTION next_n() RETURNS int LANGUAGE sql AS 'SELECT max(n) FROM c';
        CREATE TABLE c (n int DEFAULT next_n())`);
      assert.deepEqual(idsOf(model, "foreign-key"), ["public.a.a_b_fkey", "public.b.back"]);
      assert.match(objectOf(model, "foreign-key:public.a.a_b_fkey").definition, /CASCADE DEFERRABLE/);
      assert.ok(objectOf(model, "default:public.c.n"));
    });
  });

  describe("and roles", () => {
    before(async () => query(await emptyDatabase(), "CREATE ROLE model_reader; CREATE ROLE model_owner"));

    it("grants to the roles that exist, names the others, and creates none", async () => {
      const model = await buildSql(`
        CREATE ROLE ghost;
        DO $$ BEGIN
          IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'phantom') THEN CREATE ROLE phantom; END IF;
          EXECUTE format('ALTER DATABASE %I SET work_mem = 100', current_database());
          CREATE TABLE "é" (id int);
          GRANT INSERT ON "é" TO phantom;
        END $$;
        CREATE SCHEMA AUTHORIZATION ghost;
        GRANT SELECT ON "é" TO ghost, model_reader, "Other Ghost";
        ALTER TABLE "é" OWNER TO model_owner;
        ALTER DEFAULT PRIVILEGES FOR ROLE ghost GRANT SELECT ON TABLES TO PUBLIC;
        CREATE POLICY p ON "é" TO ghost USING (true); COMMENT ON POLICY p ON "é" IS 'x'`);
      assert.deepEqual(model.roles, ["model_reader"]);
      assert.match(JSON.stringify(objectOf(model, 'table:public."é"').grants), /model_reader/);
      assert.ok(objectOf(model, "schema:ghost"));
      assert.match(model.notes.join("\n"), /roles.*schema\.sql:2[^]*Other Ghost, ghost, phantom/);
      assert.deepEqual(
        await query(await emptyDatabase(), "SELECT FROM pg_roles WHERE rolname IN ('ghost', 'phantom')"),
        [],
      );
    });

    it("mentions a role that only has rights revoked", async () => {
      assert.deepEqual((await buildSql("CREATE TABLE t (); REVOKE ALL ON t FROM model_reader")).roles, [
        "model_reader",
      ]);
    });
  });
});
