// Everything that CI checks, with all of its own set-up. It ends with one line: "N passed, N failed". The tests that need
// Python, Ruby, PHP and .NET run with --runtimes, and beside all others with --all.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { hasPostgis, installedPostgres, pgBouncer } from "./installed-postgres.mjs";
import { ROOT } from "./root.mjs";
import { ensureRuntimes } from "./runtimes.mjs";
import { npm } from "./toolbox.mjs";

const [OLDEST, NEWEST] = ["14", "19"];
/** One more than a small machine has cores, as the tests also wait. */
const LANES = 3;

if (!existsSync(join(ROOT, "node_modules", "mocha")))
  npm(["ci", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: ROOT });

const total = { passed: 0, failed: 0 };

/** Output is held back until the job ends, as several run at a time. */
async function run({ name, args, env = {} }) {
  const started = Date.now();
  const child = spawn(process.execPath, args, {
    cwd: ROOT,
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const [code] = await once(child, "close");
  const count = (word) => Number(new RegExp(`^ +(\\d+) ${word}`, "m").exec(output)?.[1] ?? 0);
  total.passed += count("passing");
  total.failed += Math.max(count("failing"), code === 0 ? 0 : 1);
  console.log(
    `== ${name}: ${code === 0 ? "ok" : "FAILED"} in ${Math.round((Date.now() - started) / 1000)} s\n${output}`,
  );
  return code === 0;
}

function mocha(name, files, env = { LOCKSTEP_TEST_POSTGRES: NEWEST }) {
  return { name, env, args: ["node_modules/mocha/bin/mocha.js", "--no-color", ...files] };
}
const testsOf = (area) => `test/${area}/*.test.ts`;

const bin = installedPostgres();
const hasSystemTests = bin && hasPostgis(bin) && pgBouncer();
// The longest start first.
const areas = new Set(["editor", "engine", "migrations", ...readdirSync(join(ROOT, "test"))]);
const [first, second, third, ...rest] = [...areas]
  .filter((area) => !["support", "installed", "runtimes"].includes(area))
  .map((area) => mocha(area, [testsOf(area)]));
const oldest = mocha(
  `engine, shelf and migrations on PostgreSQL ${OLDEST}`,
  ["test/engine/scenarios.test.ts", testsOf("shelf"), "test/cli/fork.test.ts", "test/migrations/stories.test.ts"],
  {
    LOCKSTEP_TEST_POSTGRES: OLDEST,
  },
);
const withNode = [
  first,
  second,
  third,
  oldest,
  ...rest,
  ...(hasSystemTests
    ? [
        mocha("PostGIS, pg_dump, TLS and PgBouncer", [testsOf("installed")], { LOCKSTEP_TEST_POSTGRES_BIN: bin }),
        mocha("snapshots beside pg_dump", ["test/snapshot/scenarios.test.ts"], { LOCKSTEP_TEST_POSTGRES_BIN: bin }),
      ]
    : []),
  { name: "lint", args: ["node_modules/eslint/bin/eslint.js", "."] },
  { name: "import circles", args: ["node_modules/oxlint/bin/oxlint", "src"] },
  { name: "types", args: ["node_modules/typescript/bin/tsc", "--noEmit"] },
];

const [onlyRuntimes, all] = ["--runtimes", "--all"].map((flag) => process.argv.includes(flag));
if (onlyRuntimes || all) ensureRuntimes();
const withRuntimes = readdirSync(join(ROOT, "test", "runtimes")).map((file) =>
  mocha(`runtimes/${file}`, [`test/runtimes/${file}`]),
);
const jobs = onlyRuntimes
  ? withRuntimes
  : all
    ? [...withNode.slice(0, 4), ...withRuntimes, ...withNode.slice(4)]
    : withNode;

if (await run({ name: "build and package", args: ["scripts/package.mjs"] })) {
  const queue = jobs.values();
  await Promise.all(
    Array.from({ length: LANES }, async () => {
      for (const job of queue) await run(job);
    }),
  );
}
if (!hasSystemTests && !onlyRuntimes)
  console.log(
    "NOT RUN: test/installed needs PostgreSQL with pg_dump, PostGIS and PgBouncer on this machine (see PG_BIN).",
  );
console.log(`${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed === 0 ? 0 : 1;
