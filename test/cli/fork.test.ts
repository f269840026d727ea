import assert from "node:assert/strict";
import { lstatSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { Client } from "pg";
import { folderWith, writeFiles } from "../support/files";
import { query, valueOf } from "../support/postgres";
import { git } from "../workspace/support";
import { columnsOf, lockstep, onTerminal, project } from "./support";

const BOARDS = "CREATE TABLE boards (id serial PRIMARY KEY, title text);";
const PINS = "CREATE TABLE pins (id serial PRIMARY KEY, board int REFERENCES boards);";
const TAGS = "CREATE TABLE tags (name text PRIMARY KEY);";
const schema = (...parts) => ({ "db/schema.sql": parts.join("\n") });
const migration = (name, up) => ({ [`db/migrations/${name}.sql`]: `-- migrate:up\n${up}\n-- migrate:down\n` });

/** Checks `branch` out in a worktree of its own, with a copy of the first one's .env. */
function worktree({ root: first }, branch) {
  const root = join(folderWith(), branch);
  git(first, "worktree", "add", root, branch);
  writeFiles(root, { ".env": readFileSync(join(first, ".env"), "utf8") });
  async function run(expected, ...args) {
    const { code, stdout, stderr } = await lockstep(root, args);
    assert.equal(code, expected, stdout + stderr);
    return args.includes("--json") ? JSON.parse(stdout) : stdout + stderr;
  }
  return { root, run, url: () => /^DATABASE_URL=(\S+)/m.exec(readFileSync(join(root, ".env"), "utf8"))[1] };
}

async function whileConnected(url, work) {
  const application = new Client(url);
  await application.connect();
  try {
    return await work(application);
  } finally {
    await application.end();
  }
}

describe("worktrees on one database", () => {
  const start = () => project("", schema(BOARDS), { pins: schema(BOARDS, PINS), tags: schema(BOARDS, TAGS) });

  it("need a decision on what a sync or an undo would take from another, also with --yes, and only once", async () => {
    const first = await start();
    await first.sync();
    const second = worktree(first, "pins");
    assert.doesNotMatch(await second.run(0, "apply", "--yes"), /worktree/);
    const { worktrees } = JSON.parse(await first.run(0, "status", "--json"));
    assert.deepEqual(worktrees, [{ path: second.root, branch: "pins", changes: ["table:public.pins"] }]);
    assert.match(await first.run(3, "undo"), /The worktree .*pins on pins uses the same database/);
    assert.doesNotMatch(await first.run(0, "status", "--skip", "table:public.pins"), /worktree/);
    assert.match(await first.run(3, "undo", "--yes"), /--take-over/);
    assert.match(await first.run(3, "apply", "--yes"), /table:public\.pins[^]*"lockstep fork"[^]*--take-over/);
    const undecided = await lockstep(first.root, ["apply", "--yes", "--json"]);
    assert.deepEqual(JSON.parse(undecided.stdout), { version: 1, outcome: "undecided", conflicts: [], worktrees });
    assert.equal(await first.has("pins"), true);
    assert.match(await first.run(0, "apply", "--yes", "--take-over"), /warning: The worktree .*"lockstep fork"/);
    assert.doesNotMatch(await first.run(3, "undo"), /worktree/);
  });

  it("decide by naming the change, or with a yes on a terminal", async () => {
    const first = await start();
    const second = worktree(first, "pins");
    await second.run(0, "apply", "--yes");
    await first.sync(undefined, "--only", "table:public.pins");
    await second.run(0, "apply", "--yes");
    const { code, screen } = await onTerminal(first.root, ["apply"], [[/take the database over\?/, "y\n"]]);
    assert.deepEqual([code, await first.has("pins")], [0, false], screen);
  });

  it("need no decision for a name that another's files only mention", async () => {
    const first = await project("", schema(BOARDS), {
      pins: schema(BOARDS, PINS),
      words: schema(BOARDS, "COMMENT ON TABLE boards IS 'has no pins';"),
    });
    await first.sync("pins");
    worktree(first, "words");
    assert.doesNotMatch(await first.sync("main"), /worktree/);
  });

  it("are not told of one that has left its branch, has another database, or is gone", async () => {
    const first = await start();
    const second = worktree(first, "pins");
    await second.run(0, "apply", "--yes");
    git(second.root, "switch", "tags");
    assert.doesNotMatch(await first.run(0, "status"), /worktree/);
    git(second.root, "switch", "pins");
    assert.match(await first.run(0, "status"), /worktree/);
    await second.run(0, "fork", "--yes");
    assert.doesNotMatch(await first.run(0, "status"), /worktree/);
    rmSync(second.root, { recursive: true });
    assert.doesNotMatch(await first.run(0, "status"), /worktree/);
  });

  it("are told of what another's own tool has put there", async () => {
    const declared = await start();
    await declared.sync();
    worktree(declared, "pins");
    await query(declared.url, PINS);
    assert.match(await declared.run(0, "status"), /on pins uses the same database/);

    const migrated = await project("", migration("1_boards", BOARDS), {
      seeds: migration("2_seeds", "INSERT INTO boards VALUES (7)"),
    });
    await migrated.sync();
    const seeds = worktree(migrated, "seeds");
    await query(migrated.url, "INSERT INTO boards VALUES (7); INSERT INTO schema_migrations VALUES ('2')");
    assert.match(await migrated.run(0, "status"), /on seeds uses the same database/);

    writeFiles(seeds.root, migration("3_uncommitted", "INSERT INTO boards VALUES (8)"));
    await query(
      migrated.url,
      "INSERT INTO boards VALUES (8); UPDATE schema_migrations SET version = '3' WHERE version = '2'",
    );
    assert.match(await migrated.run(3, "apply", "--yes"), /on seeds uses the same database[^]*history:/);
  });

  it("work at once after a fork, each with its own rows", async () => {
    const first = await start();
    await first.sync("pins");
    await query(first.url, "INSERT INTO boards (title) VALUES ('shared'); INSERT INTO pins (board) VALUES (1)");
    const second = worktree(first, "tags");
    const { screen } = await onTerminal(
      second.root,
      ["fork"],
      [
        [/Fork it\?/, "y\n"],
        [/Apply 2 changes\?/, "y\n"],
      ],
    );
    assert.match(screen, /- DATABASE_URL=[^]*\+ DATABASE_URL=\S*_tags[^]*Fork it\?[^]*Applied 2 changes/);
    await Promise.all([
      query(first.url, "INSERT INTO boards (title) VALUES ('first')"),
      query(second.url(), "INSERT INTO boards (title) VALUES ('second'); INSERT INTO tags VALUES ('new')"),
    ]);
    await Promise.all([first.run(0, "apply", "--yes"), second.run(0, "apply", "--yes")]);
    await Promise.all([first.run(0, "check"), second.run(0, "check")]);
    const titles = (url) => valueOf(url, "SELECT string_agg(id || title, ' ' ORDER BY id) FROM boards");
    assert.deepEqual([await titles(first.url), await titles(second.url())], ["1shared 2first", "1shared 2second"]);
    assert.deepEqual(await query(first.url, "TABLE pins"), [{ id: 1, board: 1 }]);
    assert.deepEqual(await columnsOf(first.url, "tags"), []);
    const { items } = await second.run(0, "shelf", "list", "--json");
    assert.equal(items.find(({ object }) => object === "public.pins").branch, "pins");
    assert.match(await second.run(1, "fork", "--yes"), /already has the fork/);
  });
});

describe("a fork", () => {
  const RICH = `CREATE EXTENSION hstore; CREATE TYPE mood AS ENUM ('up', 'down');
    CREATE TABLE notes (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, parent int REFERENCES notes, body text, moods mood[],
      extra hstore, file oid, size int GENERATED ALWAYS AS (length(body)) STORED);
    CREATE TABLE log (at int) PARTITION BY RANGE (at); CREATE TABLE log_rest PARTITION OF log DEFAULT; CREATE TABLE bare ();
    CREATE FUNCTION logged() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO public.log VALUES (1); RETURN NULL; END';
    CREATE TRIGGER logged AFTER INSERT ON notes FOR EACH ROW EXECUTE FUNCTION logged();
    CREATE MATERIALIZED VIEW sizes AS SELECT sum(size) FROM notes;`;
  const UNCHECKED = "ALTER TABLE notes ADD CHECK (size < 3) NOT VALID;";
  const contents = async (url) => [
    await query(url, "SELECT n::text, lo_get(file) FROM notes n ORDER BY id"),
    ...(await Promise.all(["log", "sizes", "bare", "jobs.queue"].map((table) => query(url, `TABLE ${table}`)))),
    await query(url, "SELECT last_value, current_setting('search_path') AS path FROM notes_id_seq"),
  ];

  for (const method of ["template", "rows"]) {
    const using = (url, work) => (method === "rows" ? whileConnected(url, work) : work());

    it(`by ${method} has every row, object and setting, and leaves the original untouched`, async () => {
      const rows = `INSERT INTO notes (parent, body, moods, extra, file) VALUES
          (2, E'tab\\t\\\\N\\n', '{up,NULL}', 'a=>b', lo_from_bytea(0, 'attached')), (NULL, NULL, NULL, NULL, NULL);
        INSERT INTO bare DEFAULT VALUES; REFRESH MATERIALIZED VIEW sizes; CREATE SCHEMA jobs; CREATE TABLE jobs.queue AS SELECT 1;`;
      const first = await project(RICH + rows + UNCHECKED, schema(RICH, UNCHECKED), {
        tags: schema(RICH, UNCHECKED, TAGS),
      });
      await query(first.url, `ALTER DATABASE ${new URL(first.url).pathname.slice(1)} SET search_path = public, "A b"`);
      const second = worktree(first, "tags");
      const before = await contents(first.url);
      const result = await using(first.url, async (application) => {
        await application?.query("BEGIN; INSERT INTO log VALUES (99)");
        return second.run(0, "fork", "--yes", "--json");
      });
      assert.deepEqual([result.method, result.warnings, result.sync.remaining], [method, [], 0]);
      assert.deepEqual([await contents(first.url), await contents(second.url())], [before, before]);
      await Promise.all([first.run(0, "check"), second.run(0, "check")]);
    });

    it(`by ${method} has the shelf, which comes back there as it would have in the original`, async () => {
      const wide = schema(BOARDS.replace("title text", "title text, colour text"), PINS);
      const first = await project("", schema(BOARDS), { wide, other: {} });
      await first.sync("wide");
      await query(first.url, "INSERT INTO boards (colour) VALUES ('red'); INSERT INTO pins (board) VALUES (1)");
      await first.sync("main");
      const second = worktree(first, "wide");
      await using(first.url, () => second.run(0, "fork", "--yes"));
      assert.deepEqual(await query(second.url(), "SELECT colour, p.id FROM boards b JOIN pins p ON board = b.id"), [
        { colour: "red", id: 1 },
      ]);
      assert.match(await first.run(0, "shelf", "list"), /boards\.colour/);

      git(second.root, "switch", "--detach");
      await query(first.url, "TRUNCATE boards RESTART IDENTITY; INSERT INTO boards DEFAULT VALUES");
      const third = worktree(first, "other");
      git(third.root, "switch", "wide");
      await using(first.url, () => third.run(0, "fork", "--yes"));
      assert.deepEqual(await query(third.url(), "SELECT colour FROM boards"), [{ colour: null }]);
    });

    it(`by ${method} takes a migration back, and runs it again, from the original's journal`, async () => {
      const files = migration("1_prices", "CREATE TABLE prices (id int PRIMARY KEY, amount int);");
      const cents = migration("2_cents", "UPDATE prices SET amount = amount * 100 WHERE amount > 0;");
      const first = await project("", files, { cents, plain: {} });
      await first.sync();
      await query(first.url, "INSERT INTO prices VALUES (1, 5), (2, 0)");
      await first.sync("cents");
      await query(first.url, "INSERT INTO prices VALUES (3, 700)");
      const second = worktree(first, "plain");
      await using(first.url, () => second.run(0, "fork", "--yes"));
      const amounts = (url) => valueOf(url, "SELECT array_agg(amount ORDER BY id) FROM prices");
      assert.deepEqual(
        [await amounts(first.url), await amounts(second.url())],
        [
          [500, 0, 700],
          [5, 0, 700],
        ],
      );
      await query(second.url(), "UPDATE prices SET amount = 2 WHERE id = 2");
      git(second.root, "switch", "--detach", "cents");
      await second.run(0, "apply", "--yes");
      assert.deepEqual(await amounts(second.url()), [500, 200, 700]);
    });
  }

  it("is made by an ordinary role, with rows behind forced row security", async () => {
    const hidden = `${BOARDS} ALTER TABLE boards ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;`;
    const asOwner = (url) => url.replace("postgres@", "forker@");
    const first = await project("CREATE ROLE forker LOGIN CREATEDB", schema(hidden), { other: {} }, asOwner);
    await query(first.url, `ALTER DATABASE ${new URL(first.url).pathname.slice(1)} OWNER TO forker`);
    await first.sync();
    await query(first.url, "INSERT INTO boards VALUES (1, 'secret')");
    const second = worktree(first, "other");
    await whileConnected(first.url, () => second.run(0, "fork", "--yes"));
    assert.equal(await valueOf(second.url().replace("forker@", "postgres@"), "SELECT title FROM boards"), "secret");
    await first.run(0, "check");
  });

  it("that cannot be made leaves no database, and no edit", async () => {
    const first = await project(`${BOARDS} ${PINS}`, schema(BOARDS, PINS), { broken: {} });
    await query(first.url, "SET session_replication_role = replica; INSERT INTO pins (board) VALUES (404)");
    const second = worktree(first, "broken");
    const said = await whileConnected(first.url, () => second.run(1, "fork", "--yes"));
    assert.match(said, /could not be copied row by row[^]*Disconnect everything/);
    assert.equal(second.url(), first.url);
    assert.deepEqual(
      await query(first.url, "SELECT FROM pg_database WHERE datname ~ '_broken$|^lockstep_scratch'"),
      [],
    );
    await first.run(0, "protect");
    assert.match(await second.run(1, "fork", "--yes"), /is protected/);
  });

  it("does not write through a link to another worktree's .env", async () => {
    const first = await project(BOARDS, schema(BOARDS), { linked: {} });
    const second = worktree(first, "linked");
    rmSync(join(second.root, ".env"));
    symlinkSync(join(first.root, ".env"), join(second.root, ".env"));
    assert.match(await second.run(3, "fork"), /a link, which becomes a file of its own/);
    await second.run(0, "fork", "--yes");
    assert.equal(lstatSync(join(second.root, ".env")).isSymbolicLink(), false);
    assert.equal(readFileSync(join(first.root, ".env"), "utf8"), `DATABASE_URL=${first.url}`);
  });

  it("is not taken for abandoned when its worktree has been moved, or is locked and out of reach", async () => {
    const first = await project(BOARDS, schema(BOARDS), { away: {} });
    const away = worktree(first, "away");
    await away.run(0, "fork", "--yes", "--name", "away_fork");
    const isGone = async () =>
      JSON.parse(await first.run(0, "fork", "list", "--json")).forks.find(({ name }) => name === "away_fork").isGone;
    const moved = join(folderWith(), "moved");
    git(first.root, "worktree", "move", away.root, moved);
    assert.equal(await isGone(), false);
    git(first.root, "worktree", "lock", moved);
    rmSync(moved, { recursive: true });
    assert.equal(await isGone(), false);
    git(first.root, "worktree", "unlock", moved);
    assert.equal(await isGone(), true);
  });

  it("is listed, pointed out when its worktree is gone, and the only kind of database that is dropped", async () => {
    const first = await project(BOARDS, schema(BOARDS), { kept: {}, left: {} });
    const [kept, left] = [worktree(first, "kept"), worktree(first, "left")];
    const original = new URL(first.url).pathname.slice(1);
    await kept.run(0, "fork", "--yes", "--name", "kept_fork");
    await left.run(0, "fork", "--yes");
    git(first.root, "worktree", "remove", "--force", left.root);
    const own = async () => (await kept.run(0, "fork", "list", "--json")).forks.filter(({ of }) => of === original);
    assert.deepEqual(
      (await own()).map(({ name, isGone }) => [name, isGone]),
      [
        ["kept_fork", false],
        [`${original}_left`, true],
      ],
    );
    assert.match(await first.run(0, "fork", "list"), /left \(gone\)[^]*fork drop --gone/);

    const mark = await valueOf(
      first.url,
      "SELECT shobj_description(oid, 'pg_database') FROM pg_database WHERE datname = 'kept_fork'",
    );
    await query(first.url, `COMMENT ON DATABASE ${original} IS $$${mark}$$`);
    assert.match(await kept.run(1, "fork", "drop", original, "--yes"), /is not a fork that Lockstep has made/);
    await first.run(3, "fork", "drop", "--gone");
    await first.run(0, "fork", "drop", "--gone", "--yes");
    assert.match(
      await whileConnected(kept.url(), () => kept.run(1, "fork", "drop", "kept_fork", "--yes")),
      /is connected/,
    );
    await kept.run(0, "fork", "drop", "kept_fork", "--yes");
    assert.deepEqual([await own(), kept.url()], [[], first.url]);
  });
});
