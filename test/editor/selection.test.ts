import assert from "node:assert/strict";
import { carryOver, ChangeGraph, idsIn, pick, resolve } from "../../src/protocol/selection";

const graphOf = (needs, more = {}) =>
  new ChangeGraph(Object.entries(needs).map(([id, needs]) => ({ id, needs, digest: id, ...more[id] })));

/** Makes each pick in turn, and lists the changes by their state. */
function after(graph, ...steps) {
  const picks = steps.reduce((now, [id, state]) => pick(graph, now, [id], state), new Map());
  const verdicts = resolve(graph, picks);
  return { picks, verdicts, selected: idsIn(verdicts, "selected"), dismissed: idsIn(verdicts, "dismissed") };
}

describe("choosing changes on the review page", () => {
  const graph = graphOf({ table: [], first: ["table"], second: ["table"], comment: ["first"] });

  it("leaves out what needs a change, near or far, and says what it followed", () => {
    const { selected, verdicts } = after(graph, ["table", "unselected"]);
    assert.deepEqual(selected, []);
    assert.equal(verdicts.get("comment").because, "first");
  });

  it("brings back what was left out only on account of a change", () => {
    const { selected } = after(graph, ["second", "unselected"], ["table", "unselected"], ["table", "selected"]);
    assert.deepEqual(selected, ["table", "first", "comment"]);
  });

  it("brings in what a change needs, and nothing else", () => {
    const { selected, verdicts } = after(graph, ["table", "unselected"], ["comment", "selected"]);
    assert.deepEqual(selected, ["table", "first", "comment"]);
    assert.equal(verdicts.get("table").because, "first");
  });

  it("dismisses what needs a change, and brings all of it back with the change", () => {
    assert.equal(after(graph, ["table", "dismissed"]).dismissed.length, 4);
    assert.equal(after(graph, ["table", "dismissed"], ["table", "selected"]).selected.length, 4);
  });

  it("copes with changes that need each other", () => {
    const ring = graphOf({ a: ["b"], b: ["a"] });
    assert.deepEqual(after(ring, ["a", "unselected"]).selected, []);
    assert.deepEqual(after(ring, ["a", "unselected"], ["b", "selected"]).selected, ["a", "b"]);
  });

  it("selects an optional change only when asked to", () => {
    const offer = graphOf({ table: [], restore: ["table"] }, { restore: { optional: true } });
    assert.deepEqual(after(offer).selected, ["table"]);
    assert.deepEqual(after(offer, ["restore", "selected"]).selected, ["table", "restore"]);
  });

  it("ends a dismissal when its change is no longer the same", () => {
    const earlier = graphOf({ a: [], b: [], c: [] });
    const { picks } = after(earlier, ["a", "dismissed"], ["b", "dismissed"], ["c", "unselected"]);
    const later = graphOf({ a: [], b: [] }, { b: { digest: "another" } });
    assert.deepEqual([...carryOver(picks, earlier.changes, later.changes).keys()], ["a"]);
  });
});
