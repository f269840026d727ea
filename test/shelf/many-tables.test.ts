import assert from "node:assert/strict";
import { Session } from "../../src/postgres/session";
import { allRows, closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";

const upTo = (count) => Array.from({ length: count }, (_, at) => at + 1);
const chained = (name, n) =>
  `CREATE TABLE ${name}_${n} (id serial PRIMARY KEY, previous int REFERENCES ${name}_${Math.max(n - 1, 1)});`;

/** For each number, the branch adds a table, and a column to one of main's. The developer writes to both. */
const onMain = (n) => chained("old", n);
const onBranch = (n) => `${chained("new", n)} ALTER TABLE old_${n} ADD label text;`;
const work = (n) =>
  `INSERT INTO new_${n} (previous) VALUES (1); INSERT INTO old_${n} (previous, label) VALUES (1, 'mine');`;

/** Each opens a database, and gives a function that checks out main with these additions. */
const MODELS = {
  async "a schema"(main) {
    const space = await workspace("");
    return (parts) => space.model(main + parts.join("\n"));
  },
  async "one migration"(main) {
    const repo = await repository();
    return (parts) =>
      repo.checkout(dbmateFiles({ "100_main": main, ...(parts.length > 0 && { "101_all": parts.join("\n") }) }));
  },
  async "a migration each"(main) {
    const repo = await repository();
    const named = (parts) => Object.fromEntries(parts.map((sql, at) => [`${101 + at}_part`, sql]));
    return (parts) => repo.checkout(dbmateFiles({ "100_main": main, ...named(parts) }));
  },
};

/** These are sent by the clock: the look for sessions in the way, and the wait for PostgreSQL 14's statistics. */
const POLLS = /pg_blocking_pids/;

/** How many times `action` asks a server for something. */
async function requestsOf(action) {
  const { rows, run } = Session.prototype;
  let count = 0;
  const counting = (send) =>
    function (...args) {
      if (!POLLS.test(args[0])) count++;
      return send.apply(this, args);
    };
  Object.assign(Session.prototype, { rows: counting(rows), run: counting(run) });
  try {
    await action();
  } finally {
    Object.assign(Session.prototype, { rows, run });
  }
  return count;
}

async function requestsOfReturn(open, count) {
  const checkout = await open(upTo(count).map(onMain).join("\n"));
  const branch = upTo(count).map(onBranch);
  await checkout([]).apply();
  const space = checkout(branch);
  await space.apply();
  await space.query(upTo(count).map(work).join(""));
  const left = await allRows(space.url);
  await checkout([]).apply();
  const requests = await requestsOf(() => checkout(branch).apply());
  assert.deepEqual(await allRows(space.url), left);
  return requests;
}

describe("the number of statements of a return", () => {
  afterEach(closeWorkspaces);

  for (const [model, open] of Object.entries(MODELS)) {
    it(`grows in proportion to the shelved tables and columns, with ${model}`, async () => {
      const few = await requestsOfReturn(open, 2);
      const more = await requestsOfReturn(open, 6);
      const many = await requestsOfReturn(open, 22);
      const early = (more - few) / 4;
      const late = (many - more) / 16;
      assert.ok(late <= early, `a table takes ${early} statements among few, and ${late} among many`);
    });
  }
});
