// Kills `lockstep apply` at random moments while a writer runs, and counts the committed rows that were lost.
// Usage, after a build: node scripts/soak.mjs [KILLS]
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { startPostgres } from "./postgres.mjs";
import { ROOT } from "./root.mjs";
import { soakSnapshots } from "./soak/snapshots.mjs";
import { STORIES } from "./soak/stories.mjs";
import { tap } from "./soak/tap.mjs";

const SHAPE = `SELECT string_agg(column_name || CASE data_type WHEN 'numeric' THEN ':numeric' ELSE '' END, ' ' ORDER BY column_name) AS shape
  FROM information_schema.columns WHERE table_name IN ('items', 'notes')`;
const SYNCING = `SELECT FROM pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' AND datname = current_database()`;
/** No such column or table on this branch, a row that has not come back yet, and a deadlock. */
const NOT_COMMITTED = ["42703", "42P01", "23503", "40P01"];
const SHARE_AFTER_COMMIT = 0.3;
/** So often the marker is deleted after a kill, as vacuumlo would. The store then has to tell whether COMMIT came. */
const SHARE_WITHOUT_MARKER = 0.2;
/** So many more kills are of saves and restores. */
const SHARE_OF_SNAPSHOTS = 0.1;

const kills = Number(process.argv[2] ?? 1000);
const server = await startPostgres();

function startWriter(client) {
  const committed = { items: [], nicks: [], notes: [] };
  let isWriting = true;
  const tryTo = (sql, list, id) =>
    client.query(sql).then(
      ({ rowCount }) => rowCount === 1 && list.push(id),
      (error) => {
        if (!NOT_COMMITTED.includes(error.code)) throw error;
      },
    );
  const writing = (async () => {
    for (let id = 1; isWriting; id++) {
      await tryTo(`INSERT INTO items (id, price) VALUES (${id}, 1)`, committed.items, id);
      await tryTo(`UPDATE items SET nick = 'nick ${id}' WHERE id = ${id}`, committed.nicks, id);
      await tryTo(`INSERT INTO notes VALUES (${id})`, committed.notes, id);
      await sleep(20 + Math.random() * 100);
    }
  })();
  return async () => {
    isWriting = false;
    await writing;
    return committed;
  };
}

async function soak({ name, share, branches, historyTable, tools }, number) {
  const top = mkdtempSync(join(tmpdir(), "lockstep-soak-"));
  const [folder, admin] = [join(top, "app"), new pg.Client(server.url())];
  await admin.connect();
  await admin.query(`CREATE DATABASE soak_${number}`);
  await admin.end();
  const [referee, writer] = [0, 1].map(() => new pg.Client(server.url(`soak_${number}`)));
  const { url, events } = await tap(server.url(`soak_${number}`));
  await Promise.all([referee.connect(), writer.connect()]);

  /** The branch that the database wholly is, or -1. */
  async function branchNow() {
    // A killed apply may still be rolling back, or committing. Its lock goes when it has ended.
    while ((await referee.query(SYNCING)).rowCount > 0) await sleep(10);
    const { shape } = (await referee.query(SHAPE)).rows[0];
    const history = historyTable && (await referee.query(`SELECT FROM ${historyTable}`)).rowCount;
    return branches.findIndex((branch) => branch.shape === shape && branch.history === history);
  }

  /** With `kill`, ends the process so many ms after its "begin" or its "commit". */
  async function apply(branch, kill) {
    rmSync(folder, { recursive: true, force: true });
    for (const [path, text] of Object.entries(branches[branch].files)) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text);
    }
    if (tools) symlinkSync(join(tools(), "node_modules"), join(folder, "node_modules"), "junction");
    const child = spawn(process.execPath, [join(ROOT, "dist", "cli.js"), "apply", "--yes", "--allow-command"], {
      cwd: folder,
      stdio: ["ignore", "ignore", "inherit"],
      env: { ...process.env, LOCKSTEP_HOME: join(top, "home"), DATABASE_URL: url },
    });
    const [times, end] = [{}, () => child.kill("SIGKILL")];
    let timer;
    for (const event of ["begin", "commit"]) {
      events.once(event, () => {
        times[event] = performance.now();
        if (kill?.after !== event) return;
        if (kill.ms < 1) end();
        else timer = setTimeout(end, kill.ms);
      });
    }
    const [code, signal] = await once(child, "exit");
    clearTimeout(timer);
    events.removeAllListeners();
    if (!kill && code !== 0) throw new Error(`${name}: an apply that was left alone failed.`);
    return { code, wasKilled: signal !== null, hasCommitted: "commit" in times, took: times.commit - times.begin };
  }

  await apply(0);
  const stopWriter = startWriter(writer);
  const usual = [];
  for (const branch of [...branches.keys(), 0].slice(1)) usual[branch] = (await apply(branch)).took;
  const tally = { before: 0, after: 0, neither: 0, afterCommit: 0, finished: 0, refused: 0 };
  for (let at = 0; tally.before + tally.after + tally.neither < Math.ceil(kills * share);) {
    const next = (at + 1) % branches.length;
    const isLate = Math.random() < SHARE_AFTER_COMMIT;
    const kill = isLate
      ? { after: "commit", ms: Math.random() ** 3 * 40 }
      : { after: "begin", ms: Math.random() * usual[next] };
    const { code, wasKilled, hasCommitted, took } = await apply(next, kill);
    const now = await branchNow();
    if (Math.random() < SHARE_WITHOUT_MARKER) await referee.query("SELECT lo_unlink(oid) FROM pg_largeobject_metadata");
    if (hasCommitted) usual[next] = took;
    if (wasKilled && hasCommitted) tally.afterCommit++;
    const [stayed, moved] = wasKilled
      ? ["before", "after"]
      : code === 0
        ? ["neither", "finished"]
        : ["refused", "neither"];
    tally[now === at ? stayed : now === next ? moved : "neither"]++;
    at = Math.max(now, 0);
  }
  const committed = await stopWriter();
  await apply(0);

  const missing = async (ids, from) =>
    (await referee.query(`SELECT FROM unnest($1::int[]) n WHERE NOT EXISTS (SELECT FROM ${from})`, [ids])).rowCount;
  const lost =
    (await missing(committed.items, "items WHERE id = n")) +
    (await missing(committed.nicks, "items WHERE id = n AND nick = 'nick ' || n")) +
    (await missing(committed.notes, "notes WHERE item = n"));
  await Promise.all([referee.end(), writer.end()]);
  rmSync(top, { recursive: true, force: true, maxRetries: 3 });
  console.log(
    `${name}: ${tally.before + tally.after + tally.neither} killed, ${tally.afterCommit} of them after COMMIT was sent; ` +
      `${tally.before} wholly before, ${tally.after} wholly after, ${tally.neither} neither ` +
      `(${tally.finished} more ended first, ${tally.refused} gave way); ${Object.values(committed).flat().length} writes committed, ${lost} lost`,
  );
  return lost + tally.neither;
}

// An install blocks this process, and with it the tap that a running story connects through.
for (const { tools } of STORIES) tools?.();
const faults = await Promise.all([...STORIES.map(soak), soakSnapshots(server, Math.ceil(kills * SHARE_OF_SNAPSHOTS))]);
process.exit(faults.some(Boolean) ? 1 : 0);
