// What a tool's files and settings say of what runs is followed, or refused.
import assert from "node:assert/strict";
import { relative } from "node:path";
import { sourceOf } from "../../src/discovery/sources";
import { Folder } from "../../src/model/migrations/folder";
import { findProjects } from "../../src/project/projects";
import { toolNamed } from "../../src/tools";
import { closeWorkspaces } from "../engine/support";
import { folderWith, writeFiles } from "../support/files";
import { problemOf } from "../workspace/support";
import { installTools, repository } from "./support";

const MAKE = "CREATE TABLE boats (id int);";
const DROP = "DROP TABLE boats;";
const URL = "postgres://app:secret@localhost:6001/harbour";
const ENV = { ".env": `DATABASE_URL=${URL}` };
const scripts = (all, more = {}) => ({ "package.json": JSON.stringify({ scripts: all, ...more }) });
const upOf = (tool, text) => toolNamed(tool).sections(text, "1_a.sql").up;
function listed(name, files, part = "list") {
  const tool = toolNamed(name);
  return tool[part](new Folder("migrations", files)).map(({ path }) => path);
}
const projectIn = async (files) => (await findProjects(folderWith({ ...ENV, ...files })))[0];

describe("the way back", () => {
  afterEach(closeWorkspaces);

  const REFUSED = {
    "MyBatis's": ["numbered", `${MAKE}\n--//@UNDO\n${DROP}`, /MyBatis/],
    "Play's": ["numbered", `-- !Ups\n${MAKE}\n-- !Downs\n${DROP}`, /Play/],
    "tern's": ["numbered", `${MAKE}\n---- create above / drop below ----\n${DROP}`, /tern/],
    "Liquibase's": ["numbered", `-- liquibase formatted sql\n${MAKE}`, /Liquibase/],
    "shmig's": ["numbered", `-- ====  UP  ====\n${MAKE}\n-- ====  DOWN  ====\nBEGIN;\n${DROP}\nCOMMIT;`, /way back/],
    "one that comes first": ["numbered", `-- +ship rollback\n${DROP}\n-- +ship up\n${MAKE}`, /way back/],
    "one in a block comment's wake": ["numbered", `${MAKE}\n/* Undo script */\n${DROP}`, /way back/],
    "dbmate's, misspelled": ["dbmate", `-- migrate:up\n${MAKE}\n-- migrate: down\n${DROP}`, /way back/],
    "dbmate's, with no up": ["dbmate", `${MAKE}\n-- migrate:down\n${DROP}`, /no line "-- migrate:up"/],
    "goose's, indented": ["goose", `-- +goose Up\n${MAKE}\n  -- +goose Down\n${DROP}`, /indented/],
    "goose's, with SQL before it": ["goose", `${DROP}\n-- +goose Up\n${MAKE}`, /SQL before/],
    "node-pg-migrate's, with no up": ["node-pg-migrate", `${MAKE}\n-- Down Migration\n${DROP}`, /runs all/],
  };
  for (const [label, [tool, text, message]] of Object.entries(REFUSED))
    it(`is refused as a section: ${label}`, () => assert.throws(() => upOf(tool, text), message));

  it("is not seen in a title, a note or a function's body", () => {
    for (const text of [
      `-- Rollback\n${DROP}`,
      `${MAKE}\n-- Rollback:\n-- ${DROP}\nCREATE INDEX ON boats (id);`,
      `BEGIN;\n${MAKE}\n-- rollback\nCOMMIT;`,
      `${MAKE}\nDO $$ BEGIN NULL;\n-- undo\nNULL; END $$;`,
      `${MAKE}\n-- Break the totals down\nSELECT 1;`,
    ])
      assert.equal(upOf("numbered", text), text);
  });

  it("is known as a file by its twin or its ending, and refused where the name leaves doubt", () => {
    const forward = ["1_a.sql", "2_up_b.sql", "3_make_c_up.sql", "4_revert_a.sql", "5_undo.sql", "6_count_down.up.sql"];
    const back = ["1_a.revert.sql", "2_down_b.sql", "3_drop_c_down.sql", "5_undo_rollback.sql", "down/4_revert_a.sql"];
    assert.deepEqual(listed("numbered", [...back, ...forward]), forward);
    assert.throws(() => listed("numbered", ["1_a.sql", "2_count_down.sql"]), /cannot tell whether 2_count_down/);
  });

  it("is not taken for the model where it has a folder of its own", async () => {
    const { root, model } = await projectIn({ "migrations/1_a.sql": MAKE, "migrations/rollback/1_a.sql": DROP });
    assert.equal(relative(root, model.path), "migrations");
  });

  it("is no part of a folder of plain SQL", async () => {
    const repo = await repository({ folder: "db/scripts" });
    const reverse = "CREATE FUNCTION reverse_boats() RETURNS int LANGUAGE sql AS 'SELECT 1';";
    await repo.syncTo({
      "boats.sql": MAKE,
      "revert/boats.sql": DROP,
      "x/boats.sql": "",
      "x/reverse_boats.sql": reverse,
    });
    assert.deepEqual(await repo.rows("SELECT reverse_boats(), count(*)::int FROM boats"), [[1, 0]]);
    const refused = await problemOf(repo.checkout({ "boats.sql": `${MAKE}\n-- @down\n${DROP}` }).status());
    assert.deepEqual([/way back/.test(refused.message), refused.location.line], [true, 2]);
  });
});

