// These need the machine's own PgBouncer and OpenSSL.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { chmodSync, chownSync, mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pgBouncer } from "../../scripts/installed-postgres.mjs";
import { freePort, startPostgres } from "../../scripts/postgres.mjs";
import { lockstep } from "../cli/support";
import { until } from "../model/support";
import { folderWith } from "../support/files";
import { INSTALLED_BIN, query, valueOf } from "../support/postgres";

describe("connections, as psql makes them", () => {
  let server;
  beforeEach(async () => (server = await startPostgres({ bin: INSTALLED_BIN })));
  afterEach(() => server.destroy());
  const run = (url, ...args) =>
    lockstep(folderWith({ "schema.sql": "CREATE TABLE users (id int);" }), [...args, "--url", url]);

  it("use TLS where the server insists on it, and check the certificate only when asked to", async () => {
    const { uid, gid } = statSync(server.data);
    const request = "req -new -x509 -nodes -subj /CN=localhost -keyout server.key -out server.crt";
    execFileSync("openssl", request.split(" "), { cwd: server.data, stdio: "pipe" });
    chownSync(join(server.data, "server.key"), uid, gid);
    chmodSync(join(server.data, "server.key"), 0o600);
    await query(server.url(), "ALTER SYSTEM SET ssl = on");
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
        UNION ALL SELECT name FROM pg_prepared_statements UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory')`;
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
      const forked = await run(url, "fork", "--yes", "--name", "pooled");
      assert.equal(forked.code, 0, forked.stderr);
      assert.deepEqual([await valueOf(url, left), await query(server.url("pooled"), "TABLE users")], [before, []]);
    } finally {
      pooler.kill();
      rmSync(folder, { recursive: true });
    }
  });
});
