// Discovery only: nothing here connects to the hosts that it names.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join, relative } from "node:path";
import { findProjects, findSites, projectWithoutModel } from "../../src/project/projects";
import { pickDatabase } from "../../src/project/setup";
import { folderWith, writeFiles } from "../support/files";
import { isolateEnvironment, problemOf, SCHEMA, settings } from "./support";

const at = (name) => `postgres://keeper:hay-bale@localhost:6001/${name}`;
const DECOY = { ".env": `DATABASE_URL=${at("decoy")}\n` };
const PRISMA = {
  "prisma/schema.prisma": 'datasource db {\n  provider = "postgresql"\n}\nmodel t {\n  id Int @id\n}\n',
};
const prismaConfig = (before, config) => ({ ...PRISMA, "prisma.config.ts": `${before}\nexport default ${config};` });
const withUrl = (before, url) => prismaConfig(before, `{ datasource: { url: ${url} } }`);
const knexfile = (before, connection) => ({
  "knexfile.js": `${before}\nmodule.exports = { development: { client: "pg", connection: ${connection} } };`,
});
const SECRETS = { "ops/secrets.json": JSON.stringify({ DATABASE_URL: at("barn") }) };
const LOADER = `const fill = (all, more) => Object.keys(more).forEach((name) => (all[name] ??= more[name]));
fill(process.env, JSON.parse(require("fs").readFileSync("ops/secrets.json", "utf8")));`;
const scripts = (entries) => ({ "package.json": JSON.stringify({ scripts: entries }) });
const rails = (yaml) => ({ "bin/rails": "", "db/migrate/1_a.rb": "", "config/database.yml": yaml });
const RAILS_LOGIN = "adapter: postgresql, host: localhost, port: 6001, username: keeper, password: hay-bale";
const laravel = (connection, env = "") => ({
  artisan: "",
  ".env": `DB_CONNECTION=pgsql\nDB_DATABASE=decoy\n${env}`,
  "config/database.php": `<?php return ['default' => env('DB_CONNECTION', 'sqlite'), 'connections' => [
    'sqlite' => ['database' => database_path('a.sqlite')], // 'pgsql' => [],
    'pgsql' => ['host' => 'localhost', 'port' => 6001, 'username' => "keeper", 'password' => 'hay-bale', ${connection}]]];`,
});
const dotnet = (code, strings) => ({
  ...SCHEMA,
  "Zoo.csproj": '<PackageReference Include="Npgsql" />',
  "Program.cs": code,
  "appsettings.json": JSON.stringify({ ConnectionStrings: strings }),
});
const service = (environment = "", more = "") => ({
  ...SCHEMA,
  "compose.yaml": `services:
  db: { image: postgres, ports: ["6001:5432"], volumes: ["./init:/docker-entrypoint-initdb.d"], environment: { POSTGRES_PASSWORD: hay-bale, ${environment} } }
  ${more}`,
});

const projectIn = async (root, overrides?) => (await findProjects(root, overrides))[0];
const urlIn = async (files, overrides?) => (await projectIn(folderWith(files), overrides)).database.url;
const APPROVED = { allowCommand: true };