describe("a tool's own reading of a file", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  it("ends a statement with dbmate's section", async () => {
    const section = (sql) => `-- migrate:up\n${sql}\n-- migrate:down\nSELECT 1\n`;
    const files = { "1_a.sql": section("CREATE TABLE boats (id int)") + section("INSERT INTO boats VALUES (7)") };
    const repo = await repository();
    await repo.syncTo(files);
    assert.deepEqual(await repo.rows("TABLE boats"), [[7]]);
  });

  it("leaves out what sql-migrate leaves out, and keeps the lines' numbers", () => {
    const up = upOf("sql-migrate", `${DROP}\n-- +migrate Up\nSELECT $$a\n-- gone\n--kept\n$$;\n${MAKE}`);
    assert.equal(up, `\n-- +migrate Up\nSELECT $$a\n--kept\n$$\n;\n${MAKE}`);
  });

  it("does not run Postgrator's version 0, nor again one whose sum was cleared", async () => {
    const repo = await repository({ folder: "migrations" });
    await repo.syncTo({ "000.do.sql": DROP, "001.do.sql": MAKE });
    await repo.rows("UPDATE schemaversion SET md5 = NULL");
    assert.deepEqual(await repo.pending(), []);
  });

  it("names the programs among the SQL", () => {
    const prisma = ["1_a/migration.sql", "1_a/fill.ts", "2_b/migration.ts", "2_b/types.d.ts", "utils/x.ts"];
    assert.deepEqual(listed("prisma", prisma, "programs"), ["1_a/fill.ts", "2_b/migration.ts"]);
    assert.deepEqual(listed("numbered", ["1_a.sql", "2_b.py", "2_b.down.py", "run.sh"], "programs"), ["2_b.py"]);
    assert.deepEqual(listed("diesel", ["1_a/up.sql", "2_b/mod.rs"], "programs"), ["2_b/mod.rs"]);
  });

  it("runs Knex's hooks, and no file that Knex would not", async () => {
    const repo = (await repository({ folder: "migrations" })).withTools({
      "knexfile.js": `module.exports = { client: "pg", userParams: { name: "Ebb" },
        pool: { afterCreate: (connection, done) => connection.query("SET harbour.quay = 'north'", (error) => done(error, connection)) },
        migrations: { beforeEach: (knex) => knex.raw("CREATE TABLE IF NOT EXISTS boats (name text, quay text)") } };`,
    });
    repo.project.model = { path: `${repo.project.root}/knexfile.js` };
    await repo.syncTo({
      "1_a.js": `exports.up = (knex) => knex.raw("INSERT INTO boats VALUES (?, current_setting('harbour.quay'))", [knex.userParams.name]);
        exports.down = async () => {};`,
      "2_b.mjs": `export const up = (knex) => knex.raw("${DROP}"); export const down = async () => {};`,
    });
    assert.deepEqual(await repo.rows("TABLE boats"), [["Ebb", "north"]]);
  });
});

