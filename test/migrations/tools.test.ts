import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { relative } from "node:path";
import { discoverModels } from "../../src/discovery/models";
import { closeWorkspaces, problem, workspace } from "../engine/support";
import { folderWith, writeFiles } from "../support/files";
import { dbmateFiles, repository, toldIn } from "./support";

const FIRST = "CREATE TABLE t (a int);";
const SECOND = "ALTER TABLE t ADD b int; INSERT INTO t VALUES (1, 2);";
const DOWN = "DROP TABLE t;";
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

/** In each folder, any other order than the tool's fails, and so does any file or section that the tool leaves out. */
const FOLDERS = {
  "prisma-migrations": {
    folder: "prisma/migrations",
    files: { "0_init/migration.sql": FIRST, "20240101_b/migration.sql": SECOND, "20240101_b/down.sql": DOWN },
    history:
      "SELECT migration_name, checksum FROM _prisma_migrations WHERE finished_at IS NOT NULL ORDER BY started_at",
    rows: [
      ["0_init", sha256(FIRST)],
      ["20240101_b", sha256(SECOND)],
    ],
  },
  "drizzle-migrations": {
    folder: "drizzle",
    files: {
      "z.sql": `${FIRST}--> statement-breakpoint\n`,
      "a.sql": SECOND,
      "stray.sql": DOWN,
      "meta/_journal.json": JSON.stringify({
        dialect: "postgresql",
        entries: [
          { tag: "z", when: 1 },
          { tag: "a", when: 2 },
        ],
      }),
    },
    history: "SELECT created_at::int FROM drizzle.__drizzle_migrations ORDER BY id",
    rows: [[1], [2]],
  },
  "drizzle-v1-migrations": {
    folder: "drizzle",
    files: {
      "19700101000001_a/migration.sql": FIRST,
      "19700101000001_a/snapshot.json": "{}",
      "19700101000002_b/migration.sql": SECOND,
    },
    history: "SELECT name, created_at::int FROM drizzle.__drizzle_migrations ORDER BY id",
    rows: [
      ["19700101000001_a", 1000],
      ["19700101000002_b", 2000],
    ],
  },
  flyway: {
    folder: "src/main/resources/db/migration",
    files: {
      "V1_9__first_one.sql": `\uFEFF${FIRST}\r\n`,
      "later/V1_10__b.sql": SECOND,
      "U1_10__b.sql": DOWN,
      "R__a.sql": "COMMENT ON COLUMN t.b IS '';",
    },
    history:
      "SELECT installed_rank, version, description, script, checksum FROM flyway_schema_history WHERE success ORDER BY 1",
    rows: [
      [1, "1.9", "first one", "V1_9__first_one.sql", -254098511],
      [2, "1.10", "b", "later/V1_10__b.sql", 1427688724],
      [3, null, "a", "R__a.sql", -436950363],
    ],
  },
  dbmate: {
    folder: "db/migrations",
    files: {
      "10_a.sql": `-- migrate:up\n${FIRST}\n-- migrate:down\n${DOWN}`,
      "9_b.sql": `-- migrate:up\n-- migrate:down\n${DOWN}\n-- migrate:up\n${SECOND}\n-- migrate:down`,
    },
    history: "SELECT version FROM schema_migrations ORDER BY 1",
    rows: [["10"], ["9"]],
  },
  goose: {
    folder: "sql/schema",
    files: {
      "9_a.sql": `-- +goose Up\n${FIRST}\n-- +goose Down\n${DOWN}`,
      "010_b.sql": `-- +goose up\n-- +goose StatementBegin\n${SECOND}\n-- +goose StatementEnd`,
    },
    history: "SELECT version_id::int FROM goose_db_version WHERE is_applied ORDER BY id",
    rows: [[0], [9], [10]],
  },
  "golang-migrate": {
    folder: "migrations",
    files: { "9_a.up.sql": FIRST, "9_a.down.sql": DOWN, "010_b.up.sql": SECOND, "010_b.down.sql": DOWN },
    history: "SELECT version::int, dirty FROM schema_migrations",
    rows: [[10, false]],
  },
  "sql-migrate": {
    folder: "migrations",
    files: {
      "9-a.sql": `-- +migrate Down\n${DOWN}\n-- +migrate Up\n${FIRST}`,
      "10-b.sql": `-- +migrate Up notransaction\n${SECOND}`,
    },
    history: "SELECT id FROM gorp_migrations ORDER BY 1",
    rows: [["10-b.sql"], ["9-a.sql"]],
  },
  diesel: {
    folder: "migrations",
    files: {
      "00000000000000_a/up.sql": FIRST,
      "00000000000000_a/down.sql": DOWN,
      "2024-01-02-030405_b/up.sql": SECOND,
    },
    history: "SELECT version FROM __diesel_schema_migrations ORDER BY 1",
    rows: [["00000000000000"], ["20240102030405"]],
  },
  supabase: {
    folder: "supabase/migrations",
    files: { "20240101_a.sql": FIRST, "20240102_b_c.sql": SECOND, "notes.sql": DOWN },
    history: "SELECT version, name, statements FROM supabase_migrations.schema_migrations ORDER BY 1",
    rows: [
      ["20240101", "a", [FIRST]],
      ["20240102", "b_c", [SECOND]],
    ],
  },
  atlas: {
    folder: "migrations",
    files: {
      "20240101_a.sql": FIRST,
      "20240102_b_c.sql": SECOND,
      "atlas.sum": "h1:all=\n20240101_a.sql h1:one=\n20240102_b_c.sql h1:two=\n",
    },
    history: "SELECT version, description, hash FROM atlas_schema_revisions.atlas_schema_revisions ORDER BY 1",
    rows: [
      ["20240101", "a", "one="],
      ["20240102", "b_c", "two="],
    ],
  },
  numbered: {
    folder: "migrations",
    files: {
      "9-a.sql": `-- Up Migration\n${FIRST}\n-- Down Migration\n${DOWN}`,
      "10-b.sql": SECOND,
      "10-b.undo.sql": DOWN,
    },
    history: "SELECT relname FROM pg_stat_user_tables",
    rows: [["t"]],
  },
};

