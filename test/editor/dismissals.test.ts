import assert from "node:assert/strict";
import { dismissalsAfter, withDismissed } from "../../src/extension/dismissals";

const status = (branch, changes, digest = "all") => ({
  branch,
  database: "app",
  digest,
  changes: Object.entries(changes).map(([id, digest]) => ({ id, digest })),
});
const idsAfter = (stored, ...all) => Object.keys(all.reduce(dismissalsAfter, stored).changes);

describe("a dismissal", () => {
  const main = status("main", { a: "1", b: "1" });
  const stored = withDismissed(dismissalsAfter(undefined, main), main, ["a"]);

  it("lasts through other differences and other branches", () => {
    assert.deepEqual(idsAfter(stored, status("other", { c: "1" }), status("third", { a: "1" })), ["a"]);
  });

  it("ends when its change differs, or has been dealt with", () => {
    assert.deepEqual(idsAfter(stored, status("other", { a: "2" }), main), []);
    assert.deepEqual(idsAfter(stored, status("main", { b: "1" }), main), []);
  });

  it("is of one database", () => {
    assert.deepEqual(idsAfter(stored, { ...main, database: "other" }), []);
  });

  it("of version 1 still holds", () => {
    assert.deepEqual(idsAfter({ version: 1, digest: "all", all: true, ids: [] }, main), ["a", "b"]);
    assert.deepEqual(idsAfter({ version: 1, digest: "all", all: false, ids: ["b"] }, main), ["b"]);
    assert.deepEqual(idsAfter({ version: 1, digest: "earlier", all: true, ids: [] }, main), []);
  });

  it("of a newer version is left as it is", () => {
    assert.equal(dismissalsAfter({ version: 3 }, main), undefined);
  });
});
