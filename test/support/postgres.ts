import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Client } from "pg";
import { fastFolder, startPostgres } from "../../scripts/postgres.mjs";

/** The programs of an installed PostgreSQL to test against, in place of an embedded one. It brings pg_dump. */
export const INSTALLED_BIN = process.env.LOCKSTEP_TEST_POSTGRES_BIN;
const versionIn = (bin) =>
  parseInt(/\d+/.exec(execFileSync(join(bin, "initdb"), ["--version"], { encoding: "utf8" }))[0]);
/** The major version that a run tests against. */
export const VERSION = INSTALLED_BIN ? versionIn(INSTALLED_BIN) : Number(process.env.LOCKSTEP_TEST_POSTGRES ?? 19);

// Tests never touch the user's own cache, consents or database.
const home = mkdtempSync(join(fastFolder(), "lockstep-home-"));
process.env.LOCKSTEP_HOME = home;
delete process.env.DATABASE_URL;
process.on("exit", () => rmSync(home, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

const LEAN = {
  full_page_writes: "off",
  synchronous_commit: "off",
  autovacuum: "off",
  jit: "off",
  shared_buffers: "32MB",
  max_wal_size: "200MB",
};

let shared;
/** The server that all tests of a run share. A test that stops a server starts its own with `startPostgres`. */
export function sharedServer() {
  return (shared ??= startPostgres({ version: VERSION, bin: INSTALLED_BIN, settings: LEAN, below: fastFolder() }));
}

/** Runs SQL on a connection of its own and returns the rows of the last statement. */
export async function query(url, sql, values?) {
  const client = new Client(url);
  await client.connect();
  try {
    return [await client.query(sql, values)].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

/** The first column of the first row. */
export async function valueOf(url, sql, values?) {
  return Object.values((await query(url, sql, values))[0])[0];
}

let count = 0;
/** Makes a database on the shared server, runs `sql` in it and returns its URL. */
export async function createDatabase(sql = "") {
  const server = await sharedServer();
  const name = `test_${++count}`;
  await query(server.url(), `CREATE DATABASE ${name}`);
  if (sql) await query(server.url(name), sql);
  return server.url(name);
}

export async function dropDatabase(url) {
  await query((await sharedServer()).url(), `DROP DATABASE ${new URL(url).pathname.slice(1)} WITH (FORCE)`);
}
