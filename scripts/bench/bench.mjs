// What the benchmark's groups share: a server, timed programs, and the table's rows.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { installedPostgres } from "../installed-postgres.mjs";
import { startPostgres } from "../postgres.mjs";
import { ROOT } from "../root.mjs";

const MARKER = "SELECT description FROM pg_description WHERE starts_with(description, 'lockstep:store:')";

export const RUNS = Number(process.env.LOCKSTEP_BENCH_RUNS ?? 5);
export const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
export const medianOf = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** The median of what `measure(run)` returns. */
export async function median(measure, runs = RUNS) {
  const found = [];
  for (let run = 0; run < runs; run++) found.push(await measure(run));
  return medianOf(found);
}

export function row(work, own, beside = "", target = "", isMet = undefined) {
  console.log(`| ${work} | ${own} | ${beside} | ${target} | ${isMet === undefined ? "" : isMet ? "yes" : "NO"} |`);
}

/** A row whose target is a multiple of another time. */
export function ratioRow(work, own, name, other, most) {
  row(
    work,
    seconds(own),
    `${name}: ${seconds(other)}`,
    `${(own / other).toFixed(2)}×, at most ${Number(most.toFixed(2))}×`,
    own <= other * most,
  );
}

/** Runs a program to its end. Returns its output and how long it took. */
export function timed(program, args, { codes = [0], ...options } = {}) {
  const start = performance.now();
  const result = spawnSync(program, args, { encoding: "utf8", maxBuffer: 2 ** 30, ...options });
  if (!codes.includes(result.status)) throw new Error(`${program} ${args.join(" ")}: ${result.stderr}${result.stdout}`);
  return { ms: performance.now() - start, output: result.stdout };
}

export async function openBench() {
  const bin = installedPostgres();
  if (!bin) throw new Error("The benchmark needs PostgreSQL with psql and pg_dump. Install it, or set PG_BIN.");
  const server = await startPostgres({ bin, settings: { max_locks_per_transaction: 256, autovacuum: "off" } });
  const folder = mkdtempSync(join(tmpdir(), "lockstep-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  process.env.LOCKSTEP_HOME = join(folder, "home");

  const psql = (database, sql, options) =>
    timed(join(bin, "psql"), ["-XqAt", "-v", "ON_ERROR_STOP=1", server.url(database)], { input: sql, ...options });
  function write(path, text) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
    return join(folder, path);
  }
  const peak = join(folder, "peak");
  const meter = write(
    "meter.cjs",
    `process.on("exit", () => require("fs").writeFileSync(${JSON.stringify(peak)}, String(process.resourceUsage().maxRSS)));`,
  );
  return {
    folder,
    psql,
    write,
    url: server.url,
    version: `PostgreSQL ${psql("postgres", "SHOW server_version").output.split(" ")[0].trim()}`,
    /** Makes a database afresh, and returns how long psql took to load `sql` into it. */
    load(database, sql) {
      // It would inherit the shelf of the last one of its name.
      const marker = psql(database, MARKER, { codes: [0, 2] }).output;
      const log = /"log":"(\w+)"/.exec(marker)?.[1];
      if (log) rmSync(join(process.env.LOCKSTEP_HOME, "store", "logs", log), { recursive: true, force: true });
      psql("postgres", `DROP DATABASE IF EXISTS ${database} WITH (FORCE); CREATE DATABASE ${database}`);
      return psql(database, sql).ms;
    },
    dump: (database) => timed(join(bin, "pg_dump"), ["--schema-only", server.url(database)]).ms,
    /** The whole process: its time, and its peak memory in MB. */
    lockstep(command, database, model) {
      const args = [
        "--require",
        meter,
        join(ROOT, "dist", "cli.js"),
        ...command.split(" "),
        "--url",
        server.url(database),
        "--model",
        model,
      ];
      const { ms } = timed(process.execPath, args, { cwd: folder, codes: [0, 2] });
      return { ms, megabytes: Math.round(Number(readFileSync(peak, "utf8")) / 1024) };
    },
  };
}
