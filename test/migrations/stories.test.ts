import assert from "node:assert/strict";
import { allRows, closeWorkspaces, problem } from "../engine/support";
import { writeFiles } from "../support/files";
import { filesIn, logFolderOf } from "../support/store";
import { dbmateFiles, installTools, repository, toldIn } from "./support";

const START = `CREATE TABLE bands (id serial PRIMARY KEY, name text NOT NULL, fee int);
  CREATE TABLE gigs (id int PRIMARY KEY, band int REFERENCES bands);`;
const ROWS = "INSERT INTO bands (name, fee) VALUES ('Ash', 5), ('Elm', 7); INSERT INTO gigs VALUES (1, 1), (2, 2);";
const MAIN = dbmateFiles({ "001_start": START });
const withMain = (...migrations) => ({
  ...MAIN,
  ...dbmateFiles(Object.fromEntries(migrations.map((sql, at) => [`00${at + 2}_step`, sql]))),
});
const CENTS = "UPDATE bands SET fee = fee * 100;";
const SLUG =
  "ALTER TABLE bands ADD slug text; UPDATE bands SET slug = lower(name); ALTER TABLE bands ALTER slug SET NOT NULL;";

/** A database with rows on main, and the branch `feature` checked out. */
async function withFeature(...migrations) {
  const repo = (await repository()).branch("main", MAIN);
  repo.dbmate("up");
  await repo.query(ROWS);
  return repo.branch("feature", withMain(...migrations));
}

const bands = (repo, columns) => repo.rows(`SELECT ${columns} FROM bands ORDER BY id`);

describe("migrations that the project's tool ran", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  it("have their renames taken back, by their files in git", async () => {
    const repo = await withFeature("ALTER TABLE bands RENAME name TO title;", "ALTER TABLE bands RENAME TO acts;");
    repo.dbmate("up");
    await repo.visit("main");
    assert.deepEqual([await bands(repo, "name"), await repo.shelf()], [[["Ash"], ["Elm"]], []]);
  });

  it("reach the rows that an older migration adds when it is merged", async () => {
    const later = dbmateFiles({ "003_later": SLUG + CENTS });
    const repo = (await withFeature()).commit({ ...MAIN, ...later });
    repo.dbmate("up");
    await repo.commit({ ...withMain("INSERT INTO bands (name, fee) VALUES ('Oak', 9);"), ...later }).visit("feature");
    assert.deepEqual(await bands(repo, "slug, fee"), [
      ["ash", 500],
      ["elm", 700],
      ["oak", 900],
    ]);
  });

  it("are found in the reflog when their branch is gone", async () => {
    const repo = await withFeature([CENTS, "UPDATE bands SET fee = fee / 100;"]);
    repo.dbmate("up");
    repo.git("switch", "main");
    repo.git("branch", "--delete", "--force", "feature");
    assert.deepEqual((await repo.change("revert:002_step")).sql, ["UPDATE bands SET fee = fee / 100"]);
    await repo.visit("main");
    assert.deepEqual(await bands(repo, "fee"), [[5], [7]]);
  });

  it("get back the values that a down section rounded", async () => {
    const repo = await withFeature([CENTS, "UPDATE bands SET fee = fee / 100;"]);
    repo.dbmate("up");
    await repo.query("UPDATE bands SET fee = fee + 50");
    await repo.visit("main");
    await repo.query("UPDATE bands SET fee = 9 WHERE id = 2");
    await repo.visit("feature");
    assert.deepEqual(await bands(repo, "fee"), [[550], [900]]);
  });

  it("say that their changes stay, and on the way back change only the rows that are new or edited", async () => {
    const notes =
      "CREATE TABLE notes (id serial PRIMARY KEY, band int REFERENCES bands); INSERT INTO notes (band) SELECT id FROM bands;";
    const repo = await withFeature(CENTS, SLUG, notes, "INSERT INTO gigs VALUES (9, NULL);");
    repo.dbmate("up");
    await repo.query("UPDATE bands SET slug = 'mine' WHERE id = 1");
    repo.git("switch", "main");
    assert.match((await repo.change("revert:002_step")).warnings.join(), /\(line 2\).*those changes stay/);
    assert.deepEqual((await repo.change("revert:003_step")).warnings, []);
    await repo.visit("main");
    await repo.query("INSERT INTO bands (name, fee) VALUES ('Fir', 3); UPDATE bands SET name = 'Oak' WHERE id = 2");
    await repo.visit("feature");
    assert.deepEqual(await bands(repo, "fee, slug"), [
      [500, "mine"],
      [700, "oak"],
      [300, "fir"],
    ]);
    assert.deepEqual(
      [await repo.column("SELECT band FROM notes ORDER BY 1"), await repo.column("SELECT id FROM gigs ORDER BY 1")],
      [
        [1, 2, 3],
        [1, 2, 9],
      ],
    );
  });

  it("are told from a sibling's migration with the same number", async () => {
    const repo = await withFeature("ALTER TABLE bands RENAME name TO title;");
    repo.dbmate("up");
    repo.git("switch", "main");
    repo.branch("sibling", { ...MAIN, ...dbmateFiles({ "002_cents": CENTS }) });
    await repo.visit("sibling");
    assert.deepEqual(await bands(repo, "name, fee"), [
      ["Ash", 500],
      ["Elm", 700],
    ]);
  });

  it("get the developer's work back when the tool runs them again", async () => {
    const repo = await withFeature(SLUG, "ALTER TABLE bands RENAME slug TO handle;");
    await repo.visit("feature");
    await repo.query("UPDATE bands SET handle = 'mine' WHERE id = 1");
    await repo.visit("main");
    repo.git("switch", "feature");
    repo.dbmate("up");
    assert.deepEqual(await repo.pending(), ["restore:public.bands.handle"]);
    await repo.visit("feature");
    assert.deepEqual([await bands(repo, "handle"), await repo.shelf()], [[["mine"], ["elm"]], []]);
  });

  it("leave nothing pending once the tool has rolled them back", async () => {
    const repo = await withFeature([
      `${SLUG} ${CENTS}`,
      "ALTER TABLE bands DROP slug; UPDATE bands SET fee = fee / 100;",
    ]);
    await repo.visit("feature");
    repo.dbmate("rollback");
    repo.git("switch", "main");
    assert.deepEqual(await repo.pending(), []);
    await repo.visit("feature");
    assert.deepEqual(await bands(repo, "fee, slug"), [
      [500, "ash"],
      [700, "elm"],
    ]);
  });
});