const below = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [`${folder}/${path}`, text]));
const discovered = async (files) => {
  const root = folderWith(files);
  return (await discoverModels(root)).map(({ kind, path }) => [kind, relative(root, path)]);
};

describe("folders of migrations", () => {
  afterEach(closeWorkspaces);

  for (const [kind, { folder, files, history, rows }] of Object.entries(FOLDERS)) {
    it(`${kind}: is found, run in its order, and recorded in its format`, async () => {
      assert.deepEqual(await discovered(below(folder, files)), [[kind, folder]]);
      const repo = await repository({ folder });
      await repo.syncTo(files);
      assert.deepEqual(await repo.rows("SELECT * FROM t"), [[1, 2]]);
      assert.deepEqual(await repo.rows(history), rows);
    });
  }

  it("are SQLx's in a crate that uses it, though they are named as golang-migrate's are", async () => {
    const repo = await repository({ folder: "migrations" });
    writeFiles(repo.project.root, { "Cargo.toml": '[dependencies]\nsqlx = "0.8"' });
    await repo.syncTo({ "9_first_one.up.sql": FIRST, "9_first_one.down.sql": DOWN });
    assert.deepEqual(
      await repo.rows("SELECT version::int, description, encode(checksum, 'hex'), success FROM _sqlx_migrations"),
      [[9, "first one", createHash("sha384").update(FIRST).digest("hex"), true]],
    );
    assert.equal(await repo.value("SELECT to_regclass('schema_migrations')"), null);
  });

  it("are not found where they are for another database, or only numbered seeds", async () => {
    const files = {
      "db/migrations/mysql/V1__a.sql": FIRST,
      "db/migrations/postgres/V1__a.sql": FIRST,
      "prisma/migrations/migration_lock.toml": 'provider = "sqlite"',
      "prisma/migrations/0_init/migration.sql": FIRST,
      "reports/1_sales.sql": "SELECT 1",
    };
    assert.deepEqual(await discovered(files), [["flyway", "db/migrations/postgres"]]);
  });

  it("name the file and line of an error, a shared version, and a journal in conflict", async () => {
    const repo = await repository();
    await assert.rejects(
      repo.checkout(dbmateFiles({ "1_a": `\n${SECOND}` })).status(),
      ({ problem }) => problem.location.line === 3,
    );
    await assert.rejects(
      repo.checkout(dbmateFiles({ "1_a": FIRST, "1_b": SECOND })).status(),
      problem("model", /1_a and 1_b have the same version/),
    );
    await assert.rejects(
      repo.checkout({ "meta/_journal.json": "{\n<<<<<<< HEAD" }).status(),
      problem("model", /conflict markers/),
    );
    await assert.rejects(
      repo.checkout({ "migration_lock.toml": "" }).status(),
      problem("no-model", /holds no Prisma migrations/),
    );
  });
});

