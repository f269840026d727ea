import assert from "node:assert/strict";
import { Client } from "pg";
import { fastFolder, startPostgres } from "../../scripts/postgres.mjs";
import { restoreSnapshot } from "../../src/sync/restore-snapshot";
import { discardFromShelf } from "../../src/sync/shelf";
import { dropSnapshots, listSnapshots } from "../../src/sync/snapshots";
import { allRows, closeWorkspaces, problem, workspace } from "../engine/support";
import { dbmateFiles, installTools, repository } from "../migrations/support";
import { dropDatabase } from "../support/postgres";
import { listed, restore, save, usual } from "./support";

const START = {
  "10_start": `
    CREATE TABLE skippers (id serial PRIMARY KEY, name text NOT NULL, port text);
    CREATE TABLE boats (id serial PRIMARY KEY, skipper int NOT NULL REFERENCES skippers, metres int);`,
};
const ROWS = `INSERT INTO skippers (name, port) VALUES ('Una', 'Wick'), ('Vic', 'Oban');
  INSERT INTO boats (skipper, metres) VALUES (1, 7), (2, 12)`;
const CENTIMETRES = "UPDATE boats SET metres = metres * 100; ALTER TABLE skippers DROP port, ADD flag text;";

const files = (migrations = {}) => dbmateFiles({ ...START, ...migrations });
const line = async (space, sql) => (await space.rows(sql)).map((row) => row.join(":")).join(" ");
const lengths = (space) => line(space, "SELECT id, metres FROM boats ORDER BY id");

async function onMain() {
  const repo = (await repository()).branch("main", files());
  await repo.visit("main");
  await repo.query(ROWS);
  return repo;
}

