// Discovery only: nothing here connects to the hosts that it names.
import assert from "node:assert/strict";
import { relative } from "node:path";
import { findProjects } from "../../src/project/projects";
import { folderWith, writeFiles } from "../support/files";
import { git, isolateEnvironment, problemOf, repositoryWith, SCHEMA } from "./support";

const at = (name) => `postgres://app:secret@localhost:6001/${name}`;
const OTHER = `DATABASE_URL=${at("other")}\n`;
const TABLE = "CREATE TABLE t (id int);";
const scripts = (entries, more = {}) => ({ "package.json": JSON.stringify({ scripts: entries, ...more }) });
const prisma = (lines = "") => `datasource db {\n  provider = "postgresql"\n${lines}\n}\nmodel t {\n  id Int @id\n}\n`;
const FLYWAY = { "pom.xml": "", "src/main/resources/db/migration/V1__a.sql": TABLE };
const DBMATE = `-- migrate:up\n${TABLE}`;

async function found(files, make = repositoryWith) {
  const root = make(files);
  const [project, ...others] = await findProjects(root);
  assert.deepEqual(others, []);
  const { database, model, configured, ignore } = project;
  return {
    ...{ url: database.url, schema: database.schema, kind: model.kind, path: relative(root, model.path), ignore },
    migrations: model.migrations && relative(root, model.migrations.path),
    table: configured?.historyTable,
    placeholders: configured?.placeholders,
  };
}

