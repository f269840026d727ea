// Returning to a branch whose many tables each have a shelved row, beside a tenth as many.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { median, ratioRow } from "./bench.mjs";

const MAIN = "CREATE TABLE notes (id int PRIMARY KEY);";
const table = (n) =>
  `CREATE TABLE part_${n} (id serial PRIMARY KEY, previous int REFERENCES part_${Math.max(n - 1, 0)});`;
const migration = (sql) => `-- migrate:up\n${sql}\n-- migrate:down\n`;

/** The files of each kind of model, from the statements that the branch adds. */
const MODELS = {
  "a schema": (added) => ({ "schema.sql": [MAIN, ...added].join("\n") }),
  "one migration": (added) => ({
    "1000_main.sql": migration(MAIN),
    ...(added.length > 0 && { "1001_parts.sql": migration(added.join("\n")) }),
  }),
  "a migration each": (added) =>
    Object.fromEntries([MAIN, ...added].map((sql, n) => [`${1000 + n}_step.sql`, migration(sql)])),
};

export async function measure(bench) {
  for (const [model, filesOf] of Object.entries(MODELS)) {
    function syncTo(added) {
      rmSync(join(bench.folder, "parts"), { recursive: true, force: true });
      for (const [name, text] of Object.entries(filesOf(added))) bench.write(`parts/${name}`, text);
      return bench.lockstep("apply --yes", "app", "parts").ms;
    }
    function returnTo(count) {
      const numbers = Array.from({ length: count }, (_, n) => n);
      const branch = numbers.map(table);
      bench.load("app", "");
      syncTo(branch);
      bench.psql("app", numbers.map((n) => `INSERT INTO part_${n} (previous) VALUES (1);`).join("\n"));
      return median(() => {
        syncTo([]);
        return syncTo(branch);
      });
    }
    ratioRow(
      `\`apply\` that returns to 300 tables, with ${model}`,
      await returnTo(300),
      "30 tables",
      await returnTo(30),
      12,
    );
  }
}