describe("a tool's settings", () => {
  const DBMATE = `-- migrate:up\n${MAKE}`;
  const GOOSE = { "db/1_a.sql": `-- +goose Up\n${MAKE}` };
  const NODE = { dependencies: { "node-pg-migrate": "8" } };
  const make = (command) => ({ Makefile: `up:\n\t${command}\n` });

  const REFUSED = {
    "dbmate's second folder": [
      { "a/1_a.sql": DBMATE, "b/2_b.sql": DBMATE, ...scripts({ up: "dbmate -d a -d b up" }) },
      /several folders/,
    ],
    "goose without a history": [{ ...GOOSE, ...make("goose -dir db -no-versioning up") }, /no history/],
    "goose's target": [{ ...GOOSE, ...make("goose -dir db up-to 4") }, /stop at version 4/],
    "goose's computed table": [{ ...GOOSE, ...make("goose -dir db -table `cat name` up") }, /computed/],
    "golang-migrate's target": [{ "db/1_a.up.sql": MAKE, ...make("migrate -path db goto 3") }, /stop at version 3/],
    "node-pg-migrate's pattern": [
      {
        "migrations/1_a.sql": MAKE,
        "migrations/2_draft.sql": DROP,
        ...scripts({ up: "node-pg-migrate up --ignore-pattern '.*draft.*'" }, NODE),
      },
      /2_draft/,
    ],
    "Postgrator's pattern": [
      {
        "steps/1.do.sql": MAKE,
        "steps/later/2.do.js": "",
        ".postgratorrc.json": '{"migrationPattern": "steps/**/*"}',
      },
      /later\/2\.do\.js/,
    ],
    "Supabase with its migrations off": [
      { "supabase/migrations/1_a.sql": MAKE, "supabase/config.toml": "[db.migrations]\nenabled = false" },
      /run no migrations/,
    ],
  };
  for (const [label, [files, message]] of Object.entries(REFUSED)) {
    it(`are refused: ${label}`, async () => {
      assert.match((await problemOf(sourceOf(await projectIn(files)))).message, message);
    });
  }

  const READ = {
    "a target that only one call has": [
      { ...GOOSE, Makefile: "up:\n\tgoose -dir db -table Steps up\nold:\n\tgoose -dir db -table Steps up-to 4\n" },
      { table: "steps" },
    ],
    "goose's URL among its words": [
      { ...GOOSE, ".env": "", ...make(`goose -dir db postgres "${URL}_b" up`) },
      { url: `${URL}_b` },
    ],
    "dbmate's own file of variables": [
      {
        "db/1_a.sql": DBMATE,
        "dev.vars": `DATABASE_URL=${URL}_b`,
        ...scripts({ up: "dbmate --env-file dev.vars up" }),
      },
      { url: `${URL}_b` },
    ],
    "node-pg-migrate's config, and a pattern that leaves no migration out": [
      {
        "steps/1_a.sql": MAKE,
        "old/1_a.sql": MAKE,
        "pg.json": '{"migrations-dir": "steps", "schema": ["quay", "public"], "ignore-pattern": ".*md"}',
        ...scripts({ up: "node-pg-migrate up -f pg.json" }, NODE),
      },
      { path: "steps", schema: "quay", table: "quay.pgmigrations" },
    ],
    "Postgrator's config in code": [
      {
        "steps/1.do.sql": MAKE,
        ".postgratorrc.js":
          'module.exports = { migrationPattern: "steps/*", currentSchema: "Quay", schemaTable: "v" };',
      },
      { schema: "quay", table: "v" },
    ],
    "sql-migrate's -config and its folder": [
      {
        "a/1.sql": `-- +migrate Up\n${MAKE}`,
        "b/1.sql": `-- +migrate Up\n${MAKE}`,
        "ops/db.yml": `development:\n  datasource: ${URL}_b\n  dir: b`,
        ...make("sql-migrate up -config=ops/db.yml"),
      },
      { path: "b", url: `${URL}_b` },
    ],
    "Diesel's folder": [
      { "a/1_a/up.sql": MAKE, "b/1_a/up.sql": MAKE, "diesel.toml": '[migrations_directory]\ndir = "b"' },
      { path: "b" },
    ],
  };
  for (const [label, [files, expected]] of Object.entries(READ)) {
    it(`are read: ${label}`, async () => {
      const { root, model, database, configured } = await projectIn(files);
      const found = { ...database, path: relative(root, model.path), table: configured?.historyTable };
      assert.equal(configured?.refusal, undefined);
      assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, found[key]])), expected);
    });
  }
});

