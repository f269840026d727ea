import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, statSync } from "node:fs";
import { join } from "node:path";
import { query } from "../support/postgres";

/** Gives a test's server a certificate of its own making, and restarts it. */
export async function turnOnTls(server) {
  const { uid, gid } = statSync(server.data);
  const request = "req -new -x509 -nodes -subj /CN=localhost -keyout server.key -out server.crt";
  execFileSync("openssl", request.split(" "), { cwd: server.data, stdio: "pipe" });
  chownSync(join(server.data, "server.key"), uid, gid);
  chmodSync(join(server.data, "server.key"), 0o600);
  await query(server.url(), "ALTER SYSTEM SET ssl = on");
  server.stop();
  server.start();
}
