import assert from "node:assert/strict";
import { restoreFromShelf } from "../../src/sync/shelf";
import { schemaOf } from "../engine/referee";
import { allRows, closeWorkspaces, problem } from "../engine/support";
import { dbmateFiles, installTools, repository, toldIn } from "./support";

const BASE = `
  CREATE TYPE mood AS ENUM ('sad', 'glad');
  CREATE TABLE roles (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
  INSERT INTO roles (name) VALUES ('admin');
  CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL, score numeric, mood mood, role int REFERENCES roles);
  CREATE TABLE posts (id int PRIMARY KEY, author int REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE);
  CREATE TABLE log (line text);`;
const ROWS = `
  INSERT INTO users (name, score, mood, role) VALUES ('Ada King', 1.5, 'sad', 1), ('Bo Li', 2, 'glad', NULL);
  INSERT INTO posts VALUES (1, 1), (2, 2);
  INSERT INTO log VALUES ('x'), ('x'), ('y')`;
const WORK_ON_MAIN = `
  UPDATE users SET name = 'Bo Ek', score = 3 WHERE id = 2; INSERT INTO users (name, score, mood) VALUES ('Cy Orr', 4, 'sad');
  DELETE FROM posts WHERE id = 1; INSERT INTO posts VALUES (3, 2); INSERT INTO log VALUES ('x'), ('z')`;
const [ONE, TWO] = ["20240201000000_one", "20240301000000_two"];
const MAIN = dbmateFiles({ "20240101000000_base": BASE });
const branch = (one, two?) => ({ ...MAIN, ...dbmateFiles({ [ONE]: one, ...(two && { [TWO]: two }) }) });

async function onMain() {
  const repo = await repository();
  repo.checkout(MAIN).dbmate("up");
  await repo.query(ROWS);
  return repo;
}

/** Each must leave the same schema and rows as dbmate does. */
const MIGRATIONS = {
  "a backfill before NOT NULL": `
    ALTER TABLE users ADD slug text; UPDATE users SET slug = lower(name); ALTER TABLE users ALTER slug SET NOT NULL;`,
  "a column that is split and dropped": `
    ALTER TABLE users ADD given text, ADD family text;
    UPDATE users SET given = split_part(name, ' ', 1), family = split_part(name, ' ', 2);
    ALTER TABLE users DROP name;`,
  "an update in place": "UPDATE users SET score = score * 100;",
  "lookup rows": `
    INSERT INTO roles (name) VALUES ('guest'); UPDATE users SET role = 2 WHERE role IS NULL;
    CREATE TABLE colors (id serial PRIMARY KEY, name text); INSERT INTO colors (name) VALUES ('red'), ('blue');`,
  "a delete that cascades": "DELETE FROM users WHERE id = 2;",
  "a key that changes": "UPDATE users SET id = id + 10;",
  "a table without a key": "UPDATE log SET line = line || '!' WHERE line = 'x'; INSERT INTO log VALUES ('y');",
  "duplicates deleted for a unique index": `
    DELETE FROM log a USING log b WHERE a.line = b.line AND a.ctid > b.ctid; CREATE UNIQUE INDEX ON log (line);`,
  TRUNCATE: "TRUNCATE log;",
  renames: `
    ALTER TABLE users RENAME name TO title; ALTER TABLE users RENAME TO people; ALTER TYPE mood RENAME VALUE 'sad' TO 'low';
    UPDATE people SET title = upper(title);`,
  "a column that is replaced under its own name": `
    ALTER TABLE users ADD fresh int; UPDATE users SET fresh = score * 10;
    ALTER TABLE users DROP score; ALTER TABLE users RENAME fresh TO score;`,
  "a table that is replaced under its own name": `
    CREATE TABLE fresh (line text, size int); INSERT INTO fresh SELECT upper(line), 1 FROM log;
    DROP TABLE log; ALTER TABLE fresh RENAME TO log;`,
  "a new type with USING":
    "ALTER TABLE users ALTER score TYPE int USING (score * 100)::int, ALTER mood TYPE bool USING mood = 'glad';",
  "a default that only fills":
    "ALTER TABLE users ADD plan text NOT NULL DEFAULT 'free'; ALTER TABLE users ALTER plan DROP DEFAULT;",
  "a check that is swapped around an update": `
    ALTER TABLE users ADD CONSTRAINT small CHECK (score < 10); ALTER TABLE users DROP CONSTRAINT small;
    UPDATE users SET score = score + 50; ALTER TABLE users ADD CONSTRAINT large CHECK (score > 10);`,
  "a DO block that drops a column": `
    DO $$ BEGIN
      ALTER TABLE users ADD initial text; UPDATE users SET initial = left(name, 1); ALTER TABLE users DROP name; DROP TABLE log;
    END $$;`,
  "a function, and a trigger that writes elsewhere": `
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO log VALUES (NEW.name); RETURN NEW; END $$;
    CREATE TRIGGER note AFTER UPDATE ON users FOR EACH ROW EXECUTE FUNCTION note();
    CREATE FUNCTION bump() RETURNS void LANGUAGE sql AS 'UPDATE users SET score = score + 1';
    SELECT bump(); DROP FUNCTION bump();`,
  "a temporary table, and a search path": `
    CREATE TEMP TABLE kept ON COMMIT DROP AS SELECT id, name FROM users; ALTER TABLE users DROP name;
    CREATE SCHEMA crm; SET LOCAL search_path = crm; CREATE TABLE names (id int PRIMARY KEY, name text);
    INSERT INTO names SELECT * FROM kept; SET LOCAL search_path = public;`,
  "CREATE TABLE AS": "CREATE TABLE scores AS SELECT id, score FROM users;",
};