describe("migrations that Lockstep runs", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  describe("where the database has no history, and a column under its later name", () => {
    async function withPins() {
      const pins = (column) => `CREATE TABLE pins (id int PRIMARY KEY, ${column} text NOT NULL);`;
      const repo = (await repository()).branch("main", withMain(pins("code")));
      repo.branch("feature", withMain(pins("code"), "ALTER TABLE pins RENAME code TO secret;"));
      await repo.query(`${START} ${pins("secret")} INSERT INTO pins VALUES (1, 'mine');`);
      await repo.pending();
      return repo;
    }

    it("undo the rename that another branch has", async () => {
      const repo = await withPins();
      await repo.visit("main");
      assert.deepEqual([await repo.rows("SELECT id, code FROM pins"), await repo.shelf()], [[[1, "mine"]], []]);
    });

    it("keep its values there and back, once the rename is accepted", async () => {
      const repo = await withPins();
      await repo.visit("main", { renames: ["public.pins.secret=public.pins.code"] });
      assert.deepEqual(await repo.column("SELECT code FROM pins"), ["mine"]);
      await repo.visit("feature");
      assert.deepEqual([await repo.column("SELECT secret FROM pins"), await repo.shelf()], [["mine"], []]);
    });
  });

  it("keep random ids, also in the rows that copied them, and draw new ones for new rows", async () => {
    const repo = await withFeature(
      `ALTER TABLE bands ADD uid uuid NOT NULL UNIQUE DEFAULT gen_random_uuid(), ADD code text;
       UPDATE bands SET code = name || md5(random()::text);
       ALTER TABLE gigs ADD band_uid uuid REFERENCES bands (uid); UPDATE gigs SET band_uid = uid FROM bands b WHERE b.id = band;
       CREATE TABLE fans (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), band int, since timestamptz DEFAULT now());
       INSERT INTO fans (band) SELECT id FROM bands;`,
    );
    await repo.visit("feature");
    const [[ash, elm], fans] = [await bands(repo, "uid, code"), await repo.rows("SELECT * FROM fans ORDER BY band")];
    await repo.visit("main");
    await repo.query(
      "UPDATE bands SET name = 'Oak' WHERE id = 2; INSERT INTO gigs VALUES (3, 1); INSERT INTO bands (name) VALUES ('Fir')",
    );
    await repo.visit("feature");
    const [first, second, third] = await bands(repo, "uid, code");
    assert.deepEqual([first, second, third[1].slice(0, 3)], [ash, elm, "Fir"]);
    assert.deepEqual(await repo.column("SELECT band_uid FROM gigs ORDER BY id"), [ash[0], elm[0], ash[0]]);
    assert.deepEqual(await repo.rows("SELECT * FROM fans WHERE band < 3 ORDER BY band"), fans);
    assert.equal(await repo.value("SELECT count(*)::int FROM fans"), 3);
  });

  it("swap a key for a random one, there and back", async () => {
    const repo =
      await withFeature(`ALTER TABLE bands ADD uid uuid NOT NULL DEFAULT gen_random_uuid(); ALTER TABLE gigs ADD uid uuid;
      UPDATE gigs SET uid = b.uid FROM bands b WHERE b.id = band; ALTER TABLE gigs DROP band; ALTER TABLE gigs RENAME uid TO band;
      ALTER TABLE bands DROP id; ALTER TABLE bands RENAME uid TO id; ALTER TABLE bands ADD PRIMARY KEY (id);
      ALTER TABLE gigs ADD FOREIGN KEY (band) REFERENCES bands;`);
    const onMain = await allRows(repo.url);
    await repo.visit("feature");
    const there = await allRows(repo.url);
    await repo.visit("main");
    assert.deepEqual(await allRows(repo.url), onMain);
    await repo.query("INSERT INTO bands (name) VALUES ('Fir'); DELETE FROM bands WHERE id = 3");
    await repo.visit("feature");
    assert.deepEqual(await allRows(repo.url), there);
  });

  it("give no row of theirs the number of one that the developer added", async () => {
    const repo = await withFeature(
      "CREATE TABLE notes (id serial PRIMARY KEY, body text); INSERT INTO notes (body) SELECT name FROM bands;",
    );
    await repo.visit("feature");
    await repo.query("INSERT INTO notes (body) VALUES ('mine'); UPDATE notes SET body = 'edited' WHERE id = 2");
    await repo.visit("main");
    await repo.query("INSERT INTO bands (name) VALUES ('Fir')");
    await repo.visit("feature");
    assert.deepEqual(await repo.column("SELECT body FROM notes ORDER BY id"), ["Ash", "edited", "mine", "Fir"]);
  });

  it("use a label that an earlier one added, all or nothing", async () => {
    const repo = await withFeature(
      "CREATE TYPE genre AS ENUM ('folk'); ALTER TABLE bands ADD genre genre DEFAULT 'folk';",
    );
    await repo.visit("feature");
    const steps = [
      "CREATE TYPE genre AS ENUM ('folk'); ALTER TABLE bands ADD genre genre DEFAULT 'folk';",
      "ALTER TYPE genre ADD VALUE 'punk';",
      "UPDATE bands SET genre = 'punk' WHERE id = 1;",
    ];
    repo.checkout(withMain(...steps, "SELECT 1;\nUPDATE bands SET fee = 1 / (id - 2);"));
    await assert.rejects(repo.apply(), (error) => {
      assert.deepEqual([error.problem.location.file.endsWith("005_step.sql"), error.problem.location.line], [true, 3]);
      return problem("cannot-apply", /005_step failed at line 3: division by zero/)(error);
    });
    assert.deepEqual(
      [await repo.column("SELECT enum_range(NULL::genre)::text"), await repo.versions()],
      [["{folk}"], ["001", "002"]],
    );
    await repo.syncTo(withMain(...steps));
    assert.deepEqual(await bands(repo, "genre"), [["punk"], ["folk"]]);
    await repo.syncTo(withMain(steps[0]));
    assert.deepEqual(await bands(repo, "genre"), [["folk"], ["folk"]]);
  });

  it("fail on rows as their tool would, unless the user has them fitted", async () => {
    const repo = await withFeature("ALTER TABLE bands ADD town text NOT NULL; ALTER TABLE gigs ADD CHECK (id < 2);");
    await assert.rejects(
      repo.apply(),
      problem("cannot-apply", /failed at line 2.*contains null values.*--conflicts shelve/),
    );
    assert.match(toldIn(await repo.apply({ conflicts: "shelve", fills: { "bands.town": "'Leeds'" } })), /fitted them/);
    assert.deepEqual(
      [await bands(repo, "town"), await repo.column("SELECT id FROM gigs")],
      [[["Leeds"], ["Leeds"]], [1]],
    );
    await repo.visit("main");
    assert.deepEqual(await repo.column("SELECT id FROM gigs ORDER BY 1"), [1, 2]);
  });

  it("make a role only on an apply, name it first, and find it there on a return", async () => {
    const role = `roadie_${process.pid}`;
    const repo = await withFeature(
      `CREATE ROLE ${role} PASSWORD 'secret'; GRANT SELECT ON gigs TO ${role}; CREATE POLICY own ON gigs TO ${role} USING (true);`,
    );
    const { warnings, sql } = await repo.change("migration:002_step");
    assert.match(warnings.join(), new RegExp(`whole server.*CREATE ROLE ${role}`));
    assert.doesNotMatch([...warnings, ...sql].join(), /secret/);
    assert.equal(await repo.value(`SELECT to_regrole('${role}')`), null);
    for (const branch of ["feature", "main", "feature"]) await repo.visit(branch);
    assert.deepEqual(
      await repo.rows(`SELECT has_table_privilege('${role}', 'gigs', 'SELECT'), policyname FROM pg_policies`),
      [[true, "own"]],
    );
    await repo.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`);
  });

  it("reach the schemas of tenants, and leave them as they were", async () => {
    const repo = await withFeature(`DO $$ DECLARE band text; BEGIN FOR band IN SELECT lower(name) FROM bands LOOP
      EXECUTE format('ALTER TABLE %I.songs ADD plays int, DROP draft; UPDATE %1$I.songs SET title = upper(title)', 'of_' || band); END LOOP; END $$;`);
    repo.project.ignore = ["schema:of_*"];
    for (const home of ["of_ash", "of_elm"])
      await repo.query(
        `CREATE SCHEMA ${home}; CREATE TABLE ${home}.songs (id int PRIMARY KEY, title text, draft text); INSERT INTO ${home}.songs VALUES (1, 'a', 'b')`,
      );
    const before = await allRows(repo.url);
    await repo.visit("feature");
    assert.deepEqual(await repo.query("TABLE of_elm.songs"), [{ id: 1, title: "A", plays: null }]);
    await repo.visit("main");
    assert.deepEqual(await allRows(repo.url), before);
  });

  it("insert by the positions that the migrations give the columns, after one has come back as the last", async () => {
    const repo = await withFeature("ALTER TABLE bands DROP name;");
    for (const branch of ["feature", "main"]) await repo.visit(branch);
    repo.checkout(withMain("CREATE TABLE old (id int, name text, fee text); INSERT INTO old SELECT * FROM bands;"));
    await assert.rejects(repo.apply(), problem("cannot-apply", /copies columns by position/));
    await repo.syncTo(withMain("INSERT INTO bands AS b VALUES (7, '8', 9);"));
    assert.deepEqual((await bands(repo, "name, fee")).at(-1), ["8", 9]);
  });

  it("check a deferred key when their transaction would end", async () => {
    const table =
      "CREATE TABLE sets (id int PRIMARY KEY, next int REFERENCES sets DEFERRABLE INITIALLY DEFERRED); INSERT INTO sets VALUES (1, 2);";
    const repo = await withFeature(`${table} INSERT INTO sets VALUES (2, 1);`);
    await repo.visit("feature");
    assert.equal(await repo.value("SELECT count(*)::int FROM sets"), 2);
  });

  it("shelve what goes with CASCADE", async () => {
    const repo = await withFeature("CREATE DOMAIN stars AS int; ALTER TABLE bands ADD stars stars;");
    await repo.visit("feature");
    await repo.query("UPDATE bands SET stars = id");
    await repo
      .branch(
        "next",
        withMain("CREATE DOMAIN stars AS int; ALTER TABLE bands ADD stars stars;", "DROP DOMAIN stars CASCADE;"),
      )
      .visit("next");
    assert.deepEqual(
      (await repo.shelf()).map(({ object, reason }) => [object, reason]),
      [["public.bands.stars", "003_step dropped the column"]],
    );
    await repo.visit("feature");
    assert.deepEqual([await bands(repo, "stars"), await repo.shelf()], [[[1], [2]], []]);
  });

  it("refuse to take with them a view that is not theirs, and keep one that was only in the way", async () => {
    const repo = await withFeature(`${SLUG} ALTER TABLE bands ALTER fee TYPE text;`);
    repo.project.ignore = ["view:mine_*"];
    await repo.visit("feature");
    await repo.query(
      "CREATE VIEW mine_slugs AS SELECT slug FROM bands; CREATE VIEW mine_fees AS SELECT fee FROM bands",
    );
    await assert.rejects(
      repo.visit("main"),
      problem("cannot-apply", /view mine_slugs, which is not part of this sync/),
    );
    await repo.query("DROP VIEW mine_slugs");
    await repo.visit("main");
    assert.deepEqual(await repo.column("SELECT fee FROM mine_fees ORDER BY 1"), [5, 7]);
  });

  it("leave nothing on the shelf of a database that they build from nothing", async () => {
    const repo = await repository();
    await repo.syncTo(withMain(ROWS, `${CENTS} DELETE FROM gigs; ALTER TABLE bands DROP name;`));
    assert.deepEqual(await repo.shelf(), []);
    await repo.syncTo(withMain(ROWS));
    assert.deepEqual(await bands(repo, "name, fee"), [
      ["Ash", 5],
      ["Elm", 7],
    ]);
  });

  it("journal only the rows that they change", async () => {
    const repo = await withFeature("UPDATE gigs SET band = 2 WHERE id = 1;");
    await repo.query("INSERT INTO gigs SELECT n, 1 FROM generate_series(3, 20000) n");
    await repo.visit("feature");
    assert.deepEqual(
      (await repo.shelf()).map(({ object, rows }) => [object, rows]),
      [["public.gigs.band", 1]],
    );
    assert.ok(filesIn(await logFolderOf(repo.url)).every(({ text }) => text.split("\n").length < 10));
  });

  it("forget their journals, and keep their stashes from new rows with the old keys, after a reset", async () => {
    const repo = await withFeature(SLUG);
    await repo.visit("feature");
    await repo.query("UPDATE bands SET slug = 'mine'");
    await repo.visit("main");
    await repo.query("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    repo.dbmate("up");
    await repo.query(ROWS);
    await repo.visit("feature");
    assert.deepEqual([await bands(repo, "slug"), (await repo.shelf()).length], [[["ash"], ["elm"]], 1]);
  });

  it("take a function with Windows line ends for the one in its file", async () => {
    const repo = await withFeature("CREATE FUNCTION one() RETURNS int LANGUAGE sql AS $$\r\nSELECT 1\r\n$$;");
    repo.dbmate("up");
    assert.match(await repo.value("SELECT prosrc FROM pg_proc WHERE proname = 'one'"), /\r\n/);
    assert.deepEqual(await repo.pending(), []);
  });
});

describe("a Prisma schema beside its migrations", () => {
  afterEach(closeWorkspaces);
  const schemaOf = (fields) => ({
    "prisma/schema.prisma": `datasource db {\n provider = "postgresql"\n}\nmodel seats {\n id Int @id\n row Int\n ${fields}\n @@unique([row])\n}\n`,
  });
  const FILES = {
    "0_init/migration.sql": `CREATE TABLE seats (id int PRIMARY KEY, "row" int NOT NULL, note text,
      CONSTRAINT seats_row_key UNIQUE ("row") DEFERRABLE);`,
  };
  const isDeferrable = (repo) => repo.value("SELECT condeferrable FROM pg_constraint WHERE conname = 'seats_row_key'");

  it("adds what was edited in it since the last migration, and undoes no hand-written SQL", async () => {
    const repo = await repository({ folder: "prisma/migrations", model: "prisma/schema.prisma" });
    writeFiles(repo.project.root, schemaOf("note String?"));
    await repo.branch("main", FILES).visit("main");
    writeFiles(repo.project.root, schemaOf('note String @default("")\n price Int?'));
    for (const step of [() => undefined, () => repo.commit()]) {
      step();
      assert.deepEqual((await repo.pending()).sort(), ["column:public.seats.note", "column:public.seats.price"]);
    }
    await repo.visit("main");
    assert.equal(await isDeferrable(repo), true);
  });

  it("keeps the values of a column that came from it when the migration arrives", async () => {
    const repo = await repository({ folder: "prisma/migrations", model: "prisma/schema.prisma" });
    writeFiles(repo.project.root, schemaOf("note String?\n price Int?"));
    await repo.branch("main", FILES).visit("main");
    await repo.query("INSERT INTO seats VALUES (1, 1, NULL, 30), (2, 2, NULL, NULL)");
    await repo.syncTo({
      ...FILES,
      "1_price/migration.sql": "ALTER TABLE seats ADD price int; UPDATE seats SET price = 10;",
    });
    assert.deepEqual(await repo.column("SELECT price FROM seats ORDER BY id"), [30, 10]);
  });
});
