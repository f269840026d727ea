import assert from "node:assert/strict";
import { chmodSync, existsSync, mkdtempSync, rmSync, symlinkSync, truncateSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseScript } from "../../src/model/sql/script";
import { folderWith } from "../support/files";
import { createDatabase, query, valueOf } from "../support/postgres";
import { build, buildSql, emptyDatabase, idsOf, problemOf, projectWith } from "./support";

describe("screening a model's SQL", () => {
  // The server's user can write here, so a file that is missing was not merely refused by the system.
  const folder = mkdtempSync(join(tmpdir(), "lockstep-outside-"));
  const file = join(folder, "written");
  before(() => chmodSync(folder, 0o777));
  after(() => rmSync(folder, { recursive: true }));

  for (const sql of [
    "\\connect postgres",
    `\\! touch ${file}`,
    `\\set x \`touch ${file}\``,
    `\\copy t TO '${file}'`,
    `SELECT 1 \\g ${file}`,
    `COPY t TO '${file}'`,
    `COPY t FROM PROGRAM 'touch ${file}'`,
    "ALTER SYSTEM SET work_mem = '5MB'",
    "PREPARE TRANSACTION 'left'",
    `SELECT lo_export(lo_create(0), '${file}')`,
    `DO $$ BEGIN COPY t TO '${file}'; END $$`,
    `DO $$ BEGIN EXECUTE 'CO' || 'PY t TO ''${file}'''; END $$`,
    `CREATE FUNCTION f() RETURNS void LANGUAGE sql AS $$ COPY t TO '${file}' $$; SELECT f()`,
    `CREATE PROCEDURE p(s text) LANGUAGE plpgsql AS 'BEGIN EXECUTE s; END'; CALL p($$COPY t TO '${file}'$$)`,
    "DO $$ BEGIN EXECUTE 'CREATE RO' || 'LE sneaked'; END $$",
    "UPDATE pg_database SET datconnlimit = 7 WHERE datname = 'template1'",
  ]) {
    it(`refuses ${sql.replace(file, "FILE")} with its line`, async () => {
      const problem = await problemOf(buildSql(`CREATE TABLE t (a text);\n${sql}`));
      assert.match(problem.message, /reaches outside the scratch database/);
      assert.equal(problem.location.line, 2);
      assert.equal(existsSync(file), false);
      const traces = `SELECT FROM pg_roles WHERE rolname ~ '^(sneaked|lockstep_)'
                      UNION ALL SELECT FROM pg_database WHERE datconnlimit = 7`;
      assert.deepEqual(await query(await emptyDatabase(), traces), []);
    });
  }

  it("skips what dumps say of databases, roles and subscriptions, with a note", async () => {
    const url = await createDatabase();
    const name = new URL(url).pathname.slice(1);
    const model = await buildSql(
      `DROP DATABASE ${name} WITH (FORCE); ALTER DATABASE ${name} RENAME TO other; COMMENT ON DATABASE ${name} IS 'x';
       REVOKE ALL ON DATABASE ${name} FROM PUBLIC; ALTER ROLE postgres SET work_mem = '5MB';
       CREATE SUBSCRIPTION s CONNECTION '' PUBLICATION p WITH (connect = false); CREATE TABLE t ()`,
      { url },
    );
    assert.deepEqual(idsOf(model, "table"), ["public.t"]);
    assert.match(model.notes.join("\n"), /databases.*schema\.sql:1.*\n.*roles.*\n.*subscriptions.*schema\.sql:3/);
    assert.equal(await valueOf(url, "SELECT datacl FROM pg_database WHERE datname = current_database()"), null);
  });

  it("lets ordinary dynamic SQL through, and functions that are defined but not called", async () => {
    const model = await buildSql(`
      DO $$ BEGIN FOR n IN 1..2 LOOP EXECUTE format('CREATE TABLE t%s ()', n); END LOOP; END $$;
      CREATE FUNCTION export() RETURNS void LANGUAGE sql AS $$ COPY t1 TO '${file}' $$;
      CREATE VIEW stop AS SELECT pg_cancel_backend(0)`);
    assert.deepEqual(idsOf(model, "table"), ["public.t1", "public.t2"]);
    assert.equal(existsSync(file), false);
  });

  it("refuses to use a foreign table", async () => {
    const sql =
      "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; CREATE FOREIGN TABLE f () SERVER s;";
    assert.match(
      (await problemOf(buildSql(`${sql} DELETE FROM f`))).message,
      /foreign table public\.f reaches outside/,
    );
  });

  it("refuses the setting that would make the server split statements differently", async () => {
    assert.match((await problemOf(buildSql("SET standard_conforming_strings = off"))).message, /standard_conforming/);
  });

  it("refuses an include from outside the workspace, also through a link", async () => {
    const outside = join(folderWith({ "secret.sql": "CREATE TABLE secret ()" }), "secret.sql");
    const linked = await projectWith({ "schema.sql": "\\ir link.sql" });
    symlinkSync(outside, join(linked.root, "link.sql"));
    for (const project of [linked, await projectWith({ "schema.sql": `\\i ${outside}` })]) {
      assert.match((await problemOf(build(project))).message, /outside the workspace/);
    }
  });

  it("turns the rows of COPY into an INSERT that stores the same", async () => {
    const text = `COPY t (a, b) FROM stdin;\nx\\ty\\\\\t\\N\nit's\t\\303\\251\n\\.
      COPY t FROM stdin WITH (FORMAT csv, HEADER);\na,b\n"1,""2""\n3",\n"",z\n\\.`;
    const { statements } = await parseScript({ text, file: "rows.sql" }, folder);
    const url = await createDatabase(
      ["CREATE TABLE t (a text, b text)", ...statements.map(({ text }) => text)].join(";"),
    );
    assert.deepEqual((await query(url, "TABLE t")).map(Object.values), [
      ["x\ty\\", null],
      ["it's", "é"],
      ['1,"2"\n3', null],
      ["", "z"],
    ]);
  });
});

describe("the limits on a model", () => {
  it("refuses a file that is too large", async () => {
    const project = await projectWith({ "schema.sql": "" });
    truncateSync(project.model.path, 33 * 1024 * 1024);
    assert.match((await problemOf(build(project))).message, /limit of 32 MB/);
  });

  it("refuses includes that go in a circle or too deep", async () => {
    assert.match((await problemOf(buildSql("\\ir schema.sql"))).message, /includes itself/);
    const chain = Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`${n}.sql`, `\\ir ${n + 1}.sql`]));
    assert.match((await problemOf(build(await projectWith(chain, "0.sql")))).message, /limit of 32/);
  });

  it("gives up on a load that takes too long, whatever the model sets", async () => {
    process.env.LOCKSTEP_LOAD_TIMEOUT = "0.5";
    const loading = buildSql("SET statement_timeout = 0; SELECT pg_sleep(600)");
    const problem = await problemOf(loading).finally(() => delete process.env.LOCKSTEP_LOAD_TIMEOUT);
    assert.match(problem.message, /limit of 0.5 s/);
  });

  it("names a pg_dump archive", async () => {
    assert.match((await problemOf(buildSql("PGDMP\x01\x0e\0\x04"))).cure, /pg_restore/);
  });
});