describe("a history that Lockstep does not keep", () => {
  afterEach(closeWorkspaces);

  const MORE = "ALTER TABLE boats ADD name text;";
  const HISTORIES = {
    "a runner's own": ["migrations", "1_a.sql", "2_b.sql", "schema_migrations", "file text", "'1_a.sql'"],
    "one version for all": ["migrations", "1_a.sql", "2_b.sql", "schema_version", "version int", "1"],
    "one that only its rows give away": [
      "migrations",
      "1_a.sql",
      "2_b.sql",
      "ops.applied_files",
      "f text",
      "'db/1_a.sql'",
    ],
    "grate's": ["db", "up/1_a.sql", "up/2_b.sql", 'ops."ScriptsRun"', "script_name text", "'1_a.sql'"],
    "refinery's, of files named as Flyway's": [
      "db",
      "V1__a.sql",
      "V2__b.sql",
      "refinery_schema_history",
      "version int",
      "1",
    ],
    "one of golang-migrate's name": ["db", "1_a.up.sql", "2_b.up.sql", "schema_migrations", "version int", "1"],
  };
  for (const [label, [folder, first, second, table, column, row]] of Object.entries(HISTORIES)) {
    it(`stops a sync: ${label}`, async () => {
      const sql = `${MAKE} CREATE SCHEMA ops; CREATE TABLE ${table} (${column}); INSERT INTO ${table} VALUES (${row})`;
      const repo = (await repository({ sql, folder })).checkout({ [first]: MAKE, [second]: MORE });
      assert.match((await problemOf(repo.apply())).message, /does not keep the history/);
      assert.deepEqual(
        await repo.rows("SELECT count(*)::int FROM pg_attribute WHERE attrelid = 'boats'::regclass AND attnum > 0"),
        [[1]],
      );
    });
  }

  it("is in sync while it lists every file, is not while it lacks one, and can be waived", async () => {
    const sql = `${MAKE} CREATE TABLE _migrations (name text); INSERT INTO _migrations VALUES ('1_a')`;
    const repo = await repository({ sql, folder: "migrations" });
    assert.deepEqual((await repo.checkout({ "1_a.sql": MAKE }).status()).unsynced, []);
    const { unsynced } = await repo.checkout({ "1_a.sql": MAKE, "2_b.sql": "INSERT INTO boats VALUES (1);" }).status();
    assert.match(unsynced[0].reason, /does not list 2_b/);
    repo.project.ignore = ["migration:public._migrations"];
    await repo.syncTo({ "1_a.sql": MAKE, "2_b.sql": MORE });
    assert.deepEqual(await repo.column("TABLE _migrations"), ["1_a"]);
  });

  it("is not a library's, nor a table in which the migrations note themselves", async () => {
    const sql = `CREATE SCHEMA jobs; CREATE TABLE jobs.migrations (id int); INSERT INTO jobs.migrations VALUES (1)`;
    const repo = await repository({ sql, folder: "migrations" });
    const first = { "1_a.sql": `${MAKE} CREATE TABLE schema_version (n int); INSERT INTO schema_version VALUES (1);` };
    await repo.branch("main", first).syncTo(first);
    await repo.syncTo({ ...first, "2_b.sql": `${MORE} INSERT INTO schema_version VALUES (2);` });
    assert.deepEqual(await repo.column("TABLE schema_version ORDER BY 1"), [1, 2]);
  });

  it("is also that of a tool which has not run yet", async () => {
    const repo = await repository({ folder: "migrations" });
    writeFiles(repo.project.root, { "yoyo.ini": "" });
    assert.match((await problemOf(repo.checkout({ "1_a.sql": MAKE }).apply())).message, /yoyo/);
    repo.project.ignore = ["migration:_yoyo_migration"];
    await repo.syncTo({ "1_a.sql": MAKE });
  });

  it("is Hasura's too, whose catalog says what is pending", async () => {
    const sql = `${MAKE} CREATE SCHEMA hdb_catalog; CREATE TABLE hdb_catalog.hdb_version (cli_state jsonb);
      INSERT INTO hdb_catalog.hdb_version VALUES ('{"migrations": {"port": {"1": false}}}')`;
    const repo = await repository({ sql, folder: "hasura/migrations/port" });
    writeFiles(repo.project.root, { "hasura/config.yaml": "metadata_directory: metadata" });
    repo.branch("main", { "1_a/up.sql": MAKE });
    const { changes, unsynced } = await repo.status();
    assert.deepEqual([changes, unsynced], [[], []]);
    repo.checkout({ "1_a/up.sql": MAKE, "2_b/up.sql": MORE });
    assert.match((await problemOf(repo.apply())).message, /Hasura.*does not list 2_b/);
  });

  it("is also one that the model's command would fill", async () => {
    const repo = await repository();
    writeFiles(repo.project.root, { "print.js": `console.log("${MAKE} CREATE TABLE kysely_migration (name text);")` });
    repo.project.model = { command: "node print.js" };
    repo.run.allowCommand = true;
    assert.match((await problemOf(repo.apply())).message, /Kysely/);
    assert.equal(await repo.value("SELECT to_regclass('boats')"), null);
  });
});

