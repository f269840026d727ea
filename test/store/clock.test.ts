import assert from "node:assert/strict";
import { mock } from "node:test";
import { closeWorkspaces } from "../engine/support";
import { logOf, NAMED, namesIn, PLAIN, shelved } from "./support";

const AN_HOUR = 3_600_000;

describe("a clock that goes back", () => {
  afterEach(() => mock.timers.reset());
  afterEach(closeWorkspaces);
  const stopClockEarlier = () => mock.timers.enable({ apis: ["Date"], now: Date.now() - AN_HOUR });

  it("gives no shelved value to a row that was seeded afterwards", async () => {
    const space = await shelved();
    stopClockEarlier();
    await space.query("TRUNCATE boats; INSERT INTO boats VALUES (1), (2)");
    await space.sync(NAMED);
    assert.deepEqual(await namesIn(space), [null, null]);
  });

  it("leaves each sync an id of its own, in the order of the log", async () => {
    const space = await shelved();
    stopClockEarlier();
    await space.sync(NAMED);
    await space.sync(PLAIN);
    const ids = (await logOf(space)).map(({ at }) => at);
    assert.deepEqual(ids, [...new Set(ids)].sort().reverse());
    assert.equal(ids.length, 3);
  });
});
