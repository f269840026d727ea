import assert from "node:assert/strict";
import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { listShelf } from "../../src/sync/shelf-items";
import { undo } from "../../src/sync/undo";
import { userFolder } from "../../src/workspace/home";
import { dbmateFiles, Repository, repository } from "../migrations/support";
import { folderWith, writeFiles } from "../support/files";
import { commit, git, isolateEnvironment, repositoryWith } from "../workspace/support";
import { closeWorkspaces, problem, Workspace, workspace } from "./support";

const HIVES = "CREATE TABLE hives (id int PRIMARY KEY);";
const QUEENS = "CREATE TABLE queens (id serial PRIMARY KEY);";
const schema = (...parts) => ({ "schema.sql": parts.join("\n") });

function at(url, root, model = "schema.sql") {
  return new Workspace(url, { root, model: { path: join(root, model) } });
}

/** A database that holds `live`, and a repository that has never been synced to it. */
async function unsynced(live, files, branches = {}, model = undefined) {
  const root = repositoryWith(files, branches);
  return { root, space: at((await workspace(live)).url, root, model) };
}

const leftAlone = async (space) => (await space.status()).notes.join().match(/[a-z-]+:[\w.]*\w(\(.*?\))?/g) ?? [];

describe("what a repository's branches have made", () => {
  isolateEnvironment();
  afterEach(closeWorkspaces);

  it("is found by parsing, for each kind of object", async () => {
    const made = `
      CREATE SCHEMA "Wax works" CREATE TABLE combs (id serial); CREATE EXTENSION hstore;
      CREATE TYPE caste AS ENUM ('drone'); CREATE TYPE spot AS (x int); CREATE DOMAIN grams AS int;
      CREATE TYPE span AS RANGE (subtype = float8); CREATE SEQUENCE swarms; CREATE COLLATION bytewise (locale = 'C');
      CREATE VIEW counts AS SELECT 1 AS n; CREATE MATERIALIZED VIEW totals AS SELECT 1 AS n; SELECT 1 AS n INTO copied;
      CREATE FUNCTION weigh(a integer, b varchar(3)[], OUT c int) LANGUAGE sql AS 'SELECT 1';
      CREATE FUNCTION rank_of(caste) RETURNS int LANGUAGE sql AS 'SELECT 1';
      CREATE PROCEDURE smoke(at timestamp with time zone) LANGUAGE sql AS 'SELECT 1';
      CREATE AGGREGATE heap(int) (sfunc = int4pl, stype = int);
      CREATE OPERATOR ### (leftarg = int, rightarg = int, function = int4pl);
      CREATE CAST (caste AS int) WITH FUNCTION rank_of(caste);
      CREATE OPERATOR CLASS by_size FOR TYPE int USING btree AS OPERATOR 1 <, FUNCTION 1 btint4cmp(int, int);
      CREATE TEXT SEARCH CONFIGURATION buzz (copy = simple); CREATE PUBLICATION news;
      CREATE FOREIGN DATA WRAPPER far; CREATE SERVER meadow FOREIGN DATA WRAPPER far;
      CREATE FOREIGN TABLE flowers (id int) SERVER meadow;
      ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC;
      DO $$ BEGIN CREATE TABLE frames (id int); END $$;
      CREATE TABLE draft (id int); ALTER TABLE draft RENAME TO lids; ALTER TABLE lids SET SCHEMA "Wax works";
      SET search_path = "Wax works"; CREATE TABLE cells (id int);`;
    const { space } = await unsynced(HIVES + made, schema(HIVES), { all: schema(HIVES, made) });
    assert.deepEqual((await space.status()).notes, []);
    assert.equal((await space.apply()).outcome, "applied");
    assert.equal(await space.value("SELECT count(*)::int FROM pg_class WHERE oid >= 16384"), 2);
  });

  it("is not what a branch only mentions, or makes under another schema or with other arguments", async () => {
    const library = `CREATE TABLE tokens (id serial); CREATE TABLE locks (id int); CREATE TABLE scratch (id int);
      CREATE TABLE retired (id int); CREATE FUNCTION sting(text) RETURNS int LANGUAGE sql AS 'SELECT 1';`;
    const mentions = `CREATE INDEX ON tokens (id); CREATE VIEW open AS SELECT id FROM tokens; -- CREATE TABLE tokens (
      CREATE SCHEMA own; CREATE TABLE own.locks (id int); CREATE TEMP TABLE scratch (id int);
      CREATE TABLE retired (id int); DROP TABLE retired; CREATE FUNCTION sting(int) RETURNS int LANGUAGE sql AS 'SELECT 1';`;
    const { space } = await unsynced(HIVES + library, schema(HIVES), {
      mentions: schema(HIVES, mentions),
      broken: schema(HIVES, "CREATE TABLE tokens (id int,, 'never closed"),
    });
    assert.deepEqual(await space.pending(), []);
    const tables = ["locks", "retired", "scratch", "tokens"].map((name) => `table:public.${name}`);
    assert.deepEqual((await leftAlone(space)).sort(), ["function:public.sting(text)", ...tables]);
    await space.apply({ only: ["table:public.tokens"] });
    assert.equal(await space.value("SELECT to_regclass('tokens_id_seq')"), null);
  });

  it("includes what is in the stash, in the reflog and in an included file", async () => {
    const main = { "db/all.sql": "\\ir parts/hives.sql", "db/parts/hives.sql": HIVES };
    const { root, space } = await unsynced(
      `${HIVES} ${QUEENS} CREATE TABLE drones (id int)`,
      main,
      { gone: { "db/parts/hives.sql": HIVES + QUEENS } },
      "db/all.sql",
    );
    git(root, "branch", "-D", "gone");
    assert.deepEqual(await space.pending(), ["table:public.queens"]);
    writeFiles(root, { "db/all.sql": "\\i db/parts/new.sql", "db/parts/new.sql": "CREATE TABLE drones (id int);" });
    git(root, "stash", "--include-untracked");
    assert.deepEqual(await space.pending(), ["table:public.drones", "table:public.queens"]);
  });

  it("includes what a Prisma schema declares", async () => {
    const prisma = (more) => ({
      "schema.prisma": `datasource db {\n provider = "postgresql"\n}\nmodel hives {\n id Int @id\n}\n${more}`,
    });
    const { space } = await unsynced(
      `${HIVES} ${QUEENS} CREATE TABLE "Queen" (id int)`,
      prisma(""),
      { queens: prisma('model Queen {\n id Int @id\n @@map("queens")\n}') },
      "schema.prisma",
    );
    assert.deepEqual(await space.pending(), ["table:public.queens"]);
  });

  it("leaves a library's schema with its branch, and the library's tables stay", async () => {
    const own = "CREATE TABLE worker.reports (id int);";
    const { root, space } = await unsynced("CREATE SCHEMA worker; CREATE TABLE worker.jobs (id int)", schema(HIVES), {
      reports: schema(HIVES, own, "GRANT USAGE ON SCHEMA worker TO PUBLIC;"),
    });
    for (const branch of ["reports", "main"]) {
      git(root, "switch", branch);
      await space.apply();
      assert.deepEqual(await space.pending(), []);
    }
    assert.deepEqual(await space.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'worker'"), [["jobs"]]);
  });

  it("is not what a migration only names, drops or makes on its way down", async () => {
    const main = { "1_hives": [HIVES, "CREATE TABLE tokens (id int);"] };
    const repo = (await repository()).branch("main", dbmateFiles(main));
    repo.branch("seed", dbmateFiles({ ...main, "2_seed": "COMMENT ON TABLE hives IS 'no tokens here';" }));
    await repo.visit("seed");
    await repo.query("CREATE TABLE tokens (id int)");
    await repo.visit("main");
    assert.deepEqual(await leftAlone(repo), ["table:public.tokens"]);
  });

  it("is not taken back from under an untracked table's foreign key", async () => {
    const repo = (await repository()).branch("main", dbmateFiles({ "1_hives": HIVES }));
    await repo.branch("queens", dbmateFiles({ "1_hives": HIVES, "2_queens": QUEENS })).visit("queens");
    await repo.query("CREATE TABLE sightings (queen int REFERENCES queens)");
    await assert.rejects(repo.visit("main"), problem("cannot-apply", /sightings_queen_fkey/));
    await repo.apply({ only: ["table:public.sightings"] });
    await repo.visit("main");
  });

  it("includes what the tool has made and a pending migration drops", async () => {
    const history =
      "CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES (1)";
    const repo = await repository({ sql: `${HIVES} ${QUEENS} CREATE VIEW ranks AS TABLE queens; ${history}` });
    const first = `${HIVES} ${QUEENS} CREATE VIEW ranks AS TABLE queens;`;
    repo.branch("main", dbmateFiles({ "1_all": first, "2_less": "DROP TABLE queens CASCADE;" }));
    assert.deepEqual(await leftAlone(repo), []);
    assert.ok((await repo.pending()).includes("view:public.ranks"));
  });

  it("is a difference again after an undo, and is forgotten once something else has its name", async () => {
    const space = await workspace("");
    await space.sync(HIVES + QUEENS);
    await space.sync(HIVES);
    await undo(space.project, {}, space.run);
    assert.deepEqual(await space.pending(), ["table:public.queens"]);
    await space.apply();
    await space.query(QUEENS);
    assert.deepEqual(await space.pending(), []);
  });

  it("is not guessed where git fails", async () => {
    const { root, space } = await unsynced(HIVES + QUEENS, schema(HIVES), { queens: schema(HIVES, QUEENS) });
    writeFileSync(join(root, ".git", "config"), "[broken");
    await assert.rejects(space.apply(), problem("git", /git status/));
  });
});

describe("a database that another repository was synced to", () => {
  isolateEnvironment();
  afterEach(closeWorkspaces);

  /** What only Lockstep's memory can tell is this repository's. */
  const COMPUTED = "DO $$ BEGIN EXECUTE 'CREATE TABLE que' || 'ens (id int)'; END $$;";

  it("keeps that one's tables, columns and history until each is named", async () => {
    const first = (await repository()).branch("main", dbmateFiles({ "1_bees": `${HIVES} ${QUEENS}` }));
    await first.visit("main");
    const second = new Repository(first.url, "db/migrations", undefined);
    second.branch("main", dbmateFiles({ "7_ants": "CREATE TABLE hives (name text);" }));
    const { outcome, worktrees } = await second.apply();
    assert.deepEqual([outcome, worktrees[0].isOtherRepository, await first.pending()], ["undecided", true, []]);
    assert.equal((await second.apply({ only: ["migration:7_ants"] })).outcome, "undecided");
    await second.visit("main", { takeOver: true });
    assert.equal((await first.apply()).outcome, "undecided");
  });

  it("keeps the history rows that its own tool wrote", async () => {
    const history = "CREATE TABLE schema_migrations AS SELECT '1'::varchar AS version";
    const first = (await repository({ sql: history })).branch("main", dbmateFiles({ "1_notice": "SELECT 1;" }));
    assert.deepEqual(await first.pending(), []);
    const second = new Repository(first.url, "db/migrations", undefined).branch(
      "main",
      dbmateFiles({ "7_hives": HIVES }),
    );
    assert.deepEqual((await second.apply()).worktrees[0].changes, ["history:public.schema_migrations"]);
  });

  it("is still the own one after the clone has moved", async () => {
    const { root, space } = await unsynced("", schema(HIVES), { queens: schema(HIVES, COMPUTED) });
    git(root, "switch", "queens");
    await space.apply();
    const moved = join(folderWith(), "moved");
    renameSync(root, moved);
    git(moved, "switch", "main");
    assert.equal((await at(space.url, moved).apply()).applied[0].id, "table:public.queens");
  });

  it("reads the first version of the record for the clone that wrote it, and for no other", async () => {
    const { root, space } = await unsynced("", schema(HIVES), { queens: schema(HIVES, COMPUTED) });
    git(root, "switch", "queens");
    await space.apply();
    const databases = join(userFolder(), "databases");
    const folder = join(databases, readdirSync(databases).find((name) => name.endsWith(".tracked")) ?? "");
    rmSync(folder, { recursive: true });
    const stored = '{"version":1,"ids":["schema:public","table:public.hives","table:public.queens"]}';
    writeFileSync(`${folder}.json`, stored);
    assert.deepEqual(await at(space.url, repositoryWith(schema(""))).pending(), []);
    git(root, "switch", "main");
    assert.deepEqual(await space.pending(), ["table:public.queens"]);
    assert.equal(readFileSync(`${folder}.json`, "utf8"), stored);
  });
});

describe("a claim on shelved work", () => {
  isolateEnvironment();
  afterEach(closeWorkspaces);

  const MAIN = { "1_hives": HIVES };
  const HONEY = "ALTER TABLE hives ADD honey int;";
  const unclaimed = async ({ project, run }) =>
    (await listShelf(project, run, { withClaims: true })).items.flatMap((item) => (item.unclaimed ? item.object : []));

  it("holds for a migration that is renamed, edited, stashed or in another worktree, and where git fails", async () => {
    const repo = (await repository()).branch("main", dbmateFiles(MAIN));
    const { root } = repo.project;
    await repo.branch("honey", dbmateFiles({ ...MAIN, "2_try": HONEY })).visit("honey");
    await repo.query("INSERT INTO hives VALUES (1, 5)");
    await repo.visit("main");
    git(root, "branch", "-D", "honey");
    assert.deepEqual(await unclaimed(repo), ["public.hives.honey"]);

    // Under its later name, the column is no place for the entry.
    const renamed = { "3_yield": HONEY, "4_words": "ALTER TABLE hives RENAME honey TO nectar;" };
    const edited = { "3_yield": "ALTER TABLE hives ADD honey int, ADD wax int;" };
    for (const migrations of [renamed, edited]) {
      repo.branch("again", dbmateFiles({ ...MAIN, ...migrations })).git("switch", "main");
      assert.deepEqual(await unclaimed(repo), []);
      git(root, "branch", "-D", "again");
    }

    writeFiles(repo.folder, dbmateFiles(renamed));
    git(root, "stash", "--include-untracked");
    assert.deepEqual(await unclaimed(repo), []);
    git(root, "stash", "drop");

    const other = join(folderWith(), "other");
    git(root, "worktree", "add", "--detach", other);
    writeFiles(join(other, "db/migrations"), dbmateFiles(renamed));
    assert.deepEqual(await unclaimed(repo), []);
    git(root, "worktree", "remove", "--force", other);

    commit(root, {});
    assert.deepEqual(await unclaimed(repo), ["public.hives.honey"]);
    writeFileSync(join(root, ".git", "config"), "[broken");
    assert.deepEqual(await unclaimed(repo), []);
    const options = { withClaims: true, needsClaims: true };
    await assert.rejects(listShelf(repo.project, repo.run, options), problem("git", /git status/));
  });
});
