// Each sample in stored/RELEASE was written by that release: a repository's branches, a dump of its database, and what
// Lockstep had stored. `rows` are those that the branches had. Words in angle brackets stand for what differs by machine.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, realpathSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { dismissalsAfter } from "../../src/extension/dismissals";
import { mayApplyUnasked } from "../../src/sync/apply";
import { dropFork, listForks } from "../../src/fork/manage";
import { commandApproval, isProtected, unconfirmedHosts, withDatabaseNamed } from "../../src/project/guard";
import { discardFromShelf } from "../../src/sync/shelf";
import { shelfPage } from "../../src/sync/shelf-items";
import { undo } from "../../src/sync/undo";
import { keptIds } from "../../src/workspace/kept";
import { closeWorkspaces, workspace } from "../engine/support";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase, query, valueOf } from "../support/postgres";
import { git, isolateEnvironment, repositoryWith } from "../workspace/support";

const TABLES = "SELECT relname AS name, oid, relfilenode AS file FROM pg_class WHERE relkind = 'r' AND oid >= 16384";
const HELSINKI = `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET TimeZone = ''Europe/Helsinki''', current_database()); END $$`;

/** The sample's database and repository, as the release left them. */
async function open(name) {
  const sample = JSON.parse(readFileSync(join(__dirname, "stored", `${name}.json`), "utf8"));
  const { main, ...others } = sample.branches;
  const root = realpathSync(repositoryWith({ ".gitignore": ".env", ...main }, others));
  git(root, "switch", sample.checkedOut);
  writeFiles(root, sample.files ?? {});
  const path = join(root, "db/schema.sql" in main ? "db/schema.sql" : "db/migrations");
  const space = await workspace(sample.dump.join("\n"), { root, model: { path } });

  // The tables and the transactions are the same ones in all but their numbers.
  const tables = await space.query(TABLES);
  const xid = await space.value("SELECT pg_current_xact_id()::xid::text");
  const now = (field, number) =>
    tables.find(({ name }) => name === sample.tables.find((table) => table[field] === Number(number))?.name)?.[field];
  const renumbered = (json) =>
    json
      .replace(/(?<="(?:tableOid|anchor|table|oid)":)\d+/g, (oid) => now("oid", oid) ?? oid)
      .replace(/(?<="file":)\d+/g, (file) => now("file", file) ?? file)
      .replace(/(?<="xid":")\d+/g, xid)
      .replaceAll("<root>", JSON.stringify(root).slice(1, -1));
  for (const { oid, label, text, base64 } of sample.objects) {
    const isRecord = label.startsWith("lockstep:record:");
    const bytes = text === undefined ? Buffer.from(base64, "base64") : Buffer.from(isRecord ? renumbered(text) : text);
    await query(space.url, "SELECT lo_from_bytea($1, $2)", [oid, bytes]);
    await space.query(`COMMENT ON LARGE OBJECT ${oid} IS $label$${renumbered(label)}$label$`);
  }

  async function visit(branch, choices = {}) {
    git(root, "switch", branch);
    assert.equal((await space.apply(choices)).outcome, "applied");
    assert.deepEqual(await space.pending(), []);
  }
  async function rows() {
    const all = {};
    for (const { name } of await space.query(TABLES))
      all[name] = await space.value(
        `SET TimeZone = UTC; SELECT to_jsonb(ARRAY(SELECT to_jsonb(t.*) FROM ${name} t ORDER BY 1))`,
      );
    return all;
  }
  const ways = { "a sync": visit, "an undo": () => undo(space.project, {}, {}) };
  const nextIn = async (table) => Number(await space.value(`INSERT INTO ${table} DEFAULT VALUES RETURNING id`));
  return { sample, root, space, visit, rows, ways, nextIn };
}

const WAYS = ["a sync", "an undo"];

describe("what the release d0cab6c stored", () => {
  afterEach(closeWorkspaces);

  for (const way of WAYS) {
    it(`gives the sequences of a branch's migrations their positions with ${way}`, async () => {
      const { sample, space, rows, ways, nextIn } = await open("d0cab6c/counters");
      await ways[way]("bees");
      assert.deepEqual(await rows(), sample.rows.bees);
      const next = [await nextIn("queens"), await nextIn("swarms"), await nextIn("frames"), await nextIn("kinds")];
      assert.deepEqual(next, [3, 4, 2, 3]);
      assert.equal(await space.value("INSERT INTO hives VALUES (3) RETURNING tag"), 3);
      assert.deepEqual([await space.value("SELECT nextval('batches')"), await space.shelf()], ["2", []]);
    });
  }

  it("moves a sequence past the rows that come back, where its position was discarded", async () => {
    const { space, visit, nextIn } = await open("d0cab6c/counters");
    await space.query(`SELECT lo_unlink(objoid) FROM pg_description WHERE description LIKE '%"kind":"sequence"%'`);
    await visit("bees");
    assert.deepEqual([await nextIn("queens"), await nextIn("swarms"), await nextIn("frames")], [3, 3, 1]);
  });
});

describe("what the release 9b1329d stored", () => {
  isolateEnvironment();
  afterEach(closeWorkspaces);

  for (const way of WAYS) {
    it(`gives back shelved rows, columns, originals and positions, and a rename, with ${way}`, async () => {
      const { sample, space, rows, ways, nextIn } = await open("9b1329d/schemas");
      // That release converted timestamps in UTC, whatever the zone.
      await space.query(HELSINKI);
      assert.deepEqual(await space.pending(), []);
      await ways[way]("main");
      assert.deepEqual([await rows(), await space.shelf()], [sample.rows.main, []]);
      assert.equal(await nextIn("visits"), 4);
    });

    it(`takes a migration back by its journal with ${way}, and gives its own work back`, async () => {
      const { sample, visit, rows, ways } = await open("9b1329d/journals");
      await ways[way]("main");
      assert.deepEqual(await rows(), sample.rows.main);
      await visit("bees");
      assert.deepEqual(await rows(), sample.rows.bees);
    });

    it(`gives back what waits for migrations with ${way}`, async () => {
      const { sample, space, rows, ways, nextIn } = await open("9b1329d/stashes");
      assert.deepEqual(await space.pending(), []);
      await ways[way]("bees");
      assert.deepEqual(await rows(), sample.rows.bees);
      assert.equal(await nextIn("queens"), 4);
    });
  }

  it("is read by a look as it is, and moved out of the database by the first write", async () => {
    const { sample, space, visit, rows } = await open("9b1329d/schemas");
    const objects = () => space.rows("SELECT oid, length(lo_get(oid)) FROM pg_largeobject_metadata ORDER BY 1");
    const pages = async () =>
      Promise.all((await space.shelf()).map(({ id }) => shelfPage(space.project, { id, limit: 9 }, {})));
    const [before, shown] = [await objects(), await pages()];
    assert.deepEqual([await objects(), shown.length > 2], [before, true]);
    await discardFromShelf(space.project, [], {});
    assert.deepEqual([(await objects()).map(([, bytes]) => bytes), await pages()], [[0], shown]);
    await visit("main");
    assert.deepEqual(await rows(), sample.rows.main);
  });

  it("tells by the state of a table that it was seeded again", async () => {
    const { space, visit } = await open("9b1329d/schemas");
    await space.query("TRUNCATE hives; INSERT INTO hives (id) VALUES (1)");
    await visit("main");
    assert.deepEqual(await space.rows("SELECT note FROM hives WHERE id = 1"), [[null]]);
  });

  it("knows a definition's spelling, and the types that columns had", async () => {
    const { sample, space, visit, rows } = await open("9b1329d/types-and-spellings");
    await space.query(HELSINKI);
    assert.deepEqual(await space.pending(), []);
    await visit("texts");
    assert.deepEqual(await rows(), sample.rows.texts);
  });

  it("undoes a restore", async () => {
    const { sample, space, visit, rows } = await open("9b1329d/restores");
    await undo(space.project, {}, {});
    assert.deepEqual(await rows(), sample.rows.before);
    await visit("main", { only: ["restore:public.hives.note", "restore:public.visits"] });
    assert.deepEqual(await rows(), sample.rows.main);
  });

  describe("outside the database", () => {
    async function openFolders() {
      const opened = await open("9b1329d/folders");
      const { sample, root, space } = opened;
      const { port, pathname } = new URL(space.url);
      const oid = await space.value("SELECT oid::text FROM pg_database WHERE datname = current_database()");
      const here = (text, more = {}) => {
        const words = { root, port, oid, database: pathname.slice(1), ...more };
        return text.replace(/<(\w+)>/g, (_, word) => words[word]);
      };
      const digest = (_, parts) =>
        createHash("sha256")
          .update(JSON.stringify(parts.split(" and ")))
          .digest("hex")
          .slice(0, 32);
      const files = Object.entries(sample.userFolder).map(([path, text]) => [
        here(path).replace(/<digest of ([^>]*)>/g, digest),
        here(text),
      ]);
      writeFiles(process.env.LOCKSTEP_HOME, Object.fromEntries(files));
      return { ...opened, here };
    }

    it("keeps the consents and the protection", async () => {
      const { space } = await openFolders();
      const { project } = space;
      const respelled = (url) => ({ ...project, database: { ...project.database, url: url.replace("0.0.1", "1") } });
      assert.deepEqual(unconfirmedHosts(respelled(space.url)), []);
      assert.equal(unconfirmedHosts(respelled(`${space.url}_other`)).length, 1);
      await commandApproval(project, {})("make schema");
      await assert.rejects(commandApproval(project, {})("make other"));
      assert.deepEqual([isProtected(withDatabaseNamed(project, "precious")), isProtected(project)], [true, false]);
    });

    it("knows the branch that the database matched, what is tracked, and what is kept", async () => {
      const { root, space, visit } = await openFolders();
      assert.equal(await mayApplyUnasked(space.project, {}), true);
      git(root, "switch", "--create", "between");
      git(root, "switch", "away");
      assert.deepEqual(keptIds(root), ["table:public.scribbles"]);
      await visit("away");
      assert.deepEqual(await space.rows("SELECT to_regclass('draft'), to_regclass('scribbles')::text"), [
        [null, "scribbles"],
      ]);
      assert.deepEqual(
        (await space.shelf()).map(({ object, branch }) => [object, branch]),
        [["public.hives.note", "main"]],
      );
    });

    it("knows what another worktree has in the database", async () => {
      const { root, space } = await openFolders();
      const other = join(realpathSync(folderWith()), "away");
      git(root, "worktree", "add", other, "away");
      Object.assign(space.project, { root: other, model: { path: join(other, "db/schema.sql") } });
      const { worktrees } = await space.review();
      // No file of any branch has the view.
      assert.ok(worktrees[0].changes.includes("view:public.draft"), JSON.stringify(worktrees));
    });

    it("keeps a change dismissed", async () => {
      const { sample, root, space, here } = await openFolders();
      git(root, "switch", "away");
      const stored = JSON.parse(here(JSON.stringify(sample.dismissals)));
      assert.deepEqual(Object.keys(dismissalsAfter(stored, await space.status()).changes), [
        "column:public.hives.note",
      ]);
    });

    it("lists a fork, and points its worktree back when it is dropped", async () => {
      const { sample, space, here } = await openFolders();
      const url = await createDatabase("");
      const name = new URL(url).pathname.slice(1);
      const worktree = repositoryWith({ ".gitignore": ".env", ".env": `DATABASE_URL=${url}\n` });
      const forkOid = await valueOf(url, "SELECT oid FROM pg_database WHERE datname = current_database()");
      const comment = here(sample.fork, { worktree, forkOid, machine: hostname() });
      await space.query(`COMMENT ON DATABASE ${name} IS $label$${comment}$label$`);
      const fork = (await listForks(space.project, {})).find((each) => each.name === name);
      assert.deepEqual([fork.of, fork.worktree], [here("<database>"), worktree]);
      await dropFork(space.project, name, {});
      assert.equal(readFileSync(join(worktree, ".env"), "utf8"), `DATABASE_URL=${space.url}\n`);
    });
  });
});
