import assert from "node:assert/strict";
import { parsePageMessage } from "../../src/extension/page-messages";

describe("messages from the review page", () => {
  const apply = { type: "apply", digest: "d", choices: { only: ["table:public.t"], fills: {}, conflicts: "stop" } };

  it("pass when they name changes by id", () => {
    assert.deepEqual(parsePageMessage(apply), apply);
  });

  const refused = {
    "carry SQL": { ...apply, sql: ["DROP TABLE t"] },
    "carry SQL among the choices": { ...apply, choices: { sql: "DROP TABLE t" } },
    "apply without the digest of a review": { ...apply, digest: "" },
    "name another project": { ...apply, project: "other" },
    "name a file to open": { type: "reveal", id: "table:public.t", file: "notes.txt" },
    "have a field of the wrong type": { ...apply, choices: { only: "table:public.t" } },
    "are of an unknown type": { type: "run" },
    "are no object": null,
  };
  for (const [what, message] of Object.entries(refused)) {
    it(`are refused when they ${what}`, () => assert.equal(parsePageMessage(message), undefined));
  }
});
