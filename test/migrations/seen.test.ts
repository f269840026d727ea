import assert from "node:assert/strict";
import { closeWorkspaces } from "../engine/support";
import { query, sharedServer } from "../support/postgres";
import { dbmateFiles, installTools, repository } from "./support";

const START = "CREATE TABLE rooms (name text PRIMARY KEY, rate int); INSERT INTO rooms VALUES ('loft', 10);";
const withStart = (more = {}) => dbmateFiles({ "001_start": START, ...more });
const raise = (by) => [`UPDATE rooms SET rate = rate + ${by};`, `UPDATE rooms SET rate = rate - ${by};`];
const DOUBLE = ["UPDATE rooms SET rate = rate * 2;", "UPDATE rooms SET rate = rate / 2;"];
const rate = (repo) => repo.value("SELECT rate FROM rooms");

async function onMain() {
  const repo = (await repository()).branch("main", withStart());
  repo.dbmate("up");
  return repo;
}

/** The tool has run `002_raise`, which is not committed, and a look has seen that. */
async function withRaise() {
  const repo = (await onMain()).checkout(withStart({ "002_raise": raise(1) }));
  repo.dbmate("up");
  assert.deepEqual(await repo.pending(), []);
  return repo;
}

/** Two branches that each have a migration 002. `main` is checked out. */
async function withSiblings() {
  const repo = await onMain();
  repo.branch("raise", withStart({ "002_raise": raise(1) })).git("switch", "main");
  repo.branch("double", withStart({ "002_double": DOUBLE })).git("switch", "main");
  return repo;
}

describe("the text that a look has seen applied", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  it("is taken back when it is edited, with the down section that it was given later", async () => {
    const repo = (await onMain()).checkout(withStart({ "002_raise": raise(1)[0] }));
    repo.dbmate("up");
    await repo.pending();
    await repo.checkout(withStart({ "002_raise": raise(1) })).pending();
    repo.checkout(withStart({ "002_raise": raise(5) }));
    assert.deepEqual(await repo.pending(), ["revert:002_raise", "migration:002_raise"]);
    await repo.syncTo(withStart({ "002_raise": raise(5) }));
    assert.equal(await rate(repo), 15);
  });

  it("gives way to an edit of the rows that it inserts", async () => {
    const rooms = (attic) => [
      `INSERT INTO rooms VALUES ('cellar', 3); INSERT INTO rooms VALUES ('attic', ${attic});`,
      "DELETE FROM rooms WHERE name IN ('attic', 'cellar');",
    ];
    const repo = (await onMain()).checkout(withStart({ "002_rooms": rooms(4) }));
    repo.dbmate("up");
    await repo.pending();
    await repo.syncTo(withStart({ "002_rooms": rooms(40) }));
    assert.deepEqual(await repo.column("SELECT rate FROM rooms ORDER BY name"), [40, 3, 10]);
  });

  it("is taken back when its file is deleted, although git never had it", async () => {
    const repo = await withRaise();
    await repo.syncTo(withStart());
    assert.equal(await rate(repo), 10);
  });

  it("is forgotten when the tool rolls it back and runs the edit", async () => {
    const repo = await withRaise();
    repo.dbmate("rollback");
    repo.checkout(withStart({ "002_raise": raise(5) })).dbmate("up");
    assert.deepEqual(await repo.pending(), []);
    await repo.syncTo(withStart());
    assert.equal(await rate(repo), 10);
  });

  it("outranks Lockstep's own record once the tool has run an edit in its place", async () => {
    const repo = await onMain();
    await repo.syncTo(withStart({ "002_raise": raise(1) }));
    repo.dbmate("rollback");
    repo.checkout(withStart({ "002_raise": raise(5) })).dbmate("up");
    assert.deepEqual([await repo.pending(), await repo.pending()], [[], []]);
    await repo.syncTo(withStart());
    assert.equal(await rate(repo), 10);
  });

  it("is forgotten after a reset", async () => {
    const repo = await withRaise();
    await repo.query("DROP TABLE rooms, schema_migrations");
    repo.checkout(withStart({ "002_raise": raise(5) })).dbmate("up");
    assert.deepEqual(await repo.pending(), []);
  });

  it("holds for a copy of the database", async () => {
    const repo = await withRaise();
    const server = await sharedServer();
    await query(server.url(), `CREATE DATABASE seen_copy TEMPLATE ${new URL(repo.url).pathname.slice(1)}`);
    repo.url = repo.project.database.url = server.url("seen_copy");
    await repo.syncTo(withStart({ "002_raise": raise(5) }));
    assert.equal(await rate(repo), 15);
  });

  it("does not count against the text that was there before it", async () => {
    const repo = (await onMain()).commit(withStart({ "002_raise": raise(1) }));
    repo.dbmate("up");
    await repo.checkout(withStart({ "002_raise": raise(5) })).pending();
    await repo.syncTo(withStart({ "002_raise": raise(1) }));
    assert.equal(await rate(repo), 11);
  });

  it("gives way to a sibling's migration of the same number", async () => {
    const repo = await withSiblings();
    await repo.pending();
    repo.git("switch", "raise");
    repo.dbmate("up");
    assert.deepEqual(await repo.pending(), []);
    await repo.visit("double");
    assert.equal(await rate(repo), 20);
  });

  it("holds the sync where the tool may have run either sibling", async () => {
    const repo = await withSiblings();
    repo.git("switch", "raise");
    await repo.pending();
    repo.dbmate("up");
    for (const branch of ["double", "raise"]) {
      repo.git("switch", branch);
      const { unsynced } = await repo.apply();
      assert.match(unsynced[0].reason, /cannot tell which of them your tool ran/);
      assert.equal(await rate(repo), 11);
    }
    repo.dbmate("rollback");
    repo.dbmate("up");
    assert.deepEqual((await repo.status()).unsynced, []);
  });

  it("is not trusted in a worktree where the tool may have run", async () => {
    const repo = await withSiblings();
    const [here, there] = [repo.project.root, `${repo.project.root}-raise`];
    const moveTo = (root) => Object.assign(repo.project, { root, model: { path: `${root}/db/migrations` } });
    repo.git("worktree", "add", there, "raise");
    repo.git("switch", "double");
    await repo.pending();
    moveTo(there);
    repo.dbmate("up");
    moveTo(here);
    await repo.pending();
    moveTo(there);
    await repo.apply();
    assert.equal(await rate(repo), 11);
    moveTo(here);
    repo.git("worktree", "remove", "--force", there);
  });
});
