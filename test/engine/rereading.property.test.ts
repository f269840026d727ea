import assert from "node:assert/strict";
import { withSession } from "../../src/postgres/session";
import { readSchema } from "../../src/schema/read";
import { readLive } from "../../src/engine/live-schema";
import { addRandomRows, randomFrom, randomSchema, seeds } from "./random-schema";
import { closeWorkspaces, workspace } from "./support";

// Enough objects that an apply reads again only what it touched.
const BYSTANDERS = Array.from({ length: 6 }, (_, table) => {
  const columns = Array.from({ length: 100 }, (_, column) => `c${column} int`);
  return `CREATE TABLE bystander${table} (${columns.join(", ")});`;
}).join("");

const plain = ({ objects }) => JSON.parse(JSON.stringify(objects.toSorted((a, b) => (a.id < b.id ? -1 : 1))));

async function assertKeptReadingIsTrue({ url }) {
  await withSession({ url }, async (session) =>
    assert.deepEqual(plain((await readLive(session)).schema), plain(await readSchema(session))),
  );
}

describe("the reading that an apply leaves in the cache", () => {
  afterEach(closeWorkspaces);

  for (const seed of seeds(2)) {
    it(`seed ${seed}: is the same as a fresh one, after each of several single changes`, async () => {
      const space = await workspace("");
      const [before, after] = [await randomSchema(space.url, seed, 0), await randomSchema(space.url, seed, 1)];
      await space.query(before + BYSTANDERS);
      await addRandomRows(space, seed);
      const { pick } = randomFrom(seed);
      for (let turn = 0; turn < 5; turn++) {
        const pending = await space.model(after + BYSTANDERS).pending();
        await space.apply({ only: pending.length > 0 ? [pick(pending)] : [], conflicts: "shelve" });
        await assertKeptReadingIsTrue(space);
      }
    });
  }

  it("has what the plan's own statements did to other tables", async () => {
    const meddler = `CREATE TABLE t (id int); CREATE FUNCTION meddle() RETURNS int LANGUAGE plpgsql
      AS $$ BEGIN COMMENT ON TABLE bystander0 IS 'meddled'; RETURN 1; END $$; ${BYSTANDERS}`;
    const space = await workspace(`${meddler} INSERT INTO t VALUES (1)`);
    await space.sync(`${meddler} ALTER TABLE t ADD n int DEFAULT meddle()`);
    assert.equal(await space.value("SELECT obj_description('bystander0'::regclass)"), null);
    await assertKeptReadingIsTrue(space);
  });
});
