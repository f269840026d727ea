// Saving and restoring a snapshot, beside pg_dump and pg_restore.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { installedPostgres } from "../installed-postgres.mjs";
import { medianOf, ratioRow, row, RUNS, timed } from "./bench.mjs";

const TABLES = 200;
/** With this many rows in each, the database takes about 1 GB. */
const ROWS = 24_000;

const eachTable = (sql) => Array.from({ length: TABLES }, (_, n) => sql(`readings_${n}`)).join("\n");
const SCHEMA = `CREATE TABLE visits (id serial PRIMARY KEY);
  ${eachTable((name) => `CREATE TABLE ${name} (id int PRIMARY KEY, at timestamptz, sensor text, note text);`)}`;

function round(bench, rows) {
  const tool = (name, ...args) => timed(join(installedPostgres(), name), args).ms;
  const lockstep = (command) => bench.lockstep(`snapshot ${command}`, "app", "readings.sql");
  const dump = join(bench.folder, "readings.dump");
  const visit = () => bench.psql("app", "INSERT INTO visits DEFAULT VALUES");
  const insert = (name) =>
    `INSERT INTO ${name} SELECT n, now() - n * interval '1 s', md5(n || '${name}'), repeat('steady ', 14) FROM generate_series(1, ${rows}) n;`;
  rmSync(join(process.env.LOCKSTEP_HOME, "store", "snapshots"), { recursive: true, force: true });
  bench.write("readings.sql", SCHEMA);
  bench.load("app", `${SCHEMA} ${eachTable(insert)} VACUUM ANALYZE;`);
  bench.lockstep("check", "app", "readings.sql");

  const pgDump = tool("pg_dump", "-Fc", "--file", dump, bench.url("app"));
  const first = lockstep("save first");
  visit();
  const second = lockstep("save second");
  bench.load("app", "");
  const pgRestore = tool("pg_restore", "--dbname", bench.url("app"), dump);
  bench.load("app", "");
  const whole = lockstep("restore first --yes");
  visit();
  const part = lockstep("restore first --yes");
  const counts = bench.psql("app", "SELECT (SELECT count(*) FROM visits), count(*) FROM readings_7").output.trim();
  if (counts !== `0|${rows}`) throw new Error("The rows after the restore are not the snapshot's.");
  const megabytes = Math.max(...[first, second, whole, part].map((run) => run.megabytes));
  return { pgDump, pgRestore, first: first.ms, second: second.ms, whole: whole.ms, part: part.ms, megabytes };
}

/** With a few rows in each of 1,000 tables. */
function measureIdleApply(bench) {
  const tables = Array.from({ length: 1000 }, (_, n) => `notes_${n}`);
  const schema = tables.map((name) => `CREATE TABLE ${name} (id int PRIMARY KEY, note text);`).join("\n");
  bench.write("notes.sql", schema);
  bench.load("app", schema + tables.map((name) => `INSERT INTO ${name} VALUES (1, 'a'), (2, 'b');`).join("\n"));
  const apply = () => bench.lockstep("apply --yes", "app", "notes.sql").ms;
  const applies = (before = () => {}) => medianOf(Array.from({ length: 5 }, () => (before(), apply())));
  apply();
  const [quiet, busy] = [applies(), applies(() => bench.psql("postgres", "SELECT pg_current_xact_id()"))];
  const settings = bench.write("lockstep.json", '{ "snapshots": { "automatic": false } }');
  const without = applies();
  rmSync(settings);
  ratioRow("`apply` with nothing to do, 1,000 tables with rows", quiet, "without automatic snapshots", without, 1.25);
  ratioRow("the same, after a write to another database", busy, "without automatic snapshots", without, 1.25);
}

export async function measure(bench) {
  measureIdleApply(bench);
  for (const [size, rows] of [
    ["1 GB", ROWS],
    ["100 MB", ROWS / 10],
  ]) {
    const runs = Array.from({ length: RUNS }, () => round(bench, rows));
    const of = (name) => medianOf(runs.map((run) => run[name]));
    ratioRow(`first snapshot of ${size}`, of("first"), "`pg_dump -Fc`", of("pgDump"), 1);
    ratioRow("with one small table changed", of("second"), "`pg_dump -Fc`", of("pgDump"), 0.2);
    ratioRow("restore into an empty database", of("whole"), "`pg_restore`", of("pgRestore"), 1.25);
    ratioRow("restore with one small table changed", of("part"), "`pg_restore`", of("pgRestore"), 0.25);
    row("peak memory of those", `${of("megabytes")} MB`, "", "under 250 MB", of("megabytes") < 250);
  }
}