const PROJECTS = {
  "Prisma's directUrl, before its url and DATABASE_URL": [
    {
      "prisma/schema.prisma": prisma('url = env("POOLED")\n// directUrl = env("OLD")\ndirectUrl = env("DIRECT")'),
      ".env": `${OTHER}POOLED=${at("pooled")}\nOLD=${at("old")}\nDIRECT=${at("shop")}`,
    },
    { url: at("shop") },
  ],
  "prisma.config.ts, with its fall-back, its folder and its external tables": [
    {
      "prisma/schema.prisma": prisma(),
      "ops/db/steps/1_a/migration.sql": TABLE,
      "prisma.config.ts": `import path from "node:path";
        const url: string = process.env["DIRECT"] ?? env("SHOP");
        export default defineConfig({ datasource: { url }, migrations: { path: path.join(__dirname, "ops", "db/steps") },
          tables: { external: ["public.accounts"] }, enums: { external: ["public.role"] } }) satisfies Config;`,
      ".env": `${OTHER}SHOP=${at("shop")}`,
    },
    { url: at("shop"), migrations: "ops/db/steps", ignore: ["table:public.accounts", "enum:public.role"] },
  ],
  "Drizzle's credentials in parts, and its out folder": [
    {
      "package.json": "{}",
      "server/db/drizzle.config.ts": `const { SHOP_PASS } = process.env;
        export default { dialect: "postgresql", out: "./steps", dbCredentials:
          { host: "localhost", port: Number(process.env.SHOP_PORT ?? 6001), user: "app", password: SHOP_PASS!, database: "shop" } };`,
      "steps/meta/_journal.json": '{"entries": []}',
      ".env": `${OTHER}SHOP_PASS=secret`,
    },
    { url: at("shop"), migrations: "steps" },
  ],
  "TypeORM's parts, where its url is not set": [
    {
      "src/data-source.ts": `export const source = new DataSource({ type: "postgres", url: process.env.SHOP_URL,
        host: process.env.H, port: process.env.P ? parseInt(process.env.P, 10) : 6001, username: "app",
        password: "secret", database: \`\${process.env.N}_dev\` } as Options);`,
      ".env": "H=localhost\nN=shop",
    },
    { url: at("shop_dev") },
  ],
  "dbmate's variables": [
    {
      "db/migrations/1_old.sql": DBMATE,
      "db/steps/1_a.sql": DBMATE,
      ".env": `${OTHER}DBMATE_MIGRATIONS_DIR=db/steps\nDBMATE_MIGRATIONS_TABLE=ops.versions`,
    },
    { url: at("other"), path: "db/steps", table: "ops.versions" },
  ],
  "dbmate's options, and not those of the script that seeds": [
    {
      "db/migrations/1_a.sql": DBMATE,
      "db/seeds/2_rows.sql": DBMATE,
      ...scripts({ up: "dbmate -e SHOP up", new: "dbmate new", seed: "dbmate -e SHOP -d db/seeds up" }),
      ".env": `${OTHER}SHOP=${at("shop")}`,
    },
    { url: at("shop"), path: "db/migrations" },
  ],
  "node-pg-migrate's options": [
    {
      "sql/1700000000000_a.sql": TABLE,
      ...scripts(
        { up: "node-pg-migrate up -m sql --schema=shop -t steps" },
        { dependencies: { "node-pg-migrate": "8" } },
      ),
      ".env": OTHER,
    },
    { kind: "node-pg-migrate", schema: "shop", table: "shop.steps" },
  ],
  "golang-migrate's call in a Makefile": [
    {
      "db/1_a.up.sql": TABLE,
      Makefile: `NAME ?= shop\nDB=${at("$(NAME)")}?x-migrations-table=steps\nup:\n\tmigrate -path db \\\n\t -database "$(DB)" up\n`,
    },
    { url: at("shop"), table: "steps" },
  ],
  "golang-migrate's quoted table": [
    {
      "db/1_a.up.sql": TABLE,
      ".env": `DATABASE_URL=${at("shop")}?x-migrations-table=%22ops%22.%22Steps%22&x-migrations-table-quoted=1`,
    },
    { table: '"ops"."Steps"' },
  ],
  "dbmate's --url": [
    { "db/migrations/1_a.sql": DBMATE, ".env": OTHER, ...scripts({ migrate: `dbmate --url ${at("shop")} up` }) },
    { url: at("shop") },
  ],
  "sql-migrate's -env": [
    {
      "migrations/1-a.sql": `-- +migrate Up\n${TABLE}`,
      "dbconfig.yml": `development:\n  datasource: ${at("other")}\nlocal:\n  datasource: ${at("shop")}`,
      Makefile: "up:\n\tsql-migrate up -env=local\n",
    },
    { url: at("shop") },
  ],
  "a Makefile's URL, where nothing else names a database": [
    { ...SCHEMA, Makefile: `DB_URL = ${at("shop")}\nTEST_URL = ${at("tests")}\nOTHER = ${at("$(shell date)")}\n` },
    { url: at("shop") },
  ],
  "sql-migrate's dbconfig.yml": [
    {
      "migrations/1-a.sql": `-- +migrate Up\n${TABLE}`,
      "dbconfig.yml":
        "development:\n  datasource: host=localhost port=6001 dbname=${N} user=app password=secret\n  table: steps",
      ".env": "N=shop",
    },
    { url: at("shop"), table: "steps" },
  ],
  "SQLx, which Cargo.toml gives away, and its sqlx.toml": [
    {
      "migrations/1_a.up.sql": TABLE,
      "Cargo.toml": '[dependencies]\nsqlx = "0.9"',
      "sqlx.toml": '[common]\ndatabase-url-var = "SHOP"\n[migrate]\ntable-name = "ops.steps"',
      ".env": `${OTHER}SHOP=${at("shop")}`,
    },
    { kind: "sqlx", url: at("shop"), table: "ops.steps" },
  ],
  "Postgrator's settings": [
    {
      "migrations/1.do.a.sql": TABLE,
      ".postgratorrc.json": JSON.stringify({
        host: "localhost",
        port: 6001,
        database: "shop",
        username: "app",
        password: "secret",
        schemaTable: "steps",
      }),
    },
    { kind: "postgrator", url: at("shop"), table: "steps" },
  ],
  "Atlas's folder": [{ "migrations/1_a.sql": TABLE, "migrations/atlas.sum": "h1:x", ".env": OTHER }, { kind: "atlas" }],
  "Hasura's folder": [
    { "hasura/config.yaml": "endpoint: x", "hasura/migrations/default/1_a/up.sql": TABLE, ".env": OTHER },
    { kind: "hasura" },
  ],
  "Supabase's port, before a hosted DATABASE_URL": [
    {
      "supabase/migrations/1_a.sql": TABLE,
      "supabase/config.toml": '[api]\nport = 6000\n[db]\nport = "env(P)"',
      ".env": "P=6001\nDATABASE_URL=postgres://app@hosted.invalid/shop",
    },
    { url: "postgres://postgres:postgres@127.0.0.1:6001/postgres" },
  ],
  "a local DATABASE_URL, before Supabase's default": [
    { "supabase/migrations/1_a.sql": TABLE, "supabase/config.toml": "", ".env": OTHER },
    { url: at("other") },
  ],
  "flyway.conf": [
    {
      "sql/V1__a.sql": TABLE,
      "old/V1__a.sql": TABLE,
      "flyway.conf": `flyway.url=jdbc:postgresql://localhost:6001/shop\nflyway.user: app\nflyway.password=secret
        flyway.locations=filesystem:sql\nflyway.schemas=a,b\nflyway.table=Steps\nflyway.placeholders.Tenant_id=$1\nflyway.placeholders.none=`,
      ".env": OTHER,
    },
    { url: at("shop"), path: "sql", schema: "a", table: '"Steps"', placeholders: { tenant_id: "$1", none: "" } },
  ],
  "flyway.toml and its chosen environment": [
    {
      "sql/V1__a.sql": TABLE,
      "flyway.toml": `[environments.default]\nurl = "jdbc:postgresql://localhost:6001/other"
        [environments.mine]\nurl = "jdbc:postgresql://localhost:6001/shop"\nuser = "app"\npassword = "\${env.PASS}"
        [flyway]\nenvironment = "mine"\nplaceholderReplacement = false`,
      ".env": "PASS=secret",
    },
    { url: at("shop"), placeholders: false },
  ],
  "Spring's settings, with defaults, a profile and the environment": [
    {
      ...FLYWAY,
      "src/main/resources/application.yml": `spring:
  datasource: { url: "jdbc:postgresql://\${HOST:localhost}:6001/other", username: app, password: "\${PASS:secret}" }
  flyway: { default-schema: shop, placeholders: { owner: "\${spring.datasource.username}", region: north, rate: 1.0, nothing: ~, unset: "\${NONE}" } }
version: @project.version@
---
spring.datasource.url: jdbc:postgresql://production.invalid/shop`,
      "src/main/resources/application-dev.properties":
        "spring.datasource.url=jdbc:postgresql://${HOST:localhost}:6001/shop",
      ".env": "SPRING_FLYWAY_PLACEHOLDERS_REGION=south",
    },
    { url: at("shop"), schema: "shop", placeholders: { owner: "app", region: "south", rate: "1.0" } },
  ],
  "DATABASE_URL, before a server elsewhere in Spring's settings": [
    {
      ...FLYWAY,
      "src/main/resources/application.properties": "spring.datasource.url=jdbc:postgresql://far.invalid/shop",
      ".env": OTHER,
    },
    { url: at("other") },
  ],
  "one folder for the migrations of the main and the development resources": [
    { ...FLYWAY, "src/dev/resources/db/migration/V1_1__rows.sql": TABLE, ".env": OTHER },
    { kind: "flyway", path: "src" },
  ],
  "Dropwizard's settings, and not their example": [
    {
      ...FLYWAY,
      "shop.yml":
        "db:\n  driverClass: org.postgresql.Driver\n  url: jdbc:postgresql://localhost:6001/shop\n  user: app\n  password: secret",
      "a.example.yml": "db:\n  driverClass: org.postgresql.Driver\n  url: jdbc:postgresql://localhost:6001/other",
    },
    { url: at("shop") },
  ],
  "Rails' first database, through its ERB": [
    {
      "db/structure.sql": TABLE,
      "config/database.yml": `base: &base
  adapter: postgresql
  host: <%= ENV["H"] || "localhost" %>
  port: <%= ENV.fetch("P", 6001) %>
  pool: <%= Zoo.threads * 2 %>
development:
  primary: { <<: *base, database: <%= ENV.fetch('N') { 'other' } %>, username: app, password: secret }
  cache: { <<: *base, database: cache }`,
      ".env": "N=shop",
    },
    { url: at("shop") },
  ],
  "Ecto's dev.exs": [
    {
      "priv/repo/structure.sql": TABLE,
      "config/dev.exs": `import Config\nconfig :zoo, Zoo.Repo,\n  username: "app",\n  # password: "old",\n  password: System.get_env("PASS", "secret"),
  port: 6001,\n  database: "shop"\n\nconfig :zoo, ZooWeb.Endpoint,\n  port: 4000\n`,
    },
    { url: at("shop") },
  ],
  "the connection string that a .NET application asks for, from its launch settings": [
    {
      ...SCHEMA,
      "Zoo.csproj": "<Project />",
      "Program.cs": 'options.UseNpgsql(configuration.GetConnectionString("Main"));',
      "appsettings.json": JSON.stringify({
        ConnectionStrings: { Jobs: "Host=localhost;Database=jobs", Main: "Host=localhost;Database=other" },
      }),
      "Properties/launchSettings.json": JSON.stringify({
        profiles: {
          http: {
            environmentVariables: {
              ConnectionStrings__Main: "Host=localhost:6001;DB=shop;UID=app;PWD=secret;Max Pool Size=5",
            },
          },
        },
      }),
    },
    { url: at("shop") },
  ],
  "the paths of .sequelizerc": [
    {
      ".sequelizerc": `module.exports = { config: path.resolve("db", "settings.js"), 'migrations-path': "db/steps" };`,
      "db/settings.js": 'module.exports = { development: { dialect: "postgres", use_env_variable: "SHOP" } };',
      ".env": `${OTHER}SHOP=${at("shop")}`,
    },
    { kind: "sequelize", url: at("shop") },
  ],
  "Sequelize's database, whose password is null as its generator writes it": [
    {
      "config/config.json": JSON.stringify({
        development: {
          username: "app",
          password: null,
          database: "shop",
          host: "localhost",
          port: 6001,
          dialect: "postgres",
        },
      }),
      "migrations/1-a.js": "",
      ".env": OTHER,
    },
    { url: "postgres://app@localhost:6001/shop" },
  ],
  "a JDBC URL that names only its database": [
    { "sql/V1__a.sql": TABLE, "flyway.conf": "flyway.url=jdbc:postgresql:shop\nflyway.user=app", ".env": OTHER },
    { url: "postgres://app@localhost:5432/shop" },
  ],
  "DATABASE_URL, before a list of servers elsewhere": [
    {
      "sql/V1__a.sql": TABLE,
      "flyway.conf": "flyway.url=jdbc:postgresql://a.invalid:1,b.invalid:2/shop",
      ".env": OTHER,
    },
    { url: at("other") },
  ],
  "the first line of a Compose secret, and a script's database whose name is not ASCII": [
    {
      ...SCHEMA,
      "compose.yaml": `services:
  db:
    { image: postgres, ports: ["6001:5432"], secrets: [pass], volumes: ["./init:/docker-entrypoint-initdb.d"],
      environment: { POSTGRES_PASSWORD_FILE: /run/secrets/pass } }
secrets: { pass: { file: pass.txt } }`,
      "pass.txt": "secret\r\n\r\n  \n",
      "init/1.sql": "CREATE DATABASE CafÉ;",
    },
    { url: `postgres://postgres:secret@localhost:6001/${encodeURI("cafÉ")}` },
  ],
  "the migrations, and not a dump of them that nobody edits": [
    { "db/migrations/1_a.sql": DBMATE, "db/schema.sql": "-- Generated. DO NOT EDIT.\nnot even SQL", ".env": OTHER },
    { kind: "dbmate" },
  ],
  "the migrations for PostgreSQL, and not those for another engine": [
    { "db/1_a.up.sql": TABLE, "events/1_a.up.sql": "CREATE TABLE e (a Int8) ENGINE = MergeTree", ".env": OTHER },
    { path: "db" },
  ],
  "a Compose service that is included, extended, built and set up by a script": [
    {
      ...SCHEMA,
      "compose.yaml": "include: [ops/db.yaml]",
      "ops/db.yaml": `services:
  db: { extends: { file: base.yaml, service: pg }, ports: ["6001:5432"], secrets: [pass], volumes: ["./init:/docker-entrypoint-initdb.d"] }
secrets: { pass: { file: pass.txt } }`,
      "ops/base.yaml": "services:\n  pg: { build: ., env_file: db.env }",
      "ops/Dockerfile": "FROM postgres:17",
      "ops/db.env": "POSTGRES_PASSWORD_FILE=/run/secrets/pass\nAPP_DB=shop",
      "ops/pass.txt": "secret\n",
      "ops/init/1.sh": "psql <<SQL\nCREATE DATABASE shop_test;\nCREATE DATABASE ${APP_DB};\nSQL",
    },
    { url: "postgres://postgres:secret@localhost:6001/shop" },
  ],
};