describe("the restore of a snapshot", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  it("takes the rows through the branch's migrations, and is undone and redone whole", async () => {
    const repo = await onMain();
    await save(repo, "early");
    await repo.branch("metric", files({ "20_cm": CENTIMETRES })).visit("metric");
    await repo.query("DELETE FROM boats WHERE id = 1; INSERT INTO boats (skipper, metres) VALUES (1, 950)");
    const before = await allRows(repo.url);
    await restore(repo, "early");
    assert.equal(await lengths(repo), "1:700 2:1200");
    await repo.undo();
    assert.deepEqual([await allRows(repo.url), await repo.pending()], [before, []]);
    await repo.redo();
    await repo.visit("main");
    assert.equal(await lengths(repo), "1:7 2:12");
    assert.equal(await repo.value("INSERT INTO boats (skipper) VALUES (1) RETURNING id"), 3);
  });

  it("takes them back too, in a database that was dropped, and the branch's work waits for it", async () => {
    const repo = await onMain();
    await repo.branch("metric", files({ "20_cm": CENTIMETRES })).visit("metric");
    await repo.query("UPDATE skippers SET flag = 'blue' WHERE id = 1; UPDATE boats SET metres = 725 WHERE id = 1");
    await save(repo, "late");
    await dropDatabase(repo.url);
    repo.git("switch", "main");
    await restore(repo, "late");
    assert.equal(await line(repo, "SELECT port FROM skippers ORDER BY id"), "Wick Oban");
    assert.equal(await lengths(repo), "1:7 2:12");
    await repo.visit("metric");
    assert.equal(await lengths(repo), "1:725 2:1200");
    assert.equal(await line(repo, "SELECT id, flag FROM skippers ORDER BY id"), "1:blue 2:");
  });

  it("brings the shelf, whose values return with their branch", async () => {
    const repo = await onMain();
    await repo.branch("metric", files({ "20_cm": CENTIMETRES })).visit("metric");
    await repo.query("UPDATE skippers SET flag = 'blue' WHERE id = 1");
    await repo.visit("main");
    await save(repo, "between");
    await dropDatabase(repo.url);
    await restore(repo, "between");
    await repo.visit("metric");
    assert.equal(await line(repo, "SELECT id, flag FROM skippers ORDER BY id"), "1:blue 2:");
  });

  it("gives the rows a migration's edit, and no second run, where the snapshot is from before that", async () => {
    const repo = await onMain();
    await repo.branch("metric", files({ "20_cm": CENTIMETRES.replace("100", "10") })).visit("metric");
    await save(repo, "wrong");
    await repo.commit(files({ "20_cm": CENTIMETRES })).visit("metric");
    await restore(repo, "wrong");
    assert.equal(await lengths(repo), "1:700 2:1200");
  });

  it("keeps what was on the shelf, and puts none of it on the snapshot's rows", async () => {
    const table = (more = "") => `CREATE TABLE crew (id int PRIMARY KEY, name text${more});`;
    const space = await workspace(table());
    await space.model(table()).query("INSERT INTO crew VALUES (1, 'guest')");
    await save(space, "guests");
    await space.sync(table(", is_admin boolean"));
    await space.query("UPDATE crew SET name = 'owner', is_admin = true");
    await space.sync(table());
    await restore(space, "guests");
    await space.sync(table(", is_admin boolean"));
    assert.equal(await line(space, "TABLE crew"), "1:guest:");
    assert.deepEqual(
      (await space.shelf()).map(({ object }) => object),
      ["public.crew.is_admin"],
    );
  });

  it("takes a required column of the branch for new to the snapshot's rows", async () => {
    const table = (more = "") => `CREATE TABLE crew (id int PRIMARY KEY${more});`;
    const space = (await workspace(`${table()} INSERT INTO crew VALUES (1)`)).model(table());
    await save(space, "early");
    await space.sync(table(", watch int NOT NULL DEFAULT 4"));
    await space.query("UPDATE crew SET watch = 8");
    await restore(space, "early");
    assert.equal(await line(space, "TABLE crew"), "1:4");
  });

  it("changes nothing where the branch refuses the rows", async () => {
    const repo = await onMain();
    await save(repo, "early");
    await repo.query("DELETE FROM boats WHERE metres > 10");
    await repo.commit(files({ "20_short": "ALTER TABLE boats ADD CHECK (metres < 10);" })).visit("main");
    const before = await allRows(repo.url);
    await assert.rejects(restoreSnapshot(repo.project, "early", {}, repo.run), problem("cannot-apply", /20_short/));
    assert.deepEqual([await allRows(repo.url), listed(repo).map(({ kind }) => kind)], [before, ["automatic", "saved"]]);
    await restore(repo, "early", { conflicts: "shelve" });
    assert.equal(await lengths(repo), "1:7");
  });

  it("needs no superuser, fires no trigger, and leaves a connection and an unchanged table alone", async () => {
    const model = `
      CREATE TABLE charts (id int PRIMARY KEY, sheet oid); CREATE TABLE notes (body text); CREATE TABLE fired (id serial);
      CREATE FUNCTION fire() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO fired DEFAULT VALUES; RETURN NULL; END $$;
      CREATE TRIGGER fire AFTER INSERT OR TRUNCATE ON notes EXECUTE FUNCTION fire();
      ALTER TABLE notes ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY adding ON notes FOR INSERT WITH CHECK (true);`;
    const admin = await workspace("");
    const url = new URL(admin.url);
    await admin.query(
      `CREATE ROLE purser LOGIN CREATEDB PASSWORD 'purser'; ALTER DATABASE ${url.pathname.slice(1)} OWNER TO purser`,
    );
    Object.assign(url, { username: "purser", password: "purser" });
    const space = new admin.constructor(url.href);
    await space.sync(model);
    await space.query(`INSERT INTO notes VALUES (E'a\\tb\\n\\\\.'), (NULL);
      INSERT INTO charts VALUES (1, lo_from_bytea(0, convert_to(repeat('chart', 120000), 'UTF8'))), (2, lo_create(0))`);
    const state = async () => [
      await allRows(admin.url),
      await admin.rows("SELECT md5(lo_get(sheet)) FROM charts ORDER BY id"),
    ];
    const versions = () => admin.rows("SELECT xmin::text FROM charts");
    const saved = [await state(), await versions()];
    assert.deepEqual((await save(space, "all")).leftOut, []);
    await admin.query("DELETE FROM notes WHERE body IS NULL; SELECT lo_put(sheet, 0, 'x') FROM charts");
    const application = new Client(url.href);
    await application.connect();
    await restore(space, "all");
    assert.equal((await application.query("TABLE charts")).rowCount, 2);
    await application.end();
    assert.deepEqual([await state(), await versions()], saved);
  });

  it("works on a new server of a newer version", async function () {
    this.timeout(600_000);
    const old = await startPostgres({ version: 14, below: fastFolder() });
    const repo = await onMain();
    const view = `CREATE VIEW long_boats AS SELECT id FROM boats WHERE metres IN (12, 13);
      DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET app.harbour = wick', current_database()); END $$;`;
    repo.commit(files({ "20_view": view }));
    const earlier = new repo.constructor(old.url(), "db/migrations");
    earlier.project = { ...repo.project, database: earlier.project.database };
    try {
      await earlier.apply();
      await earlier.query(ROWS.replace("Una", "Old"));
      await save(earlier, "old");
    } finally {
      await old.stop();
    }
    await dropDatabase(repo.url);
    await restore(repo, "old");
    assert.equal(
      await line(repo, "SELECT name, current_setting('app.harbour') FROM skippers, long_boats ORDER BY 1"),
      "Old:wick Vic:wick",
    );
  });

  it("takes the last from before a reset where none is named, and after that the newest", async () => {
    const repo = await onMain();
    await assert.rejects(usual(repo), problem("usage", /no snapshot/));
    await save(repo, "one");
    await save(repo, "two");
    assert.equal(await usual(repo), "two");
    await repo.query("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    await repo.visit("main");
    await save(repo, "empty");
    assert.equal(await usual(repo), "two");
    await restore(repo, "two");
    await save(repo, "three");
    assert.equal(await usual(repo), "three");
  });
});

