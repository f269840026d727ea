// Coming back to a branch whose migration converts every row, beside psql running that UPDATE.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { medianOf, ratioRow, row, RUNS, seconds } from "./bench.mjs";

const FARES = "CREATE TABLE fares (id int PRIMARY KEY, amount int, route text, at timestamptz);";
const CONVERSION = "UPDATE fares SET amount = amount * 100;";
const BARE = "`psql`, and an `apply` with nothing to do";

const filled = (rows) => `${FARES}
  CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1');
  INSERT INTO fares SELECT n, n % 977, 'Route ' || n, now() FROM generate_series(1, ${rows}) n; VACUUM ANALYZE fares;`;

function visits(bench, rows) {
  function applied(...migrations) {
    rmSync(join(bench.folder, "visit"), { recursive: true, force: true });
    migrations.forEach((sql, n) => bench.write(`visit/${n + 1}_step.sql`, `-- migrate:up\n${sql}\n-- migrate:down\n`));
    return bench.lockstep("apply --yes", "app", "visit");
  }
  function returned(edit) {
    applied(FARES);
    bench.psql("app", `${edit} VACUUM ANALYZE fares;`);
    return applied(FARES, CONVERSION);
  }
  for (const database of ["app", "plain"]) bench.load(database, filled(rows));
  applied(FARES, CONVERSION);
  const unchanged = returned("");
  const edit = "UPDATE fares SET amount = 3 WHERE id = 7;";
  const edited = returned(edit);
  const bare = bench.psql("plain", edit + CONVERSION).ms + applied(FARES, CONVERSION).ms;
  const onBranch = "UPDATE fares SET amount = 950 WHERE id = 9;";
  bench.psql("app", onBranch);
  const editedOnBoth = returned("UPDATE fares SET amount = 4 WHERE id = 8;");
  bench.psql("plain", `${onBranch} UPDATE fares SET amount = 400 WHERE id = 8;`);
  const [own, expected] = ["app", "plain"].map(
    (name) => bench.psql(name, "SELECT sum(amount * id::bigint) FROM fares").output,
  );
  if (own !== expected) throw new Error("The rows after the return are not those that psql has.");
  return {
    unchanged: unchanged.ms,
    edited: edited.ms,
    editedOnBoth: editedOnBoth.ms,
    bare,
    megabytes: Math.max(unchanged.megabytes, edited.megabytes, editedOnBoth.megabytes),
  };
}

export async function measure(bench) {
  const runs = Array.from({ length: RUNS }, () => visits(bench, 1_000_000));
  const of = (name) => medianOf(runs.map((run) => run[name]));
  ratioRow("return to a conversion of a million rows", of("unchanged"), BARE, of("bare"), 1.5);
  ratioRow("the same, with one row edited in between", of("edited"), BARE, of("bare"), 3);
  row("the same, with another edited on the branch", seconds(of("editedOnBoth")), `${BARE}: ${seconds(of("bare"))}`);
  const fewer = visits(bench, 100_000).megabytes;
  row(
    "peak memory",
    `${of("megabytes")} MB`,
    `100,000 rows: ${fewer} MB`,
    "flat, within 10%",
    of("megabytes") <= fewer * 1.1,
  );
}
