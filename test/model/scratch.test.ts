import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { startPostgres } from "../../scripts/postgres.mjs";
import { createDatabase, query, sharedServer, valueOf, VERSION } from "../support/postgres";
import { build, buildSql, emptyDatabase, idsOf, problemOf, projectWith, scratchDatabases, until } from "./support";

const SLOW = "SELECT pg_sleep(600)";
const isSleeping = (url) => valueOf(url, "SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'");

describe("scratch databases", () => {
  it("are dropped when a load is cancelled", async () => {
    const project = await projectWith({ "schema.sql": SLOW });
    const controller = new AbortController();
    const outcome = problemOf(build(project, { signal: controller.signal }));
    await until(() => isSleeping(project.database.url));
    controller.abort();
    assert.equal((await outcome).code, "cancelled");
    assert.deepEqual(await scratchDatabases(project.database.url), []);
  });

  it("are left alone while another process uses them, and cleared after it is killed", async () => {
    const project = await projectWith({ "schema.sql": SLOW }, undefined, { url: await createDatabase() });
    const { url } = project.database;
    const script = `require("./test/model/support.ts").build(${JSON.stringify(project)})`;
    const other = spawn(process.execPath, ["--import=tsx", "-e", script], { stdio: "inherit" });
    try {
      await until(() => isSleeping(url));
      await buildSql("CREATE TABLE first ()");
      assert.equal((await scratchDatabases(url)).length, 1);
    } finally {
      other.kill("SIGKILL");
      await once(other, "exit");
    }
    await until(() => valueOf(url, "SELECT count(*) = 0 FROM pg_locks WHERE locktype = 'advisory'"));
    await buildSql("CREATE TABLE second ()");
    assert.deepEqual(await scratchDatabases(url), []);
  });

  it("are told by their mark, not by their name", async () => {
    const url = await emptyDatabase();
    const name = "lockstep_scratch_0123456789abcdef";
    await query(url, `CREATE DATABASE ${name}`);
    await buildSql("CREATE TABLE t ()");
    assert.deepEqual(await scratchDatabases(url), [name]);
    await query(url, `DROP DATABASE ${name}`);
  });

  it("are never the live database, even if scratchUrl names it", async () => {
    const url = await createDatabase("CREATE TABLE kept (); INSERT INTO kept DEFAULT VALUES");
    const name = new URL(url).pathname.slice(1);
    const model = await buildSql("DROP TABLE kept; CREATE TABLE other ()", {
      url,
      scratchUrl: `${url}?dbname=${name}&database=${name}`,
    });
    assert.deepEqual(idsOf(model, "table"), ["public.other"]);
    assert.deepEqual(await query(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"), [
      { tablename: "kept" },
    ]);
  });

  describe("for a role that is no superuser", () => {
    let plain, creator;
    before(async () => {
      const server = await sharedServer();
      await query(server.url(), "CREATE ROLE scratch_plain LOGIN; CREATE ROLE scratch_creator LOGIN CREATEDB");
      [plain, creator] = ["scratch_plain", "scratch_creator"].map((role) => server.url("postgres", role));
    });

    it("work with CREATEDB, also for a dump that gives its tables away", async () => {
      const sql = "CREATE TABLE t (); ALTER TABLE t OWNER TO postgres; COMMENT ON EXTENSION plpgsql IS 'x'";
      assert.deepEqual(idsOf(await buildSql(sql, { url: creator }), "table"), ["public.t"]);
      assert.deepEqual(await scratchDatabases(creator), []);
    });

    it("name the cure without it", async () => {
      const problem = await problemOf(buildSql("", { url: plain }));
      assert.equal(problem.code, "permission");
      assert.match(problem.cure, /ALTER ROLE scratch_plain CREATEDB.*scratchUrl/);
    });

    it("can be on another server of the same major version, and of no other", async function () {
      this.timeout(600_000);
      const same = await startPostgres({ version: VERSION });
      const other = await startPostgres({ version: VERSION === 14 ? 19 : 14 });
      try {
        assert.deepEqual(idsOf(await buildSql("CREATE TABLE t ()", { url: plain, scratchUrl: same.url() }), "table"), [
          "public.t",
        ]);
        const problem = await problemOf(buildSql("", { url: plain, scratchUrl: other.url() }));
        assert.match(problem.cure, new RegExp(`major version ${VERSION}`));
      } finally {
        same.destroy();
        other.destroy();
      }
    });
  });

  it("report a connection that is lost as that, and not as a fault of the model", async () => {
    const url = await emptyDatabase();
    const outcome = problemOf(buildSql(SLOW));
    await until(() => isSleeping(url));
    await query(url, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
    assert.equal((await outcome).code, "unreachable");
  });

  it("take a model with more objects than one transaction can lock", async () => {
    const server = await startPostgres({
      version: VERSION,
      settings: { max_locks_per_transaction: 10, max_connections: 10 },
    });
    const sql = Array.from(
      { length: 300 },
      (_, n) => `CREATE TABLE t${n} (id serial PRIMARY KEY, a text UNIQUE);`,
    ).join("");
    const model = await buildSql(sql, { url: server.url() }).finally(server.destroy);
    assert.equal(idsOf(model, "table").length, 300);
  });
});
