import assert from "node:assert/strict";
import { dropDatabase, query, valueOf } from "../support/postgres";
import { project } from "./support";

const MODEL = "CREATE TABLE buoys (id int PRIMARY KEY);";

describe("lockstep snapshot", () => {
  it("saves, lists, shares, asks before it restores or drops, and creates a missing database", async () => {
    const { url, run, sync } = await project(`${MODEL} INSERT INTO buoys VALUES (1), (2)`, { "db/schema.sql": MODEL });
    const json = async (code, ...args) =>
      JSON.parse(/^\{.*\}/s.exec(await run(code, "snapshot", ...args, "--json"))[0]);
    await sync();
    assert.match(await run(0, "snapshot", "save", "two buoys"), /Saved two buoys, with 2 rows/);
    assert.match(await run(1, "snapshot", "save", "two buoys"), /--replace/);
    await run(0, "snapshot", "export", "two buoys", "buoys.snapshot");
    assert.equal((await json(0, "import", "buoys.snapshot", "--name", "copy")).snapshot.kind, "imported");
    assert.deepEqual(
      (await json(0, "list")).snapshots.map(({ name }) => name),
      ["copy", "two buoys", null],
    );

    await query(url, "DELETE FROM buoys WHERE id = 2");
    assert.deepEqual((await json(3, "restore", "copy")).tables, [{ table: "public.buoys", rows: 1, restored: 2 }]);
    await dropDatabase(url);
    assert.match(await run(3, "snapshot", "restore"), /will be created/);
    assert.match(await run(0, "snapshot", "restore", "--yes"), /Restored two buoys/);
    assert.equal(await valueOf(url, "SELECT count(*)::int FROM buoys"), 2);
    assert.match(await run(0, "log"), /restore .*Restore the snapshot two buoys/);

    await run(3, "snapshot", "drop", "copy");
    assert.equal((await json(0, "drop", "copy", "--yes")).outcome, "dropped");
    assert.match(await run(1, "snapshot", "restore", "copy", "--yes"), /no snapshot copy/);
  });
});