describe("the list of snapshots", () => {
  afterEach(closeWorkspaces);
  const MODEL =
    "CREATE TYPE tide AS ENUM ('low'); CREATE TABLE depths (id int, noise text, tide tide); CREATE TABLE calls (id int);";
  const filled = async () =>
    (
      await workspace(`${MODEL} INSERT INTO depths SELECT n, md5(n::text), 'low' FROM generate_series(1, 60000) n`)
    ).model(MODEL);

  it("reads and stores an unchanged table once, and frees its room with the last snapshot", async () => {
    const space = await filled();
    const { bytes } = await save(space, "one");
    await space.query("INSERT INTO calls VALUES (1)");
    space.progress.length = 0;
    await save(space, "two");
    assert.deepEqual(
      space.progress.filter((step) => step.startsWith("Saving")),
      ["Saving calls"],
    );
    assert.ok(listSnapshots(space.project).bytes < bytes * 1.1);
    await dropSnapshots(space.project, [listed(space)[1].id]);
    await space.query("TRUNCATE depths");
    await restore(space, "two");
    assert.equal(await space.value("SELECT count(*)::int FROM depths"), 60000);
    await dropSnapshots(
      space.project,
      listed(space).map(({ id }) => id),
    );
    assert.deepEqual(listSnapshots(space.project), { snapshots: [], bytes: 0 });
  });

  it("reads a table again whose label has another name", async () => {
    const space = await filled();
    await save(space, "one");
    await space.query("ALTER TYPE tide RENAME VALUE 'low' TO 'ebb'");
    await save(space.model(MODEL.replace("low", "ebb")), "two");
    await dropDatabase(space.url);
    await restore(space, "two");
    assert.equal(await space.value("SELECT min(tide::text) FROM depths"), "ebb");
  });

  it("keeps a name for its snapshot, and takes none of a protected database", async () => {
    const space = (await workspace(MODEL)).model(MODEL);
    await save(space, "../one");
    await assert.rejects(save(space, "../one"), problem("usage", /already/));
    space.project.database.protected = true;
    await assert.rejects(save(space, "two"), problem("protected", /protected/));
    assert.equal(listed(space).length, 1);
  });

  it("says which snapshot still has what is discarded", async () => {
    const space = await filled();
    await space.sync(MODEL.replace("noise text,", ""));
    await save(space, "shelved");
    const warnings = [];
    const ids = (await space.shelf()).map(({ id }) => id);
    await discardFromShelf(space.project, ids, { onWarning: (warning) => warnings.push(warning) });
    assert.match(warnings.join(), /in the snapshot shelved/);
  });
});
