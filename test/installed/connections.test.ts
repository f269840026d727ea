// These need the machine's own PgBouncer and OpenSSL.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pgBouncer } from "../../scripts/installed-postgres.mjs";
import { freePort, startPostgres } from "../../scripts/postgres.mjs";
import { lockstep } from "../cli/support";
import { until } from "../model/support";
import { folderWith } from "../support/files";
import { INSTALLED_BIN, query, valueOf } from "../support/postgres";
import { turnOnTls } from "./tls";

describe("connections, as psql makes them", () => {
  let server;
  beforeEach(async () => (server = await startPostgres({ bin: INSTALLED_BIN })));
  afterEach(() => server.destroy());
  const run = (url, ...args) =>
    lockstep(folderWith({ "schema.sql": "CREATE TABLE users (id int);" }), [...args, "--url", url]);

  it("use TLS where the server insists on it, and check the certificate only when asked to", async () => {
    await turnOnTls(server);
    writeFileSync(join(server.data, "pg_hba.conf"), "hostssl all all 127.0.0.1/32 trust\n");
    server.stop();
    server.start();
    assert.equal((await run(server.url(), "apply", "--yes")).code, 0);
    const codes = {};
    for (const mode of ["no-verify", "require", "verify-full", "disable"])
      codes[mode] = (await run(`${server.url()}?sslmode=${mode}`, "check")).code;
    assert.deepEqual(codes, { "no-verify": 0, require: 0, "verify-full": 1, disable: 1 });
  });

  it("leave no setting, lock or prepared statement on a pooled connection", async () => {
    const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), "lockstep-pooler-"))];
    chmodSync(folder, 0o755);
    writeFileSync(
      join(folder, "pooler.ini"),
      `[databases]\n* = host=127.0.0.1 port=${server.port} user=postgres\n[pgbouncer]\nlisten_addr = 127.0.0.1\n` +
        `listen_port = ${port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n`,
    );
    const { uid, gid } = statSync(server.data);
    const pooler = spawn(pgBouncer(), [join(folder, "pooler.ini")], { uid, gid, stdio: "ignore" });
    try {
      const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
      await until(() => query(url, "SELECT").catch(() => pooler.exitCode !== null));
      const left = `SELECT array(SELECT name::text FROM pg_settings WHERE source = 'session' AND name <> 'application_name'
        UNION ALL SELECT name FROM pg_prepared_statements UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory'
        UNION ALL SELECT relname FROM pg_class WHERE relpersistence = 't')`;
      const before = await valueOf(url, left);
      for (const [code, ...args] of [
        [2, "check"],
        [0, "status"],
        [0, "apply", "--yes"],
      ]) {
        const result = await run(url, ...args);
        assert.equal(result.code, code, result.stderr);
        assert.deepEqual(await valueOf(url, left), before, args.join(" "));
      }
      assert.deepEqual(await query(url, "TABLE users"), []);
      const model = { command: "echo 'CREATE TABLE users (id int);'" };
      const withCommand = (settings) =>
        lockstep(folderWith({ "lockstep.json": JSON.stringify({ url, model, ...settings }) }), [
          "check",
          "--allow-command",
        ]);
      assert.match((await withCommand({})).stderr, /Behind a pooler, nothing would keep/);
      assert.equal((await withCommand({ scratchUrl: server.url() })).code, 0);
      await query(url, "ALTER TABLE users ADD PRIMARY KEY (id), ADD nick text; INSERT INTO users VALUES (1, 'Wren')");
      const keyed = (more) => folderWith({ "schema.sql": `CREATE TABLE users (id int PRIMARY KEY${more});` });
      for (const [more, said, ...args] of [
        [", nick int", /users\.nick/, "apply", "--yes", "--take-over"],
        [", nick int", /users\.nick/, "shelf", "list"],
        [", nick int", /1,Wren/, "shelf", "show", "users.nick", "--csv"],
        [", nick text", /Restored 1 value/, "apply", "--yes", "--take-over"],
      ]) {
        const { stdout, stderr } = await lockstep(keyed(more), [...args, "--url", url]);
        assert.match(stdout, said, stderr);
        assert.deepEqual(await valueOf(url, left), before, args.join(" "));
      }
      await query(url, "DROP TABLE users; CREATE TABLE users (id int)");
      const forked = await run(url, "fork", "--yes", "--name", "pooled");
      assert.equal(forked.code, 0, forked.stderr);
      assert.deepEqual([await valueOf(url, left), await query(server.url("pooled"), "TABLE users")], [before, []]);
    } finally {
      pooler.kill();
      rmSync(folder, { recursive: true });
    }
  });
});
