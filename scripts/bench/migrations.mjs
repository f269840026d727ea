import { PRELUDE, table } from "./application.mjs";
import { median, ratioRow, row, seconds } from "./bench.mjs";

export async function measure(bench) {
  const migrations = Array.from({ length: 500 }, (_, n) => (n === 0 ? PRELUDE : "") + table(n));
  const write = (folder, n, sql) => bench.write(`${folder}/${String(n + 1).padStart(4, "0")}_step.sql`, sql);
  const psql = await median(() => bench.load("app", migrations.join("")), 3);
  const replay = await median((run) => {
    migrations.forEach((sql, n) => write(`migrations_${run}`, n, `-- ${run}\n${sql}`));
    return bench.lockstep("check", "app", `migrations_${run}`).ms;
  }, 3);
  const added = await median((run) => {
    write("migrations_0", 500 + run, `ALTER TABLE entity_${run} ADD COLUMN added text;`);
    return bench.lockstep("check", "app", "migrations_0").ms;
  });
  ratioRow("`check`, one migration added to 500 already seen", added, "`check` replaying them all", replay, 0.5);
  row("the same", seconds(added), `\`psql\` replaying them all: ${seconds(psql)}`);
}
