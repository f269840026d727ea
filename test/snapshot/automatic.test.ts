import assert from "node:assert/strict";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "pg";
import { fork } from "../../src/fork/fork";
import { dropFork } from "../../src/fork/manage";
import { Snapshots } from "../../src/snapshot/list";
import { discardFromShelf } from "../../src/sync/shelf";
import { listSnapshots } from "../../src/sync/snapshots";
import { statusAfterCheckout } from "../../src/sync/status";
import { closeWorkspaces, problem, workspace, Workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";
import { dropDatabase, query, sharedServer } from "../support/postgres";
import { listed, restore, save, usualId } from "./support";

const MODEL =
  "CREATE TABLE trails (id int PRIMARY KEY, name text, note text); CREATE TABLE marks (id int, noise text);";
const TRAILS = "INSERT INTO trails VALUES (1, 'Ridge', 'steep'), (2, 'Lake', 'flat');";
const marks = (count) => `INSERT INTO marks SELECT n, md5(random()::text) FROM generate_series(1, ${count}) n;`;

const filled = async (more = "", settings = {}) => (await workspace(MODEL + TRAILS + more, settings)).model(MODEL);
const names = async (space) => (await space.rows("SELECT name FROM trails ORDER BY id")).join();
const counts = (space) => listed(space).map(({ rows }) => rows);

describe("an automatic snapshot", () => {
  afterEach(closeWorkspaces);

  it("is taken by each apply and by the hook, of what has changed", async () => {
    const space = await filled(marks(3));
    await space.status();
    assert.deepEqual(counts(space), []);
    await space.apply();
    const [{ id }] = listed(space);
    await space.query("CREATE TEMP TABLE elsewhere ()");
    await space.apply();
    assert.equal(listed(space)[0].id, id);
    assert.deepEqual([counts(space), listed(space)[0].kind], [[5], "automatic"]);
    await space.query(marks(1));
    space.progress.length = 0;
    await statusAfterCheckout(space.project, space.run);
    assert.deepEqual(
      [counts(space), space.progress.filter((step) => step.startsWith("Saving"))],
      [[6, 5], ["Saving marks"]],
    );
  });

  it("is taken by a look that finds a migration pending, once Lockstep has synced the database", async () => {
    const history =
      "CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1');";
    const repo = await repository({ sql: MODEL + TRAILS + history });
    const pending = dbmateFiles({ "1_start": MODEL, "2_more": "ALTER TABLE trails DROP note;" });
    await repo.checkout(pending).status();
    assert.deepEqual(counts(repo), []);
    await repo.syncTo(dbmateFiles({ "1_start": MODEL }));
    await repo.query(marks(1));
    await repo.status();
    assert.deepEqual(counts(repo), [3]);
    await repo.checkout(pending).status();
    assert.deepEqual(counts(repo), [4, 3]);
  });

  it("is taken by a look that finds the model edited, before its migration is written", async () => {
    const repo = (await repository({ model: "schema.sql" })).branch("main", dbmateFiles({ "1_start": MODEL }));
    const model = (sql) => writeFileSync(join(repo.project.root, "schema.sql"), sql);
    model(MODEL);
    repo.git("add", "--all");
    repo.git("commit", "--amend", "--no-edit");
    await repo.visit("main");
    await repo.query(TRAILS);
    await repo.status();
    assert.deepEqual(counts(repo), []);
    model(`${MODEL} CREATE TABLE huts (id int);`);
    await repo.status();
    assert.deepEqual(counts(repo), [3]);
  });

  it("is not taken of a protected database, or where it is turned off", async () => {
    const off = await filled("", { snapshots: { automatic: false } });
    await off.apply();
    const guarded = await filled();
    guarded.project.database.protected = true;
    await statusAfterCheckout(guarded.project, guarded.run);
    assert.deepEqual([counts(off), counts(guarded)], [[], []]);
  });

  it("leaves out a large table and says so once, and its restore leaves that table alone", async () => {
    const space = await filled(marks(30_000), { snapshots: { tableMegabytes: 1 } });
    const warnings = [];
    space.run.onWarning = (warning) => warnings.push(warning);
    await space.apply();
    await space.query("UPDATE trails SET name = 'Other'");
    await space.apply();
    assert.deepEqual([warnings.length, listed(space)[0].leftOut], [1, ["public.marks"]]);
    assert.match(warnings[0], /leave out the rows of marks/);
    await restore(space, listed(space)[1].id);
    assert.deepEqual(
      [await names(space), await space.value("SELECT count(*)::int FROM marks")],
      ["Ridge,Lake", 30_000],
    );
  });

  it("keeps to its room, but for a named one and the last before a reset", async () => {
    const space = await filled(marks(5000), { snapshots: { totalMegabytes: 0.7 } });
    await save(space, "mine");
    await space.apply();
    const [{ id: last }] = listed(space);
    for (let round = 0; round < 10; round++) {
      await space.query(
        round === 0 ? `TRUNCATE trails, marks; ${TRAILS}${marks(5000)}` : `TRUNCATE marks; ${marks(5000)}`,
      );
      await space.apply();
    }
    const all = listed(space);
    assert.ok(all.length > 3 && all.length < 11, `${all.length} are left`);
    assert.deepEqual(
      all.slice(-2).map(({ id, name }) => name ?? id),
      [last, "mine"],
    );
    assert.ok(listSnapshots(space.project).bytes < 0.9 * 1024 * 1024);
  });

  it("keeps nothing that is discarded", async () => {
    const space = await filled();
    await space.apply();
    await space.sync(MODEL.replace(", note text", ""));
    await discardFromShelf(space.project, [(await space.shelf())[0].id], space.run);
    const [only, ...others] = listed(space);
    await restore(space.model(MODEL), only.id);
    assert.deepEqual([others, await space.value("SELECT count(note)::int FROM trails")], [[], 0]);
  });

  it("goes with the next look, where a discard has ended right after its COMMIT", async () => {
    const space = await filled();
    await space.apply();
    await space.sync(MODEL.replace(", note text", ""));
    // A list that cannot be locked stops it at the same place as a kill would.
    const lock = join(new Snapshots(space.project).files.logFolder, "locks");
    rmSync(lock, { recursive: true });
    writeFileSync(lock, "");
    await assert.rejects(discardFromShelf(space.project, ["trails.note"], space.run));
    rmSync(lock);
    assert.deepEqual([await space.shelf(), counts(space)], [[], [2, 2]]);
    await space.status();
    assert.deepEqual(counts(space), []);
  });

  it("leaves a discard to name the kept snapshots whose tables have the values", async () => {
    const without = MODEL.replace(", note text", "");
    const space = await workspace(without + TRAILS.replace(/, '(steep|flat)'/g, ""));
    await save(space.model(without), "earlier");
    await space.query("ALTER TABLE trails ADD remark text DEFAULT 'private'");
    await save(space, "renamed");
    await space.query("ALTER TABLE trails RENAME remark TO note");
    await save(space, "whole");
    await space.sync(without);
    const warnings = [];
    await discardFromShelf(space.project, ["trails.note"], { onWarning: (warning) => warnings.push(warning) });
    assert.deepEqual(
      warnings.map((warning) => /(stays|may stay).* snapshot (\w+)/.exec(warning).slice(1)),
      [
        ["stays", "whole"],
        ["may stay", "renamed"],
      ],
    );
  });

  it("goes with its fork, where a named one and the original's stay", async () => {
    const space = await filled();
    await space.apply();
    const name = `${new URL(space.url).pathname.slice(1)}_fork`;
    const { forked } = await fork(space.project, name, space.run);
    const copy = new Workspace(forked.database.url, forked);
    await save(copy, "mine");
    await copy.query(marks(1));
    await copy.apply();
    assert.deepEqual(counts(space), [3, 2, 2]);
    await dropFork(space.project, name, space.run);
    assert.deepEqual(
      listed(space).map(({ name, kind }) => name ?? kind),
      ["mine", "automatic"],
    );
  });

  for (const [what, sql, isBeside] of [
    ["a migration", () => "SET lock_timeout = '10s'; ALTER TABLE trails ADD length int", false],
    ["DROP DATABASE", (name) => `DROP DATABASE ${name}`, true],
  ]) {
    it(`gives way to ${what}`, async () => {
      const space = await filled(marks(400_000));
      const url = isBeside ? (await sharedServer()).url() : space.url;
      const other = new Client(url);
      await other.connect();
      const name = new URL(space.url).pathname.slice(1);
      let waiting;
      space.run.onProgress = (step) => {
        if (step.startsWith("Saving")) waiting ??= other.query(sql(name));
      };
      assert.equal((await space.apply()).outcome, "applied");
      await waiting;
      if (isBeside) await other.query(sql(name).replace("DROP", "CREATE"));
      await other.end();
      assert.deepEqual([waiting !== undefined, counts(space)], [true, []]);
    });
  }
});

describe("a reset", () => {
  afterEach(closeWorkspaces);
  const SEED = "INSERT INTO trails VALUES (1, 'Demo', 'seed'), (2, 'Test', 'seed')";

  for (const [how, sql] of Object.entries({
    "a new schema": `DROP SCHEMA public CASCADE; CREATE SCHEMA public; ${MODEL} ${SEED}`,
    "a truncate": "TRUNCATE trails",
    "a new seed": `DELETE FROM trails; ${SEED}`,
  })) {
    it(`by ${how} is named until the rows are back or worked on`, async () => {
      const space = await filled();
      await space.apply();
      const [{ id }] = listed(space);
      await space.query(sql);
      assert.match((await space.status()).reset, new RegExp(`snapshot restore ${id}`));
      await space.apply();
      await space.apply();
      assert.match((await space.status()).notes.join(), new RegExp(`snapshot restore ${id}`));
      assert.equal(await usualId(space), id);
      await restore(space, id);
      assert.deepEqual([await names(space), (await space.status()).reset], ["Ridge,Lake", undefined]);
    });
  }

  it("that follows another keeps the last snapshot before each, and offers the later", async () => {
    const space = await filled();
    const lasts = [];
    for (const name of ["First", "Second"]) {
      await space.query(`INSERT INTO trails VALUES (3, '${name}', 'mine')`);
      await space.apply();
      lasts.unshift(listed(space)[0].id);
      await space.query(`TRUNCATE trails; ${SEED}`);
      await space.apply();
      assert.equal(await usualId(space), lasts[0]);
    }
    const kept = new Snapshots(space.project).ofDatabase().filter(({ precedesReset }) => precedesReset);
    assert.deepEqual(
      kept.map(({ id }) => id),
      lasts,
    );
    await restore(space, lasts[0]);
    assert.equal(await names(space), "Demo,Test,Second");
    await space.query(marks(1));
    await space.apply();
    assert.equal(await usualId(space), listed(space)[0].id);
  });

  it("is not what an edit of every row is, or a sync that shelves them all", async () => {
    const space = await filled();
    await space.apply();
    await space.query("UPDATE trails SET name = 'x' || id, note = 'y' || id");
    assert.equal((await space.status()).reset, undefined);
    await space.sync("CREATE TABLE marks (id int, noise text)");
    assert.equal((await space.status()).reset, undefined);
  });

  it("that drops the database is named by the problem, also after a second one", async () => {
    const space = await filled();
    await space.apply();
    const [{ id }] = listed(space);
    for (const round of ["first", "second"]) {
      await dropDatabase(space.url);
      await assert.rejects(space.status(), problem("unreachable", new RegExp(`snapshot restore ${id}`)));
      assert.equal(await usualId(space), id, round);
      await query((await sharedServer()).url(), `CREATE DATABASE ${new URL(space.url).pathname.slice(1)}`);
      await space.sync(MODEL);
    }
  });

  it("that spares the history table has every migration run again", async () => {
    const repo = await repository();
    const files = dbmateFiles({ "1_start": MODEL, "2_seed": `${TRAILS} ALTER TABLE marks DROP noise;` });
    await repo.syncTo(files);
    await repo.query("DROP TABLE trails, marks");
    await repo.syncTo(files);
    assert.deepEqual([await names(repo), await repo.versions()], ["Ridge,Lake", ["1", "2"]]);
  });
});