describe("Supabase's declared schema", () => {
  afterEach(closeWorkspaces);

  it("is found by the rules of its config, and goes with its migrations", async () => {
    const files = {
      "supabase/migrations/1_a.sql": MAKE,
      "supabase/schemas/a.sql": MAKE,
      "supabase/database/a.sql": MAKE,
    };
    const found = async (config) => {
      const { root, model } = await projectIn({ ...files, "supabase/config.toml": config });
      return [model.path, model.migrations?.path].map((path) => path && relative(root, path));
    };
    assert.deepEqual(await found(""), ["supabase/schemas", "supabase/migrations"]);
    assert.equal((await found('[db.migrations]\nschema_paths = ["./database/*.sql"]'))[0], "supabase/database");
    assert.equal((await found("[experimental.pgdelta]\nenabled = true"))[0], "supabase/database");
    assert.equal((await found('[db.migrations]\nschema_paths = ["./none/*.sql"]'))[0], "supabase/migrations");
  });

  it("adds to what the migrations make, and leaves them what only they can say", async () => {
    const sql = `CREATE SCHEMA auth; CREATE SCHEMA storage; CREATE SCHEMA extensions; CREATE EXTENSION "uuid-ossp" SCHEMA extensions;
      CREATE TABLE auth.users (id uuid PRIMARY KEY); CREATE TABLE storage.objects (owner uuid)`;
    const repo = await repository({ sql, folder: "supabase/migrations", model: "supabase/schemas" });
    const boats = (more) => `CREATE TABLE boats (id uuid DEFAULT uuid_generate_v4() REFERENCES auth.users${more});`;
    const declare = (text) => writeFiles(repo.project.root, { "supabase/schemas/boats.sql": text });
    repo.branch("main", {
      "1_a.sql": `${boats("")} CREATE POLICY anyone ON storage.objects USING (true); COMMENT ON TABLE boats IS 'afloat';
        ALTER PUBLICATION supabase_realtime ADD TABLE boats;`,
    });
    await repo.rows("CREATE PUBLICATION supabase_realtime");
    declare(boats(""));
    await repo.visit("main");
    assert.deepEqual(await repo.column("SELECT polname FROM pg_policy"), ["anyone"]);
    declare(boats(", name text"));
    assert.deepEqual(await repo.pending(), ["column:public.boats.name"]);
  });
});