describe("a database that is not plainly written", () => {
  isolateEnvironment();

  const READ = {
    "a file that the config loads": {
      ...withUrl(
        'import dotenv from "dotenv"; dotenv.config({ path: ["none.env", "ops/barn.env"] });',
        "process.env.DATABASE_URL",
      ),
      ...DECOY,
      "ops/barn.env": `DATABASE_URL=${at("barn")}`,
    },
    "a file that a script loads for the tool": {
      ...withUrl("", "process.env.DATABASE_URL"),
      ...scripts({ up: "dotenv -e barn.env -- prisma migrate dev", types: "prisma generate" }),
      ...DECOY,
      "barn.env": `DATABASE_URL=${at("barn")}`,
    },
    "a variable that a script sets for the tool": {
      ...knexfile("", "process.env.DATABASE_URL"),
      ...scripts({ up: "DATABASE_URL=$DIRECT knex migrate:latest" }),
      ".env": `DATABASE_URL=${at("decoy")}\nDIRECT=${at("barn")}`,
    },
    "DATABASE_URL, where the only script is for a server elsewhere": {
      ...knexfile("", "process.env.DATABASE_URL"),
      ...scripts({ cloud: "dotenv -e cloud.env -- knex migrate:latest" }),
      ".env": `DATABASE_URL=${at("barn")}`,
      "cloud.env": "DATABASE_URL=postgres://keeper@far.invalid/barn",
    },
    "DATABASE_URL, where the modules that the config imports only read variables": {
      ...withUrl('import { a } from "@/a"; import { z } from "zod";', "process.env.DATABASE_URL"),
      "package.json": '{ "dependencies": { "zod": "^4" } }',
      "tsconfig.json": '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
      "src/a.ts": 'import type { T } from "./made"; import { b } from "./b"; export const a = process.env.A === b;',
      "src/b.ts": 'import { a } from "./a"; const fs = require("fs"); export const { b } = process.env;',
      ".env": `DATABASE_URL=${at("barn")}`,
    },
    "a condition on a variable": {
      ...withUrl('const isLive = process.env.STAGE === "live";', `!isLive ? "${at("barn")}" : secretOf("url")`),
      ...DECOY,
    },
    "the knexfile, and not DATABASE_URL": { ...knexfile("", `"${at("barn")}"`), ...DECOY },
    "Prisma's schema, where its migrations alone are the model": {
      "prisma/schema.prisma": 'datasource db {\n  provider = "postgresql"\n  url = env("BARN")\n}',
      "prisma/migrations/1_a/migration.sql": "",
      ...settings({ model: "prisma/migrations" }),
      ".env": `DATABASE_URL=${at("decoy")}\nBARN=${at("barn")}`,
    },
    "Drizzle's config, where its migrations alone are the model": {
      "drizzle.config.ts": `export default { out: "steps", dbCredentials: { url: "${at("barn")}" } };`,
      "steps/meta/_journal.json": '{"entries": []}',
      ...settings({ model: "steps" }),
      ...DECOY,
    },
    "a file that a Makefile includes": {
      "db/1_a.up.sql": "CREATE TABLE t (id int);",
      Makefile: 'include ops/vars.mk\nup:\n\tmigrate -path db -database "$(SOURCE)" up\n',
      "ops/vars.mk": `SOURCE=${at("barn")}\n`,
    },
    "database.yml, where DATABASE_URL names only the server": {
      ...rails("development: { adapter: postgresql, database: barn }"),
      ".env": `DATABASE_URL=${at("")}`,
    },
    "the url of database.yml, which Rails ranks above DATABASE_URL": {
      ...rails(`development: { adapter: postgresql, url: "${at("barn")}" }`),
      ...DECOY,
    },
    "the variables that Laravel's config names, from .env alone": {
      ...laravel("'database' => env('BARN', 'forge'), 'options' => ['database' => 'decoy'],", "BARN=barn"),
      ".env.local": "BARN=decoy",
    },
    "Ecto's file of the developer's own": {
      "priv/repo/structure.sql": "CREATE TABLE t (id int);",
      "config/dev.exs": `config :zoo, Zoo.Repo,\n  username: "keeper",\n  password: "hay-bale",\n  database: "decoy",
  port: String.to_integer(System.get_env("P") || "6001")\n\nimport_config "mine.exs"\n`,
      "config/mine.exs": 'config :zoo, Zoo.Repo, database: "barn"\n',
      "config/runtime.exs": "if config_env() == :prod do\n  config :zoo, Zoo.Repo, url: url\nend\n",
    },
    "the URL that another container is given": service(
      "POSTGRES_PASSWORD_FILE: ''",
      `web: { environment: [URL=postgres://a@db/barn] }`,
    ),
  };
  for (const [what, files] of Object.entries(READ)) {
    it(`is read, with no code run, from ${what}`, async () => {
      assert.match(await urlIn(files), /^postgres:\/\/\w+:hay-bale@localhost:6001\/barn$/);
    });
  }

  const NEEDS_ITS_CODE = {
    "a function's result": withUrl(`const urlOf = (name) => "${at("")}" + name;`, 'urlOf("barn")'),
    "an object of the project's that is called env": {
      ...withUrl('import { env } from "./env";', "env.DATABASE_URL"),
      "env.ts": `export const env = { DATABASE_URL: "${at("barn")}" };`,
    },
    "a name that is assigned again": withUrl(
      `let url = "${at("decoy")}"; if (Date.now()) url = "${at("barn")}";`,
      "url",
    ),
    "an object that is changed afterwards": prismaConfig(
      `const config = { datasource: { url: "${at("decoy")}" } }; config.datasource.url = "${at("barn")}";`,
      "config",
    ),
    "a spread that comes later": prismaConfig(
      `const more = JSON.parse('{"url": "${at("barn")}"}');`,
      `{ datasource: { url: "${at("decoy")}", ...more } }`,
    ),
    "a variable that the config sets": withUrl(
      `process.env.DATABASE_URL = "${at("barn")}";`,
      "process.env.DATABASE_URL",
    ),
    "a module that loads variables and leaves alone those that are set": {
      ...withUrl('import "./load";', "process.env.DATABASE_URL"),
      "load.ts": 'process.env.DATABASE_URL ??= require("fs").readFileSync("ops/barn.env", "utf8").split("=")[1];',
      "ops/barn.env": `DATABASE_URL=${at("barn")}`,
    },
    "a loader three imports deep": {
      ...withUrl('import { a } from "./a"; a.length;', "process.env.DATABASE_URL"),
      "a.ts": 'export * from "./lib";',
      "lib/index.ts": 'export { a } from "./b.js";',
      "lib/b.ts": `export const a = ""; ${LOADER}`,
      ...SECRETS,
    },
    "a loader behind an alias": {
      ...withUrl('import { a } from "setup/a"; a.length;', "process.env.DATABASE_URL"),
      "tsconfig.json": '{ "compilerOptions": { "baseUrl": "src" } }',
      "src/setup/a.ts": `export const a = ""; ${LOADER}`,
      ...SECRETS,
    },
    "a loader that is imported by a computed name": {
      ...knexfile('const name = "./a"; const a = require(name + ".js");', "process.env.DATABASE_URL"),
      "a.js": LOADER,
      ...SECRETS,
    },
    "a loader in the config itself": { ...knexfile(LOADER, "process.env.DATABASE_URL"), ...SECRETS },
    "a function for Knex's connection": knexfile(
      "",
      'async () => ({ host: "localhost", port: 6001, user: "keeper", password: "hay-bale", database: "barn" })',
    ),
    "a config of Sequelize's that is built": {
      "config/config.js": `module.exports = Object.fromEntries([["development", { dialect: "postgres", url: "${at("barn")}" }]]);`,
      "migrations/1-a.js": "",
    },
  };
  for (const [what, files] of Object.entries(NEEDS_ITS_CODE)) {
    it(`is asked of the tool, once that is approved, for ${what}`, async () => {
      const root = folderWith({ ...files, ...DECOY });
      assert.equal((await problemOf(projectIn(root))).code, "command-not-approved");
      assert.equal((await projectIn(root, APPROVED)).database.url, at("barn"));
      assert.equal((await projectIn(root)).database.url, at("barn"), "the answer is kept");
    });
  }

  it("is asked for again when a file or a variable that the config read has changed, and no password is kept", async () => {
    const root = folderWith({
      ...withUrl('import { name } from "./name";', `"${at("")}" + name + (process.env.WING ?? "")`),
      "name.ts": 'export const name = "barn";',
    });
    const url = async () => (await projectIn(root, APPROVED)).database.url;
    assert.equal(await url(), at("barn"));
    writeFiles(root, { "name.ts": 'export const name = "stable";' });
    assert.equal(await url(), at("stable"));
    process.env.WING = "_east";
    assert.equal(await url(), at("stable_east"));
    const stored = readdirSync(process.env.LOCKSTEP_HOME, { recursive: true, withFileTypes: true }).filter((entry) =>
      entry.isFile(),
    );
    const text = stored.map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1")).join();
    assert.match(text, /stable_east/);
    assert.doesNotMatch(text, /hay-bale/);
  });

  it("is asked of a config that connects, and that connection never opens", async () => {
    let connections = 0;
    const server = createServer((socket) => (connections++, socket.destroy()));
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const connect = `const open = new Promise((done) => require("net").connect(${server.address().port}, "127.0.0.1", done));`;
    const problem = await problemOf(urlIn({ ...knexfile(connect, "() => open"), ...DECOY }, APPROVED)).finally(() =>
      server.close(),
    );
    assert.match(problem.message, /knexfile.js led to no PostgreSQL database[^]*a connection/);
    assert.equal(connections, 0);
  });

  it("is refused by name where a file is nested too deeply", async () => {
    const chain = Array.from({ length: 20_000 }, (_, n) => `V${n}=\${V${n + 1}}`).join("\n");
    for (const files of [
      { ...SCHEMA, ".env": `DATABASE_URL=\${V0}\n${chain}` },
      { ...SCHEMA, ".devcontainer.json": "[".repeat(100_000) },
      withUrl("", "[".repeat(100_000)),
    ])
      assert.match((await problemOf(urlIn(files))).message, /(\.env|\.json|\.ts) is .*nested too deeply/);
  });

  it("needs no code where --url names it", async () => {
    assert.equal(await urlIn(withUrl("", "urlOf()"), { url: at("barn") }), at("barn"));
  });

  const REFUSED = {
    "a file of the config's that is missing": [
      { ...withUrl('require("dotenv").config({ path: "barn.env" });', "process.env.DATABASE_URL"), ...DECOY },
      /from DATABASE_URL, which is not set.*barn\.env/,
    ],
    "an import that leads to no file and no package": [
      { ...withUrl('import { a } from "@app/setup";', "process.env.DATABASE_URL"), ...DECOY },
      /not approved/,
    ],
    "a part whose variable is not set": [
      { ...knexfile("", '{ host: "localhost", database: process.env.BARN }'), ...DECOY },
      /from BARN, which is not set/,
    ],
    "scripts that load different files": [
      {
        ...knexfile("", "process.env.DATABASE_URL"),
        ...scripts({ a: "dotenv -e a.env knex migrate:latest", b: "dotenv -e b.env knex migrate:latest" }),
        ...DECOY,
      },
      /give the tool different variables/,
    ],
    "a URL that a shell computes": [
      { "db/migrations/1_a.sql": "-- migrate:up\n", ...scripts({ up: 'dbmate --url "$(./url)" up' }), ...DECOY },
      /dbmate in package.json is computed/,
    ],
    "a condition in database.yml": [
      rails(`development:\n<% if local? %>\n  { ${RAILS_LOGIN}, database: barn }\n<% end %>`),
      /bin\/rails db:migrate/,
    ],
    "a computed name in database.yml, beside a dump": [
      {
        ...SCHEMA,
        "config/database.yml": `development: { ${RAILS_LOGIN}, database: <%= branch %> }`,
        ...service("POSTGRES_DB: decoy"),
      },
      /development.database in config\/database.yml is computed/,
    ],
    "a computed name in Laravel's config": [
      laravel("'database' => env('DB_DATABASE') . '_dev'"),
      /php artisan migrate/,
    ],
    "a computed name in Ecto's config": [
      { ...service("POSTGRES_DB: decoy"), "config/dev.exs": 'config :zoo, Zoo.Repo,\n  database: "barn_#{branch}"\n' },
      /database in config\/dev.exs is computed/,
    ],
    "a connection string that .NET is given at launch": [
      dotnet('builder.AddNpgsqlDbContext<Zoo>("barn");', { Jobs: "Host=localhost;Database=decoy" }),
      /connection string "barn", which its settings lack/,
    ],
    "a connection string that .NET changes": [
      dotnet("new NpgsqlConnectionStringBuilder(given) { Database = tenant };", {
        Main: "Host=localhost;Database=decoy",
      }),
      /Program.cs is computed/,
    ],
    "a container that names no database": [service(), /Only the server's maintenance database/],
    "a URL that names none, for the user postgres": [
      { ...SCHEMA, ".env": "DATABASE_URL=postgres://postgres@localhost:6001" },
      /Only the server's maintenance database/,
    ],
    "a script that makes a database under a computed name": [
      { ...service("POSTGRES_DB: postgres"), "init/1.sh": 'psql -U postgres -c "CREATE DATABASE $each"' },
      /Only the server's maintenance database/,
    ],
    "a script that makes two": [
      { ...service(), "init/1.sql": "CREATE DATABASE logins;\nCREATE ROLE a CREATEDB;\nCREATE DATABASE barn;" },
      /several databases.*logins.*barn/,
    ],
    "a name in .env that the container does not have": [
      { ...service("POSTGRES_DB: decoy"), ".env": "DB_NAME=barn" },
      /several databases.*decoy.*barn/,
    ],
    "a service that no file has": [
      { ...SCHEMA, ".env": "DATABASE_URL=service=barn\nPGSERVICEFILE=none" },
      /service "barn"/,
    ],
  };
  for (const [what, [files, message]] of Object.entries(REFUSED)) {
    it(`is not guessed for ${what}`, async () => {
      const problem = await problemOf(urlIn(files));
      assert.match(`${problem.message} ${problem.cure}`, message);
      assert.doesNotMatch(JSON.stringify(problem), /hay-bale/);
    });
  }

  it("is the user's to confirm where it is the maintenance database", async () => {
    const root = folderWith(service());
    const asked = [];
    const choice = await pickDatabase({ root, name: "" }, async (_, [only]) => (asked.push(only.label), only.value));
    assert.deepEqual(asked, ["localhost:6001/postgres (service db in compose.yaml)"]);
    writeFiles(root, settings(choice));
    assert.equal((await projectIn(root)).database.url, "postgres://postgres:hay-bale@localhost:6001/postgres");
  });

  it("is not replaced by a guess in lockstep.json", async () => {
    const root = folderWith({ ...withUrl("", "urlOf()"), ...DECOY });
    assert.deepEqual(await pickDatabase({ root, name: "" }, () => assert.fail("It asked.")), {});
  });

  it("comes from a connection service, below what is given and above the variables", async () => {
    const section =
      "[other]\ndbname=decoy\n[barn]\n# Ours\nhost=localhost\nport=6001\nuser=guest\npassword=hay-bale\ndbname=barn\n";
    Object.assign(process.env, {
      PGSERVICEFILE: join(folderWith({ services: section }), "services"),
      PGDATABASE: "decoy",
    });
    assert.equal(await urlIn(SCHEMA, { url: "service=barn user=keeper" }), at("barn"));
    process.env.PGSERVICE = "barn";
    assert.equal(await urlIn(SCHEMA, { url: "postgres://keeper@" }), at("barn"));
    assert.match((await problemOf(urlIn(SCHEMA, { url: "postgres://localhost/stable" }))).message, /PGSERVICE/);
  });

  it("has no schema called $user", async () => {
    const schemasFor = async (path) => {
      const files = rails(`development: { ${RAILS_LOGIN}, database: barn, schema_search_path: '${path}' }`);
      const { schema, laterSchemas } = (await projectIn(folderWith(files))).database;
      return [schema, laterSchemas];
    };
    assert.deepEqual(await schemasFor('"$user", public'), [undefined, undefined]);
    assert.deepEqual(await schemasFor('"$user",stock,public'), ["stock", ["public"]]);
  });
});

describe("a folder or a filter that a config computes", () => {
  isolateEnvironment();

  const files = {
    ...prismaConfig(
      'const upper = (text) => text.toUpperCase(); const names = ["guests"].map((name) => "public." + name);',
      `{ datasource: { url: "${at("barn")}" }, migrations: { path: upper(".steps") }, tables: { external: names } }`,
    ),
    "prisma/migrations/1_old/migration.sql": "",
    ".STEPS/1_new/migration.sql": "",
  };

  it("is asked of the tool", async () => {
    const root = folderWith(files);
    assert.equal((await problemOf(projectIn(root))).code, "command-not-approved");
    const { model, ignore, configured } = await projectIn(root, APPROVED);
    assert.deepEqual(
      [relative(root, model.migrations.path), ignore, configured.refusal],
      [".STEPS", ["table:public.guests"], undefined],
    );
  });

  it("is not needed for the shelf, nor where lockstep.json gives it", async () => {
    const root = folderWith(files);
    const [site] = await findSites(root, {});
    assert.equal((await projectWithoutModel(site, {})).database.url, at("barn"));
    writeFiles(
      root,
      settings({ model: { path: "prisma/schema.prisma", migrations: ".STEPS" }, ignore: ["table:public.guests"] }),
    );
    assert.equal((await projectIn(root)).configured.refusal, undefined);
  });

  it("refuses the model where no code can tell it", async () => {
    const root = folderWith({
      "db/migrations/1_a.sql": "-- migrate:up\n",
      ...scripts({ up: 'dbmate --migrations-table "$(./table)" up' }),
      ...DECOY,
    });
    assert.match((await projectIn(root)).configured.refusal.cure, /"model.migrations.table" in lockstep.json/);
  });
});
