import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { schemaOf } from "../engine/referee";
import { HIERARCHIES } from "../engine/scenarios/hierarchies";
import { OBJECTS } from "../engine/scenarios/objects";
import { TABLES } from "../engine/scenarios/tables";
import { TRAPS } from "../engine/scenarios/traps";
import { TYPES } from "../engine/scenarios/types";
import { allRows, closeWorkspaces, workspace } from "../engine/support";
import { dropDatabase, INSTALLED_BIN, query, sharedServer, VERSION } from "../support/postgres";
import { exported, imported, restore, save } from "./support";

const WITH_ROWS = Object.entries({ ...TABLES, ...TYPES, ...HIERARCHIES, ...OBJECTS, ...TRAPS }).filter(
  ([, { rows, since = 0 }]) => rows && since <= VERSION,
);
const POSITIONS = "SELECT schemaname, sequencename, last_value FROM pg_sequences ORDER BY 1, 2";

/** As pg_dump has them, where the server comes with one. The order of the rows is no difference, nor that of the columns. */
function dumpedRows(url) {
  if (!INSTALLED_BIN) return [];
  const options = { encoding: "utf8", stdio: ["ignore", "pipe", "ignore"] };
  const dump = execFileSync(join(INSTALLED_BIN, "pg_dump"), ["--data-only", url], options);
  const tables = [...dump.matchAll(/^COPY (.*?) +(?:\((.*)\) )?FROM stdin;\n([^]*?)^\\\.$/gm)];
  const rows = tables.flatMap(([, table, columns = "", lines]) =>
    lines
      .split("\n")
      .slice(0, -1)
      .map((line) => {
        const cells = line.split("\t").map((cell, at) => `${columns.split(", ")[at]}=${cell}`);
        return `${table} ${cells.sort()}`;
      }),
  );
  return [...rows, ...(dump.match(/^SELECT pg_catalog\.setval.*/gm) ?? [])].sort();
}

describe(`a snapshot of each scenario, on PostgreSQL ${VERSION}`, () => {
  before(async () => query((await sharedServer()).url(), "CREATE ROLE scenario_reader; CREATE ROLE scenario_writer"));
  afterEach(closeWorkspaces);

  for (const [name, { base = "", a = "", b = "", rows }] of WITH_ROWS) {
    it(name, async () => {
      const model = `${base};${a}`;
      const space = (await workspace(`${model};${rows}`)).model(model);
      const stateOf = async () => [
        await schemaOf(space.url),
        await allRows(space.url),
        await space.rows(POSITIONS),
        dumpedRows(space.url),
      ];
      const saved = await stateOf();
      await save(space, "first");
      await imported(space, await exported(space, "first"), "shared");

      await dropDatabase(space.url);
      await restore(space, "first");
      assert.deepEqual(await stateOf(), saved, "in a new database");

      await dropDatabase(space.url);
      await query((await sharedServer()).url(), `CREATE DATABASE ${new URL(space.url).pathname.slice(1)}`);
      await space.query(`${base};${b}`);
      await restore(space, "shared");
      assert.deepEqual(await stateOf(), saved, "from an export, over another schema");
    });
  }
});
