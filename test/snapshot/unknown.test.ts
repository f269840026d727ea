import assert from "node:assert/strict";
import { Client } from "pg";
import { SchemaMoved } from "../../src/engine/schema-moved";
import { fork } from "../../src/fork/fork";
import { withSession } from "../../src/postgres/session";
import { stampsOf } from "../../src/snapshot/stamps";
import { discardFromShelf } from "../../src/sync/shelf";
import { undo } from "../../src/sync/undo";
import { closeWorkspaces, problem, workspace, Workspace } from "../engine/support";
import { listed, restore, save, usualId } from "./support";

const guests = (more = "") => `CREATE TABLE guests (id serial PRIMARY KEY, name text${more});`;
const TWO = "INSERT INTO guests (id, name) VALUES (1, 'Ada'), (2, 'Bo');";
const RESEED = "DELETE FROM guests; INSERT INTO guests (id, name) VALUES (1, 'Cy'), (2, 'Di');";

let roles = 0;
/** One database, as a superuser and as its owner have it. */
async function owned() {
  const admin = await workspace("");
  const url = new URL(admin.url);
  const role = `warden_${process.pid}_${roles++}`;
  await admin.query(
    `CREATE ROLE ${role} LOGIN CREATEDB PASSWORD 'w'; ALTER DATABASE ${url.pathname.slice(1)} OWNER TO ${role};
     GRANT ALL ON SCHEMA public TO ${role}`,
  );
  Object.assign(url, { username: role, password: "w" });
  return { admin, role, space: new Workspace(url.href) };
}

describe("a reset that no look has seen", () => {
  afterEach(closeWorkspaces);

  async function afterReset() {
    const space = await workspace(guests(", age int") + TWO + "UPDATE guests SET age = 9");
    await space.sync(guests());
    await space.sync(`${guests()} CREATE TABLE other ()`);
    const [{ id }] = listed(space);
    await space.query(RESEED);
    return { space, id };
  }

  async function assertOffered(space, id) {
    assert.match((await space.status()).reset ?? "", new RegExp(`snapshot restore ${id}`));
    assert.equal(await usualId(space), id);
  }

  it("is not forgotten by an undo", async () => {
    const { space, id } = await afterReset();
    await undo(space.project, {}, space.run);
    await assertOffered(space, id);
  });

  it("is not forgotten by a discard", async () => {
    const { space, id } = await afterReset();
    await discardFromShelf(space.project, ["guests.age"], space.run);
    await assertOffered(space, id);
  });

  it("is not forgotten by an apply that finds the table locked", async () => {
    const { space, id } = await afterReset();
    const other = new Client(space.url);
    await other.connect();
    await other.query("BEGIN; LOCK TABLE guests");
    // It lets go as soon as the first wait for the table has ended.
    const waiters = async () => (await other.query("SELECT waitstart FROM pg_locks WHERE NOT granted")).rows;
    const released = (async () => {
      let first;
      while (!first) first = (await waiters())[0]?.waitstart;
      while (Number((await waiters())[0]?.waitstart) === Number(first)) await other.query("SELECT pg_sleep(0.02)");
      await other.end();
    })();
    await space.apply();
    await released;
    await assertOffered(space, id);
  });
});

describe("values that were shelved from behind forced row security", () => {
  afterEach(closeWorkspaces);
  const model = (more) => `${guests(more)} ALTER TABLE guests ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;`;

  for (const [how, sql, admins] of [
    ["come back after every row was edited", "UPDATE guests SET name = upper(name)", 2],
    ["are only offered to a new seed", RESEED, 0],
  ]) {
    it(how, async () => {
      const { admin, space } = await owned();
      await space.sync(model(", is_admin boolean"));
      await admin.query(`${TWO} UPDATE guests SET is_admin = true`);
      await space.sync(model());
      await admin.query(sql);
      const { changes } = await space.model(model(", is_admin boolean")).review();
      assert.equal(
        changes.some(({ optional }) => optional),
        admins === 0,
      );
      await space.sync(model(", is_admin boolean"));
      assert.equal(await admin.value("SELECT count(is_admin)::int FROM guests"), admins);
      assert.equal(await admin.value("SELECT relforcerowsecurity FROM pg_class WHERE relname = 'guests'"), true);
    });
  }
});

describe("what the role cannot read", () => {
  afterEach(closeWorkspaces);

  it("is not taken for the parents that shelved rows had", async () => {
    const { admin, role, space } = await owned();
    const visits = "CREATE TABLE visits (guest int REFERENCES guests);";
    await admin.query(`${guests()} ${TWO} GRANT REFERENCES ON guests TO ${role}`);
    space.project.ignore = ["guests", "guests_id_seq"];
    await space.sync(guests() + visits);
    await space.query("INSERT INTO visits VALUES (1)");
    await space.sync(guests());
    await admin.query(RESEED);
    await space.sync(guests() + visits);
    assert.equal(await space.value("SELECT count(*)::int FROM visits"), 0);
    const [offer] = (await space.review()).changes;
    assert.deepEqual([offer.id, offer.optional], ["restore:public.visits", true]);
    assert.doesNotMatch(offer.warnings.join(), /was emptied/);
  });

  for (const [what, sql, reason] of [
    [
      "a sequence",
      "CREATE SEQUENCE tickets START 7; ALTER SEQUENCE tickets OWNER TO :role; REVOKE SELECT ON tickets FROM :role",
      /may not read the sequence tickets/,
    ],
    ["a large object", "SELECT lo_from_bytea(4711, 'map')", /large object 4711 is another role's/],
  ]) {
    it(`stops a fork by rows: ${what}`, async () => {
      const { admin, role, space } = await owned();
      await admin.query(sql.replaceAll(":role", role));
      const application = new Client(admin.url);
      await application.connect();
      await assert.rejects(
        fork(space.project, `${role}_fork`, space.run).finally(() => application.end()),
        problem("cannot-apply", reason),
      );
      assert.deepEqual(await admin.query(`SELECT FROM pg_database WHERE datname = '${role}_fork'`), []);
    });
  }

  it("is no sequence at its start, after a restore", async () => {
    const { admin, role, space } = await owned();
    await space.sync(guests());
    await admin.query(`INSERT INTO guests (name) VALUES ('Ada'), ('Bo'); REVOKE SELECT ON guests_id_seq FROM ${role}`);
    await save(space, "mine");
    await admin.query(`TRUNCATE guests RESTART IDENTITY; ALTER ROLE ${role} SUPERUSER`);
    const { warnings } = await restore(space, "mine");
    assert.match(warnings.join(), /lacks the position of guests_id_seq/);
    assert.equal(await admin.value("SELECT nextval('guests_id_seq')::int"), 3);
  });

  it("is no table that has gone meanwhile", async () => {
    const { url } = await workspace("");
    const stamps = withSession({ url }, (session) => stampsOf(session, [{ name: "public.gone", columns: [] }]));
    await assert.rejects(stamps, SchemaMoved);
  });
});
