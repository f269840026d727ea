import assert from "node:assert/strict";
import { addRandomRows, randomFrom, randomSchema, seeds } from "../engine/random-schema";
import { closeWorkspaces, workspace } from "../engine/support";

function totals(items, keyOf, countOf) {
  const sums = {};
  for (const item of items) sums[keyOf(item)] = (sums[keyOf(item)] ?? 0) + countOf(item);
  return sums;
}
const byKind = (effects) =>
  totals(
    effects,
    ({ kind, unit }) => `${kind} ${unit}`,
    ({ count }) => count,
  );
const byTable = (conflicts) =>
  totals(
    conflicts,
    ({ table }) => table,
    ({ rows }) => rows,
  );

/** The rows in the database, counted without the apply's own report. */
async function census(space) {
  const tables = await space.rows("SELECT oid::regclass::text FROM pg_class WHERE relkind = 'r' AND oid >= 16384");
  return Number(
    await space.value(`SELECT 0 ${tables.map(([name]) => `+ (SELECT count(*) FROM ONLY ${name})`).join(" ")}`),
  );
}

describe("the preview of a random sync", () => {
  afterEach(closeWorkspaces);

  for (const seed of seeds(4)) {
    it(`seed ${seed}: has the counts of the apply that follows`, async () => {
      const space = await workspace("");
      const { pick } = randomFrom(seed);
      const schemas = [];
      for (const member of [0, 1, 2]) schemas.push(await randomSchema(space.url, seed + 9000, member));
      await space.query(schemas[0]);
      assert.ok((await addRandomRows(space, seed)) > 0);
      for (const sql of [schemas[1], schemas[2], schemas[0]]) {
        const review = await space.model(sql).review({ conflicts: "shelve" });
        assert.equal(review.isEstimate, undefined, review.warnings.join());
        const effects = byKind(
          review.changes.flatMap(({ id, effects }) => (review.selected.includes(id) ? effects : [])),
        );
        const before = await census(space);
        const applied = await space.sync(sql, { conflicts: "shelve" });
        assert.deepEqual([effects, byTable(review.conflicts)], [byKind(applied.tallies), byTable(applied.conflicts)]);
        const refused = review.conflicts.reduce((total, { rows }) => total + rows, 0);
        assert.equal(
          (await census(space)) - before,
          (effects["restores rows"] ?? 0) - (effects["shelves rows"] ?? 0) - refused,
        );
        // A row that is deleted in between gets no shelved value, and may be a parent.
        await space.query(
          `DO $$ BEGIN DELETE FROM ${pick(["t1", "t2", "t3"])} WHERE id::text = '3'; EXCEPTION WHEN OTHERS THEN END $$`,
        );
      }
    });
  }
});
