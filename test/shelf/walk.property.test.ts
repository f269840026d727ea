import assert from "node:assert/strict";
import { addRandomRows, randomSchema, seeds } from "../engine/random-schema";
import { allRows, closeWorkspaces, workspace } from "../engine/support";

describe("random rows on a random walk over schemas", () => {
  afterEach(closeWorkspaces);

  for (const seed of seeds(8)) {
    it(`seed ${seed}: back at the first schema, the rows are identical`, async () => {
      const space = await workspace("");
      const schemas = [];
      for (const member of [0, 1, 2, 3]) schemas.push(await randomSchema(space.url, seed + 5000, member));
      await space.query(schemas[0]);
      assert.ok((await addRandomRows(space, seed)) > 0);
      const start = await allRows(space.url);
      for (const sql of [...schemas.slice(1), schemas[0]]) await space.sync(sql, { conflicts: "shelve" });
      assert.deepEqual(await allRows(space.url), start);
    });
  }
});
