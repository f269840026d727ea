import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../root.mjs";
import { ensureTools } from "../toolbox.mjs";
import { application } from "./application.mjs";
import { median, medianOf, ratioRow, row, RUNS, seconds, timed } from "./bench.mjs";

function pgDelta(bench, model, ...more) {
  const folder = ensureTools("pg-delta-bench", { "@supabase/pg-delta": "1.0.0-alpha.34", pg: "8" }, (draft) =>
    writeFileSync(
      join(draft, "entry.mjs"),
      ["extract", "plan"].map((name) => `export { ${name} } from "@supabase/pg-delta/${name}";`).join("\n"),
    ),
  );
  return timed(process.execPath, [
    join(ROOT, "scripts/bench/pg-delta.mjs"),
    folder,
    bench.url("app"),
    bench.url("delta"),
    model,
    ...more,
  ]);
}

/** The live database has five columns that the model lacks, and lacks five that it has. */
async function checks(bench, tables, runs) {
  const load = await median(() => bench.load("app", application(tables, "here")), runs);
  const unseen = Array.from({ length: runs }, (_, run) =>
    bench.lockstep("check", "app", bench.write("model.sql", application(tables, `new_${run}`))),
  );
  const seen = Array.from({ length: runs }, () => bench.lockstep("check", "app", "model.sql"));
  const ms = (results) => medianOf(results.map((result) => result.ms));
  return {
    load,
    unseen: ms(unseen),
    seen: ms(seen),
    megabytes: Math.max(...[...unseen, ...seen].map((result) => result.megabytes)),
  };
}

export async function measure(bench) {
  const { load, unseen, seen, megabytes } = await checks(bench, 1000, RUNS);
  const model = join(bench.folder, "model.sql");
  const dump = await median(() => bench.dump("app"));
  const delta = await median(() => pgDelta(bench, model).ms);
  const deltaAgain = await median(() => Number(pgDelta(bench, model, "again").output), 3);
  const SEEN = "`check`, 1,000 tables, a model seen before";
  ratioRow(SEEN, seen, "`pg_dump --schema-only`", dump, 1);
  ratioRow(SEEN, seen, "pg-delta's whole job", delta, 1 / 7);
  row(SEEN, seconds(seen), `pg-delta with the model already read, in process: ${seconds(deltaAgain)}`);
  const changed = await median((run) => {
    bench.psql("app", `COMMENT ON TABLE entity_1 IS '${run}'`);
    return bench.lockstep("check", "app", model).ms;
  });
  row(
    "the same, after the schema was changed outside Lockstep",
    seconds(changed),
    `\`pg_dump --schema-only\`: ${seconds(dump)}`,
  );
  ratioRow("`check`, 1,000 tables, a model never seen", unseen, "`psql` load", load, 1.5);
  // The floor: a model has to be loaded into a database of its own, and read there.
  const scratch = await median(() => {
    const made = bench.psql("postgres", "CREATE DATABASE floor TEMPLATE template0").ms;
    const loaded = bench.psql("floor", application(1000)).ms + bench.dump("floor");
    return made + loaded + bench.psql("postgres", "DROP DATABASE floor").ms;
  });
  row(
    "the same",
    seconds(unseen),
    `CREATE DATABASE, \`psql\`, \`pg_dump\`, DROP DATABASE: ${seconds(scratch)}`,
    `those are ${(scratch / load).toFixed(2)}× the load`,
  );

  const models = [bench.write("without.sql", application(1000)), bench.write("with.sql", application(1000, "here"))];
  for (const file of models) bench.lockstep("apply --yes", "app", file);
  const applies = Array.from({ length: RUNS }, (_, run) => bench.lockstep("apply --yes", "app", models[run % 2]));
  ratioRow(
    "`apply` of five column changes, 1,000 tables",
    medianOf(applies.map(({ ms }) => ms)),
    "`pg_dump --schema-only`",
    dump,
    2,
  );
  const peak = Math.max(megabytes, ...applies.map((apply) => apply.megabytes));
  row("peak memory of those runs", `${peak} MB`, "", "under 250 MB", peak < 250);

  const [small, large] = [await checks(bench, 300, 3), await checks(bench, 3000, 3)];
  ratioRow("`check`, 3,000 tables, a model seen before", large.seen, "300 tables", small.seen, 12);
  ratioRow("`check`, 3,000 tables, a model never seen", large.unseen, "300 tables", small.unseen, 12);
}