describe("a project's own settings", () => {
  isolateEnvironment();

  for (const [what, [files, expected]] of Object.entries(PROJECTS)) {
    it(`give ${what}`, async () => {
      for (const make of [repositoryWith, folderWith]) {
        const actual = await found(files, make);
        assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, actual[key]])), expected);
      }
    });
  }

  it("name the variable that is missing, and no other database is taken", async () => {
    const problem = await problemOf(found({ "schema.prisma": prisma('url = env("SHOP")'), ".env": OTHER }));
    assert.match(`${problem.message} ${problem.cure}`, /from SHOP, which is not set\. Set SHOP in \.env/);
  });

  const flyway = (url) => ({ "sql/V1__a.sql": TABLE, "flyway.conf": `flyway.url=${url}` });
  for (const [what, files, message] of [
    ["a comment after a local URL", flyway("jdbc:postgresql://localhost/shop # mine"), /flyway.conf is not a valid/],
    ["quotes around a local URL", flyway('"jdbc:postgresql://localhost/shop"'), /flyway.conf is not a valid/],
    ["a variable with a dot in its name", { "schema.prisma": prisma('url = env("shop.url")') }, /from "shop.url"/],
    [
      "JSON that only JavaScript would read",
      { "config/config.json": '`{"development": {"dialect": "postgres"}}`', "migrations/1-a.js": "" },
      /config.json is not valid JSON/,
    ],
  ]) {
    it(`are refused for ${what}, and DATABASE_URL does not stand in`, async () => {
      assert.match((await problemOf(found({ ...files, ".env": OTHER }))).message, message);
    });
  }

  it("are refused where Npgsql would not take them to the database that Lockstep would", async () => {
    const refusal = async (url) => (await problemOf(findProjects(folderWith(SCHEMA), { url }))).message;
    assert.match(await refusal("Host=localhost;Catalog=shop;Username=app"), /keyword "catalog"/);
    assert.match(await refusal("Host=localhost;Username=app"), /names no database/);
  });

  it("are refused with their line where they do not parse, without quoting it", async () => {
    const problem = await problemOf(found({ "sql/V1__a.sql": TABLE, "flyway.toml": '[flyway]\npassword = "secret\n' }));
    assert.deepEqual([problem.code, problem.location.line], ["settings", 2]);
    assert.doesNotMatch(problem.message, /secret/);
  });

  it("give a dev container's database, from outside and from inside", async () => {
    const root = folderWith({
      ...SCHEMA,
      ".devcontainer/devcontainer.json":
        '// Ours\n{ "dockerComposeFile": ["../ops/dev.yml"], "forwardPorts": ["db:5432"] }',
      "ops/dev.yml":
        "services:\n  db: { image: postgres, environment: { POSTGRES_PASSWORD: secret, POSTGRES_DB: postgres } }",
    });
    const url = async () => (await findProjects(root))[0].database.url;
    assert.equal(await url(), "postgres://postgres:secret@localhost:5432/postgres");
    process.env.REMOTE_CONTAINERS = "true";
    assert.equal(await url(), "postgres://postgres:secret@db:5432/postgres");
  });

  it("have no rival in an ignored folder or a worktree", async () => {
    const root = repositoryWith({ ...SCHEMA, ".env": OTHER, ".gitignore": "copy\n" });
    git(root, "worktree", "add", "trees/other");
    writeFiles(root, { "copy/schema.sql": TABLE });
    assert.deepEqual(
      (await findProjects(root)).map(({ model }) => relative(root, model.path)),
      ["db/schema.sql"],
    );
  });
});
