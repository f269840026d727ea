// These run against the machine's own PostgreSQL, for its pg_dump and psql.
import assert from "node:assert/strict";
import { join } from "node:path";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";
import { INSTALLED_BIN, query } from "../support/postgres";

const JARS = "CREATE TABLE jars (id int PRIMARY KEY, weight int);";
const GRAMS = "ALTER TABLE jars ADD label text; UPDATE jars SET weight = weight * 1000;";
const MAIN = dbmateFiles({ "1_start": JARS });
const MINE = { ...MAIN, ...dbmateFiles({ "2_grams": GRAMS }) };

describe("in a database that was restored from its own dump", function () {
  this.timeout(180_000);
  before(() => assert.ok(INSTALLED_BIN, "Set LOCKSTEP_TEST_POSTGRES_BIN to the programs of a PostgreSQL."));
  afterEach(closeWorkspaces);

  async function restore(repo) {
    const name = new URL(repo.url).pathname.slice(1);
    const server = new URL("/postgres", repo.url).href;
    repo.execute(join(INSTALLED_BIN, "pg_dump"), "--file=dump.out", repo.url);
    await query(server, `DROP DATABASE ${name} WITH (FORCE)`);
    await query(server, `CREATE DATABASE ${name}`);
    repo.execute(join(INSTALLED_BIN, "psql"), "-X", "--set=ON_ERROR_STOP=1", "--file=dump.out", repo.url);
  }

  async function onMine() {
    const repo = await repository();
    await repo.syncTo(MAIN);
    await repo.rows("INSERT INTO jars VALUES (1, 2)");
    await repo.syncTo(MINE);
    await repo.rows("UPDATE jars SET label = 'plums'");
    return repo;
  }

  it("a migration is taken back, and returns with the work on it", async () => {
    const repo = await onMine();
    await restore(repo);
    await query(repo.url, "INSERT INTO jars VALUES (2, 0); DELETE FROM jars WHERE id = 2");
    await repo.syncTo(MAIN);
    assert.deepEqual(await repo.rows("TABLE jars"), [[1, 2]]);
    await restore(repo);
    await repo.syncTo(MINE);
    assert.deepEqual(await repo.rows("TABLE jars"), [[1, 2000, "plums"]]);
  });

  for (const [title, meanwhile, weight] of [
    ["is taken back", "SELECT", 2],
    ["gives no old values to a new seed", "DELETE FROM jars; INSERT INTO jars VALUES (1, 9)", 9],
  ]) {
    it(`a migration behind forced row security ${title}`, async () => {
      const repo = await repository();
      const admin = repo.url;
      const role = `keeper_${weight}`;
      const owned = `ALTER DATABASE ${new URL(admin).pathname.slice(1)} OWNER TO ${role}`;
      const forced = dbmateFiles({ "1_start": `${JARS} ALTER TABLE jars ENABLE ROW LEVEL SECURITY;` });
      await query(admin, `CREATE ROLE ${role} LOGIN CREATEDB; ${owned}`);
      repo.project.database.url = admin.replace("postgres@", `${role}@`);
      await repo.syncTo(forced);
      await query(admin, "INSERT INTO jars VALUES (1, 2)");
      await repo.syncTo({
        ...forced,
        ...dbmateFiles({ "2_grams": `${GRAMS} ALTER TABLE jars FORCE ROW LEVEL SECURITY;` }),
      });
      await restore(repo);
      await query(admin, `${owned}; ${meanwhile}`);
      await repo.checkout(forced).apply();
      assert.deepEqual(await query(admin, "TABLE jars"), [{ id: 1, weight }]);
    });
  }

  for (const emptying of [
    "DROP TABLE jars; CREATE TABLE jars (id int PRIMARY KEY, weight int, label text)",
    "TRUNCATE jars",
    "DELETE FROM jars",
  ]) {
    it(`a table gets no old values after ${emptying.split(" ")[0]}`, async () => {
      const repo = await onMine();
      await restore(repo);
      await query(repo.url, `${emptying}; INSERT INTO jars VALUES (1, 9)`);
      await repo.checkout(MAIN).apply();
      assert.deepEqual(await repo.rows("TABLE jars"), [[1, 9]]);
    });
  }
});
