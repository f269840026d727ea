import assert from "node:assert/strict";
import { addRandomRows, randomFrom, randomSchema, seeds } from "./random-schema";
import { schemaOf } from "./referee";
import { closeWorkspaces, schemaFrom, workspace } from "./support";

describe("random pairs of schemas and random subsets of their changes", () => {
  afterEach(closeWorkspaces);

  // In 17 and 36, a table starts or stops inheriting while its parent's columns change.
  // In 14 and 20, a first sync leaves out the removal of a partition.
  for (const seed of new Set([...seeds(10), 14, 17, 20, 36])) {
    it(`seed ${seed}: the subset applies, the rest applies after it, and nothing is left`, async () => {
      const space = await workspace("");
      const [before, after] = [await randomSchema(space.url, seed, 0), await randomSchema(space.url, seed, 1)];
      await space.query(before);
      await addRandomRows(space, seed);
      const random = randomFrom(seed);
      const all = await space.model(after).pending();
      const some = all.filter(() => random.chance(0.2));

      const { applied } = await space.apply({ [random.pick(["only", "skip"])]: some, conflicts: "shelve" });
      const rest = all.filter((id) => !applied.some((change) => change.id === id));
      assert.deepEqual(await space.pending(), rest);
      await space.sync(after, { conflicts: "shelve" });
      assert.deepEqual(await schemaOf(space.url), await schemaFrom(after));
    });
  }

  it("a first sync outside git leaves pending the schemas, extensions and grants that it leaves out", async () => {
    const model = "CREATE TABLE t (a int); GRANT SELECT ON t TO pg_monitor;";
    const space = await workspace("");
    await space.query(`${model} GRANT INSERT ON t TO pg_monitor; CREATE SCHEMA jobs; CREATE EXTENSION citext`);
    const rest = await space.model(model).pending();
    assert.equal(rest.length, 3);
    await space.model(`${model} CREATE TABLE u ();`).apply({ only: ["table:public.u"] });
    assert.deepEqual(await space.pending(), rest);
  });
});