describe("data statements", () => {
  before(installTools);
  afterEach(closeWorkspaces);
  const stateOf = async ({ url }) => [await schemaOf(url), await allRows(url)];

  for (const [title, sql] of Object.entries(MIGRATIONS)) {
    it(`${title}: runs once, leaves with its branch, comes back, and is undone`, async () => {
      const [repo, referee] = [await onMain(), await onMain()];
      const before = await stateOf(referee);
      referee.checkout(branch(sql)).dbmate("up");
      const after = await stateOf(referee);
      await repo.syncTo(branch(sql));
      assert.deepEqual(await stateOf(repo), after, "there");
      await repo.undo();
      assert.deepEqual(await stateOf(repo), before, "undo");
      for (const [leg, files, expected] of [
        ["after the undo", branch(sql), after],
        ["back", MAIN, before],
        ["again", branch(sql), after],
      ]) {
        await repo.syncTo(files);
        assert.deepEqual(await stateOf(repo), expected, leg);
      }
      await repo.undo();
      assert.deepEqual(await stateOf(repo), before, "undo of the return");

      const late = await onMain();
      for (const each of [repo, late]) await each.query(WORK_ON_MAIN);
      const edited = await stateOf(late);
      late.checkout(branch(sql)).dbmate("up");
      await repo.syncTo(branch(sql));
      assert.deepEqual(await stateOf(repo), await stateOf(late), "merged with work from main");
      await repo.syncTo(MAIN);
      assert.deepEqual(await stateOf(repo), edited, "back from the merge");
    });
  }

  const SLUG = MIGRATIONS["a backfill before NOT NULL"];
  const TIMES_100 = MIGRATIONS["an update in place"];
  const scores = (repo) => repo.column("SELECT score::float8 FROM users ORDER BY id");

  it("convert a column to its own type when a migration says so", async () => {
    const repo = await onMain();
    await repo.syncTo(branch("ALTER TABLE users ALTER score TYPE numeric USING score * 100;"));
    assert.deepEqual(await scores(repo), [150, 200]);
    await repo.syncTo(MAIN);
    assert.deepEqual(await scores(repo), [1.5, 2]);
  });

  it("are shown in the review with their place, and what they backfill is not said to be filled", async () => {
    const { changes, sql, summary } = await (await onMain()).checkout(branch(SLUG)).review();
    const [column, migration] = changes;
    assert.deepEqual(
      sql,
      SLUG.split(";", 3).map((statement) => statement.trim()),
    );
    assert.deepEqual(
      [column.id, column.effects, column.fill, column.needs],
      ["column:public.users.slug", [], undefined, [migration.id]],
    );
    assert.deepEqual([migration.sql, migration.needs, migration.location.line], [sql, [column.id], 3]);
    assert.equal(summary, "This sync runs the data statements of migrations.");
  });

  it("keep edited values on a return, and fill only the rows that were added meanwhile", async () => {
    const repo = await onMain();
    repo.checkout(branch(SLUG)).dbmate("up");
    await repo.query("UPDATE users SET slug = 'edited' WHERE id = 1");
    await repo.syncTo(MAIN);
    await repo.query("INSERT INTO users (name) VALUES ('Cy')");
    assert.match(toldIn(await repo.syncTo(branch(SLUG))), /not run again/);
    assert.deepEqual(await repo.column("SELECT slug FROM users ORDER BY id"), ["edited", "bo li", "cy"]);
  });

  it("are not run again after the tool itself ran them", async () => {
    const repo = await onMain();
    repo.checkout(branch(TIMES_100)).dbmate("up");
    assert.match(
      (await repo.checkout(MAIN).change("history:public.schema_migrations")).warnings[0],
      /those changes stay/,
    );
    await repo.syncTo(MAIN);
    await repo.syncTo(branch(TIMES_100));
    assert.deepEqual(await scores(repo), [150, 200]);
  });

  it("are not run again under a new version, nor taken back when squashed", async () => {
    const repo = await onMain();
    const sql = `CREATE TABLE extra (); ${TIMES_100}`;
    await repo.syncTo(branch(sql));
    await repo.syncTo({ ...MAIN, ...dbmateFiles({ "20240909000000_one": sql }) });
    assert.deepEqual(await scores(repo), [150, 200]);
    await repo.syncTo(dbmateFiles({ "20241001000000_all": `${BASE} CREATE TABLE extra ();` }));
    assert.deepEqual([await scores(repo), await repo.versions()], [[150, 200], ["20241001000000"]]);
  });

  it("of an edited migration give the result of the new text, not of both", async () => {
    const repo = await onMain();
    await repo.syncTo(branch(TIMES_100));
    await repo.syncTo(branch(`${TIMES_100} INSERT INTO roles (name) VALUES ('guest');`));
    assert.deepEqual([await scores(repo), await repo.value("SELECT count(*)::int FROM roles")], [[150, 200], 2]);
    await repo.syncTo(branch("UPDATE users SET score = score + 1;"));
    assert.deepEqual([await scores(repo), await repo.value("SELECT count(*)::int FROM roles")], [[2.5, 3], 1]);
    await repo.undo();
    assert.deepEqual([await scores(repo), await repo.value("SELECT count(*)::int FROM roles")], [[150, 200], 2]);
  });

  it("of a migration that a merge puts before an applied one run on top of it", async () => {
    const repo = await onMain();
    const later = dbmateFiles({ [TWO]: "ALTER TABLE users ADD age int;" });
    repo.checkout({ ...MAIN, ...later }).dbmate("up");
    const result = await repo.syncTo({ ...branch(TIMES_100), ...later });
    assert.deepEqual([await scores(repo), result.data], [[150, 200], [`${ONE} changed 2 rows in users.`]]);
  });

  it("leave what they delete on the shelf, from where the user can restore it", async () => {
    const repo = await onMain();
    await repo.syncTo(branch("DELETE FROM posts WHERE id = 2;"));
    const [item] = await repo.shelf();
    assert.deepEqual([item.object, item.rows], ["public.posts", 1]);
    await restoreFromShelf(repo.project, [item.id], {});
    assert.deepEqual(await repo.column("SELECT id FROM posts ORDER BY 1"), [1, 2]);
  });

  it("take the work that was done on top of them along, and bring it back", async () => {
    const repo = await onMain();
    const users = () => repo.rows("SELECT score::float8, role FROM users ORDER BY id");
    await repo.syncTo(branch(`${TIMES_100} INSERT INTO roles (name) VALUES ('used'), ('unused');`));
    await repo.query(`UPDATE users SET score = 700, role = 2 WHERE id = 2; DELETE FROM roles WHERE id = 3;
      UPDATE roles SET name = 'mine' WHERE id = 2; INSERT INTO users (name, score) VALUES ('Cy', 900)`);
    const left = await allRows(repo.url);
    await repo.undo();
    assert.deepEqual(
      [await users(), await repo.column("SELECT name FROM roles")],
      [
        [
          [1.5, 1],
          [2, null],
          [900, null],
        ],
        ["admin"],
      ],
    );
    await repo.apply();
    assert.deepEqual([await allRows(repo.url), await repo.shelf().then((items) => items.length)], [left, 1]);
  });

  it("run, in a partial apply, with the changes of the schema that their migration causes", async () => {
    const repo = await onMain();
    repo.checkout(branch(SLUG, "CREATE TABLE a (); CREATE TABLE b ();"));
    assert.deepEqual((await repo.review({ skip: ["table:public.b"] })).selected, [
      "column:public.users.slug",
      `migration:${ONE}`,
    ]);
    await repo.apply({ only: ["column:public.users.slug"] });
    assert.deepEqual(await repo.column("SELECT slug FROM users ORDER BY id"), ["ada king", "bo li"]);
    assert.deepEqual(await repo.pending(), ["table:public.a", "table:public.b", `migration:${TWO}`]);
    assert.equal((await repo.versions()).length, 2);
  });

  const OUTSIDE_TRANSACTIONS = `-- migrate:up transaction:false
    CREATE INDEX CONCURRENTLY ON users (name);
    ALTER TYPE mood ADD VALUE 'calm';
    CREATE PROCEDURE calm() LANGUAGE plpgsql AS $$ BEGIN UPDATE users SET mood = 'calm'; COMMIT; END $$;
    CALL calm();
    DO $$ BEGIN UPDATE users SET score = 6 / (score - 2); COMMIT; END $$;\n-- migrate:down`;

  it("that ask for no transaction are marked, and still apply wholly or not at all", async () => {
    const repo = (await onMain()).checkout({ ...MAIN, [`${ONE}.sql`]: OUTSIDE_TRANSACTIONS });
    assert.match((await repo.change(`migration:${ONE}`)).warnings[0], /outside a transaction/);
    const before = await stateOf(repo);
    await assert.rejects(
      repo.apply(),
      (error) =>
        error.problem.location.line === 6 &&
        problem("cannot-apply", /_one failed.*division by zero.*Nothing was applied/)(error),
    );
    assert.deepEqual(await stateOf(repo), before);
    await repo.query("UPDATE users SET score = 4");
    await repo.apply();
    assert.deepEqual(
      [await repo.rows("SELECT DISTINCT mood, score::int FROM users"), await repo.pending()],
      [[["calm", 3]], []],
    );
  });

  it("are passed over, and their migration recorded, on an ignore pattern", async () => {
    const repo = await onMain();
    repo.project.ignore = [`migration:${ONE}`];
    await repo.syncTo(branch(TIMES_100));
    assert.deepEqual([await scores(repo), (await repo.versions()).length], [[1.5, 2], 2]);
  });
});
