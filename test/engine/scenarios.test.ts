import assert from "node:assert/strict";
import { query, sharedServer, VERSION } from "../support/postgres";
import { schemaOf } from "./referee";
import { HIERARCHIES } from "./scenarios/hierarchies";
import { OBJECTS } from "./scenarios/objects";
import { TABLES } from "./scenarios/tables";
import { TRAPS } from "./scenarios/traps";
import { TYPES } from "./scenarios/types";
import { allRows, closeWorkspaces, schemaFrom, workspace } from "./support";

/**
 * A scenario is `base` with either `a` or `b` after it. The database starts as `a` with `rows`, goes to `b` and comes
 * back. Unless the scenario says `rebuilds`, each table must be altered in place. `there` is a query that holds at `b`.
 */
const GROUPS = {
  tables: TABLES,
  types: TYPES,
  hierarchies: HIERARCHIES,
  "other objects": OBJECTS,
  "known traps": TRAPS,
};
const TABLE_OIDS = "SELECT oid::regclass::text AS name, oid FROM pg_class WHERE relkind IN ('r', 'p') AND oid >= 16384";

describe(`any schema to any other, on PostgreSQL ${VERSION}`, () => {
  before(async () => query((await sharedServer()).url(), "CREATE ROLE scenario_reader; CREATE ROLE scenario_writer"));
  afterEach(closeWorkspaces);

  for (const [group, scenarios] of Object.entries(GROUPS)) {
    describe(group, () => {
      for (const [
        name,
        { base = "", a = "", b = "", rows = "", there, rebuilds, since = 0, conflicts },
      ] of Object.entries(scenarios)) {
        // The scenario's SQL is not valid on an older server.
        if (VERSION < since) continue;
        it(name, async () => {
          const [first, second] = [`${base};${a}`, `${base};${b}`];
          const space = await workspace(first);
          const [home, away] = [await schemaOf(space.url), await schemaFrom(second)];
          assert.notDeepEqual(home, away);
          const tables = await space.query(`${rows}; ${TABLE_OIDS}`);
          const data = await allRows(space.url);

          await space.sync(second, { conflicts });
          assert.deepEqual(await schemaOf(space.url), away);
          if (there) assert.equal(await space.value(there), true);
          const kept = (await space.query(TABLE_OIDS)).map((table) => table.name);

          await space.sync(first);
          assert.deepEqual(await schemaOf(space.url), home);
          assert.deepEqual(await allRows(space.url), data);
          const now = await space.query(TABLE_OIDS);
          const remade = tables.filter((old) => kept.includes(old.name) && !now.some((table) => table.oid === old.oid));
          assert.equal(
            remade.length > 0,
            !!rebuilds,
            `rebuilt: ${remade.map((table) => table.name)}; ${space.progress.filter((step) => /another/.test(step))}`,
          );
        });
      }
    });
  }
});
