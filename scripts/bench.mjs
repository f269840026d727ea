// Measures Lockstep beside pg_dump, psql and pg-delta in one run. Arguments choose groups: schema, editor, migrations, rebase, return, rows, tables, fork, snapshots.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { join } from "node:path";
import { ROOT } from "./root.mjs";
import { npm } from "./toolbox.mjs";

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));
if (!existsSync(join(ROOT, "node_modules", "esbuild")))
  npm(["ci", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: ROOT });
execFileSync(process.execPath, [join(ROOT, "scripts", "package.mjs")], { stdio: "ignore" });

const { openBench, RUNS } = await import("./bench/bench.mjs");
const bench = await openBench();
const groups =
  process.argv.length > 2
    ? process.argv.slice(2)
    : ["schema", "editor", "migrations", "rebase", "return", "rows", "tables", "fork", "snapshots"];
console.log(
  `${cpus().length} cores (${cpus()[0].model}), ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}, ${bench.version}; medians of ${RUNS}\n`,
);
console.log("| work | Lockstep | beside | target | met |\n| --- | --- | --- | --- | --- |");
for (const group of groups) await (await import(`./bench/${group}.mjs`)).measure(bench);
process.exit(0);