describe("history tables", () => {
  afterEach(closeWorkspaces);

  async function synced(kind, damage) {
    const { folder, files } = FOLDERS[kind];
    const repo = await repository({ folder });
    await repo.syncTo(files);
    await repo.query(damage);
    return repo;
  }

  const DAMAGE = {
    "prisma-migrations":
      "UPDATE _prisma_migrations SET checksum = 'x', finished_at = CASE WHEN migration_name = '0_init' THEN now() END",
    flyway: "UPDATE flyway_schema_history SET checksum = 1, success = installed_rank < 3",
    "golang-migrate": "UPDATE schema_migrations SET dirty = true",
    goose: "INSERT INTO goose_db_version (version_id, is_applied) VALUES (11, true)",
  };
  for (const [kind, damage] of Object.entries(DAMAGE)) {
    it(`${kind}: failed runs, unknown rows and wrong checksums are put right`, async () => {
      const repo = await synced(kind, damage);
      // A run that failed, or that was of another text, is taken back and made again.
      assert.deepEqual(
        [...new Set((await repo.pending()).map((id) => id.split(":")[0]))],
        kind === "goose" ? ["history"] : ["revert", "history", "migration"],
      );
      await repo.syncTo(FOLDERS[kind].files);
      assert.deepEqual(
        [await repo.rows(FOLDERS[kind].history), await repo.rows("SELECT * FROM t")],
        [FOLDERS[kind].rows, [[1, 2]]],
      );
    });
  }

  it("keep rows that are not about SQL migrations", async () => {
    const baseline =
      "UPDATE flyway_schema_history SET type = 'BASELINE', description = '<< Flyway Baseline >>' WHERE version = '1.9'";
    const java = "INSERT INTO flyway_schema_history VALUES (4, '2', 'java', 'JDBC', 'V2', NULL, 'me', now(), 0, true)";
    assert.deepEqual(await (await synced("flyway", `${baseline}; ${java}`)).pending(), []);
    const goose = await synced("goose", DAMAGE.goose);
    const { changes, notes } = await goose.checkout({ ...FOLDERS.goose.files, "11_seed.go": "package m" }).status();
    assert.deepEqual(changes, []);
    assert.match(notes.join(), /11_seed.go/);
  });

  it("are not believed when sibling branches took the same number", async () => {
    const repo = await synced("golang-migrate", "SELECT");
    await repo.syncTo({
      "9_a.up.sql": FIRST,
      "010_other.up.sql": "ALTER TABLE t ADD c int; INSERT INTO t VALUES (3, 4);",
    });
    assert.deepEqual(await repo.rows("SELECT * FROM t"), [[3, 4]]);
  });

  it("are never dropped, whatever the model", async () => {
    const tables =
      `schema_migrations ar_internal_metadata _prisma_migrations flyway_schema_history goose_db_version gorp_migrations
      __diesel_schema_migrations knex_migrations knex_migrations_lock django_migrations "__EFMigrationsHistory"
      drizzle.__drizzle_migrations supabase_migrations.schema_migrations`.split(/\s+/);
    const sql = tables.map((table) => `CREATE TABLE ${table} (id serial PRIMARY KEY);`).join("");
    const live = await workspace(`CREATE SCHEMA drizzle; CREATE SCHEMA supabase_migrations; ${sql}`);
    assert.deepEqual(await live.model("").pending(), []);
  });

  const DUMPS = {
    "Rails' structure.sql": ["schema_migrations", "version varchar PRIMARY KEY", (name) => `'${name}'`, "version"],
    Django: [
      "django_migrations",
      "id serial PRIMARY KEY, app varchar(255), name varchar(255), applied timestamptz NOT NULL",
      (name) => `DEFAULT, 'shop', '${name}', now()`,
      "name",
    ],
  };
  for (const [label, [table, columns, row, column]] of Object.entries(DUMPS)) {
    it(`follow the rows that the model loads, as for ${label}`, async () => {
      const dump = (...names) =>
        `CREATE TABLE ${table} (${columns}); INSERT INTO ${table} VALUES ${names.map((name) => `(${row(name)})`)};`;
      const live = await workspace(dump("20240101000000", "20240202000000"));
      assert.deepEqual(await live.model(`CREATE TABLE ${table} (${columns});`).pending(), []);
      const result = await live.sync(dump("20240101000000", "20240303000000") + FIRST);
      assert.deepEqual(await live.rows(`SELECT ${column} FROM ${table} ORDER BY 1`), [
        ["20240101000000"],
        ["20240303000000"],
      ]);
      assert.match(toldIn(result), /does not run .*20240303000000/);
    });
  }

  it("follow EF Core's Migrations folder, also with columns in snake case", async () => {
    const sql = `CREATE TABLE "__EFMigrationsHistory" (migration_id varchar(150) PRIMARY KEY, product_version varchar(32) NOT NULL);
      INSERT INTO "__EFMigrationsHistory" VALUES ('20230101000000_Gone', '7.0.0')`;
    const repo = await repository({ sql, folder: "Migrations", model: "schema.sql" });
    const designer = '[Migration("20240101000000_Init")] ... .HasAnnotation("ProductVersion", "8.0.1")';
    await repo.model(FIRST).syncTo({ "20240101000000_Init.Designer.cs": designer, "20240101000000_Init.cs": "" });
    assert.deepEqual(await repo.rows('TABLE "__EFMigrationsHistory"'), [["20240101000000_Init", "8.0.1"]]);
  });
});

