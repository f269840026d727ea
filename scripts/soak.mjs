// Kills `lockstep apply` at random moments while a writer runs, and counts the committed rows that were lost.
// Usage, after a build: node scripts/soak.mjs [KILLS]
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { startPostgres } from "./postgres.mjs";
import { ROOT } from "./root.mjs";

const items = (columns) => `CREATE TABLE items (id int PRIMARY KEY, ${columns});`;
const NOTES = "CREATE TABLE notes (item int PRIMARY KEY REFERENCES items);";
/** Going round these shelves and restores a column by its key, reloads a table, and drops and restores another. */
const MODELS = [items("price numeric, nick text") + NOTES, items("price numeric") + NOTES, items("price int")];
/** Each model's columns, to tell that the database is wholly one of them. */
const SHAPES = [
  "id integer,item integer,nick text,price numeric",
  "id integer,item integer,price numeric",
  "id integer,price integer",
];
const SHAPE = `SELECT string_agg(column_name || ' ' || data_type, ',' ORDER BY column_name) AS shape
               FROM information_schema.columns WHERE table_schema = 'public'`;
const UNDEFINED = ["42703", "42P01"];

const kills = Number(process.argv[2] ?? 200);
const server = await startPostgres();
const folder = mkdtempSync(join(tmpdir(), "lockstep-soak-"));
const [referee, writer] = [new pg.Client(server.url()), new pg.Client(server.url())];
await Promise.all([referee.connect(), writer.connect()]);
await referee.query(MODELS[0]);

const committed = { items: [], nicks: [], notes: [] };
let isWriting = true;
async function write() {
  const tryTo = (sql, list, id) =>
    writer.query(sql).then(
      () => list.push(id),
      (error) => {
        if (!UNDEFINED.includes(error.code)) throw error;
      },
    );
  for (let id = 1; isWriting; id++) {
    await tryTo(`INSERT INTO items (id, price) VALUES (${id}, 1)`, committed.items, id);
    await tryTo(`UPDATE items SET nick = 'nick ${id}' WHERE id = ${id}`, committed.nicks, id);
    await tryTo(`INSERT INTO notes VALUES (${id})`, committed.notes, id);
    await sleep(20);
  }
}

async function shape() {
  // A killed apply may still be rolling back, or committing. Its lock goes when it has ended.
  while ((await referee.query("SELECT FROM pg_locks WHERE locktype = 'advisory'")).rowCount > 0) await sleep(10);
  return SHAPES.indexOf((await referee.query(SHAPE)).rows[0].shape);
}

/** Applies a model. With `killAfter`, kills the process that many ms after its transaction has begun. */
async function apply(model, killAfter) {
  writeFileSync(join(folder, "schema.sql"), MODELS[model]);
  const args = [join(ROOT, "dist", "cli.js"), "apply", "--yes", "--url", server.url(), "--model", "schema.sql"];
  const child = spawn(process.execPath, args, {
    cwd: folder,
    stdio: ["ignore", "ignore", "inherit"],
    env: { ...process.env, LOCKSTEP_HOME: folder },
  });
  const ended = once(child, "exit");
  const hasBegun = async () =>
    (
      await referee.query(
        "SELECT FROM pg_locks WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = 'postgres') AND objid = $1",
        [SYNC_LOCK],
      )
    ).rowCount > 0;
  while (child.exitCode === null && !(await hasBegun())) await sleep(3);
  const began = performance.now();
  const timer = killAfter === undefined ? undefined : setTimeout(() => child.kill("SIGKILL"), killAfter);
  const [code, signal] = await ended;
  clearTimeout(timer);
  return { code, wasKilled: signal !== null, took: performance.now() - began };
}

/** The low half of the key of the advisory lock that an apply holds. */
const SYNC_LOCK = Buffer.from("step").readUInt32BE();
const writing = write();
const tally = { before: 0, after: 0, neither: 0, finished: 0 };
const usual = [];
for (const model of [1, 2, 0]) usual[model] = (await apply(model)).took;
for (let at = 0; tally.before + tally.after + tally.neither < kills;) {
  const next = (at + 1) % MODELS.length;
  const { wasKilled, took } = await apply(next, Math.random() * usual[next] * 1.2);
  const now = await shape();
  if (!wasKilled) usual[next] = took;
  tally[!wasKilled && now === next ? "finished" : now === at ? "before" : now === next ? "after" : "neither"]++;
  at = Math.max(now, 0);
}
isWriting = false;
await writing;
await apply(0);

const missing = async (ids, from) =>
  (await referee.query(`SELECT FROM unnest($1::int[]) n WHERE NOT EXISTS (SELECT FROM ${from})`, [ids])).rowCount;
const lost =
  (await missing(committed.items, "items WHERE id = n")) +
  (await missing(committed.nicks, "items WHERE id = n AND nick = 'nick ' || n")) +
  (await missing(committed.notes, "notes WHERE item = n"));
await Promise.all([referee.end(), writer.end()]);
rmSync(folder, { recursive: true, force: true });
console.log(
  `${kills} applies killed: ${tally.before} wholly before, ${tally.after} wholly after, ${tally.neither} neither (${tally.finished} more ended first)`,
);
console.log(`${Object.values(committed).flat().length} writes committed, ${lost} lost`);
process.exit(lost + tally.neither === 0 ? 0 : 1);
