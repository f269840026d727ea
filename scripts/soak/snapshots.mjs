// Kills saves and restores of snapshots. The database must be wholly before or after, and what is listed must restore.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { ROOT } from "../root.mjs";

const SCHEMA = `CREATE TABLE shelves (id int PRIMARY KEY, edition int);
  CREATE TABLE books (id serial PRIMARY KEY, shelf int REFERENCES shelves, edition int, title text);`;
const BOOKS = 20_000;
const ROWS = `INSERT INTO shelves VALUES (1, 0); INSERT INTO books (shelf, edition, title) SELECT 1, 0, md5(n::text) FROM generate_series(1, ${BOOKS}) n`;
const EDITION = `SELECT CASE WHEN count(*) = ${BOOKS} AND bool_and(b.edition = s.edition) THEN min(b.edition) END AS edition
  FROM books b JOIN shelves s ON s.id = shelf`;
const OTHERS =
  "SELECT FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend'";
/** Before that share of a run, Node has only started. */
const START = 0.3;

/** Returns the number of faults. */
export async function soakSnapshots(server, kills) {
  const folder = mkdtempSync(join(tmpdir(), "lockstep-soak-"));
  const admin = new pg.Client(server.url());
  await admin.connect();
  await admin.query("CREATE DATABASE soak_snapshots");
  await admin.end();
  const url = server.url("soak_snapshots");
  const referee = new pg.Client(url);
  await referee.connect();
  await referee.query(SCHEMA + ROWS);
  writeFileSync(join(folder, "schema.sql"), SCHEMA);

  const usual = {};
  /** Returns whether it was killed. */
  async function snapshot([command, ...rest], isKilled) {
    const started = performance.now();
    const child = spawn(process.execPath, [join(ROOT, "dist", "cli.js"), "snapshot", command, ...rest], {
      cwd: folder,
      stdio: ["ignore", "ignore", "inherit"],
      env: { ...process.env, LOCKSTEP_HOME: join(folder, "home"), DATABASE_URL: url },
    });
    const delay = (START + Math.random() * (1 - START)) * usual[command];
    const timer = isKilled ? setTimeout(() => child.kill("SIGKILL"), delay) : undefined;
    const [code, signal] = await once(child, "exit");
    clearTimeout(timer);
    if (signal === null && code !== 0) throw new Error(`A snapshot ${command} that was left alone failed.`);
    if (signal === null) usual[command] = performance.now() - started;
    // A killed restore may still be rolling back, or committing.
    while ((await referee.query(OTHERS)).rowCount > 0) await sleep(10);
    return signal !== null;
  }
  const save = (isKilled) => snapshot(["save", "latest", "--replace"], isKilled);
  const restore = (isKilled) => snapshot(["restore", "latest", "--yes"], isKilled);
  const edition = async () => (await referee.query(EDITION)).rows[0].edition;
  let newest = 0;
  const edit = () => referee.query(`UPDATE shelves SET edition = ${++newest}; UPDATE books SET edition = ${newest}`);

  await save(false);
  await edit();
  await restore(false);
  const tally = { saves: 0, restores: 0, before: 0, after: 0, neither: 0 };
  const count = (now, before, after) => tally[now === before ? "before" : now === after ? "after" : "neither"]++;
  for (let saved = 0; tally.saves + tally.restores < kills;) {
    await edit();
    const saving = newest;
    const wasSaveKilled = await save(true);
    await edit();
    const wasRestoreKilled = await restore(true);
    const between = await edition();
    await restore(false);
    const restored = await edition();
    if (wasSaveKilled) count(restored, saved, saving);
    if (wasRestoreKilled) count(between, newest, restored);
    if ((!wasSaveKilled && restored !== saving) || (!wasRestoreKilled && between !== restored)) tally.neither++;
    tally.saves += Number(wasSaveKilled);
    tally.restores += Number(wasRestoreKilled);
    saved = restored;
  }
  await referee.end();
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  console.log(
    `snapshots: ${tally.saves} saves and ${tally.restores} restores killed; ` +
      `${tally.before} wholly before, ${tally.after} wholly after, ${tally.neither} neither`,
  );
  return tally.neither;
}