describe("Supabase's platform", () => {
  afterEach(closeWorkspaces);

  it("is provided to the migrations and left alone in the database, except for what they add to it", async () => {
    const platform = `CREATE SCHEMA auth; CREATE SCHEMA storage; CREATE SCHEMA extensions; CREATE EXTENSION "uuid-ossp" SCHEMA extensions;
      CREATE TABLE auth.users (id uuid PRIMARY KEY, newer text); CREATE TABLE auth.mfa (id serial);
      CREATE TABLE storage.objects (owner uuid); CREATE FUNCTION auth.uid() RETURNS uuid LANGUAGE sql AS 'SELECT gen_random_uuid()'`;
    const repo = await repository({ sql: platform, folder: "supabase/migrations" });
    const first = {
      "1_a.sql":
        "CREATE EXTENSION IF NOT EXISTS pg_graphql; CREATE TABLE profiles (id uuid DEFAULT uuid_generate_v4() REFERENCES auth.users);",
    };
    const second = `CREATE FUNCTION welcome() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
      CREATE TRIGGER welcome AFTER INSERT ON auth.users EXECUTE FUNCTION welcome();
      CREATE POLICY own ON storage.objects USING (owner = auth.uid());`;
    await repo.syncTo({ ...first, "2_b.sql": second });
    assert.deepEqual(await repo.checkout(first).pending(), [
      "trigger:auth.users.welcome",
      "function:public.welcome()",
      "policy:storage.objects.own",
      "revert:2_b",
      "history:supabase_migrations.schema_migrations",
    ]);
    await repo.syncTo(first);
    assert.deepEqual(await repo.rows("SELECT newer FROM auth.users, auth.mfa"), []);
  });
});
