// Discovery only: nothing here connects to the hosts that it names.
import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { findProjects } from "../../src/project/projects";
import { installTools, ormsFolder } from "../model/tools";
import { folderWith } from "../support/files";
import { isolateEnvironment, problemOf, settings } from "./support";

const at = (name) => `postgres://keeper:hay-bale@localhost:6001/${name}`;
const DECOY = { ".env": `DATABASE_URL=${at("decoy")}\n` };
const knexfile = (connection) => `module.exports = { client: "pg", connection: ${connection} };`;
const sequelizeConfig = (name) => JSON.stringify({ development: { dialect: "postgres", url: at(name) } });
const laravelEnv = (name) =>
  `DB_CONNECTION=pgsql\nDB_HOST=localhost\nDB_PORT=6001\nDB_USERNAME=keeper\nDB_PASSWORD=hay-bale\nDB_DATABASE=${name}`;
const projectIn = async (root, overrides?) => (await findProjects(root, overrides))[0];
const commanded = (command, files) => folderWith({ ...DECOY, ...files, ...settings({ model: { command } }) });

describe("the database of a framework's migrate as the model's command", () => {
  isolateEnvironment();

  const READ = {
    "npx knex migrate:latest": { "knexfile.js": knexfile(`"${at("barn")}"`) },
    "cd api && knex --knexfile=db/own.js migrate:latest": {
      "knexfile.js": knexfile(`"${at("decoy")}"`),
      "api/db/own.js": knexfile(`"${at("barn")}"`),
    },
    "dotenv -e barn.env -- knex migrate:latest": {
      "knexfile.js": knexfile("process.env.DATABASE_URL"),
      "barn.env": `DATABASE_URL=${at("barn")}`,
    },
    "sequelize-cli db:migrate": { "config/config.json": sequelizeConfig("barn") },
    "sequelize db:migrate --config own.json": {
      "config/config.json": sequelizeConfig("decoy"),
      "own.json": sequelizeConfig("barn"),
    },
    'sequelize db:migrate --url "$BARN"': { ".env": `${DECOY[".env"]}BARN=${at("barn")}` },
    "web/bin/rails db:schema:load": {
      "web/config/database.yml": `development: { adapter: postgresql, url: "${at("barn")}" }`,
    },
    "php web/artisan migrate --path extra": { "web/artisan": "", "web/.env": laravelEnv("barn") },
  };
  for (const [command, files] of Object.entries(READ)) {
    it(`is that of the settings for ${command}`, async () => {
      assert.equal((await projectIn(commanded(command, files))).database.url, at("barn"));
    });
  }

  it("is asked of settings that compute it, with the approval of the command itself", async () => {
    const root = commanded("knex migrate:latest", { "knexfile.js": knexfile(`["${at("")}", "barn"].join("")`) });
    assert.match((await problemOf(projectIn(root))).message, /not approved: knex migrate:latest$/);
    assert.equal((await projectIn(root, { allowCommand: true })).database.url, at("barn"));
  });

  const REFUSED = {
    "php artisan migrate --database=second": /it has --database/,
    "knex migrate:latest --env mine": /it has --env/,
    "knex migrate:latest": /knexfile was not found/,
    "alembic -x url=$LOCKSTEP_SCRATCH_URL upgrade head": /names the scratch database/,
  };
  for (const [command, message] of Object.entries(REFUSED)) {
    it(`is the user's to name for ${command}`, async () => {
      const root = commanded(command, {});
      assert.match((await problemOf(projectIn(root))).message, message);
      assert.equal((await projectIn(root, { url: at("barn") })).configured?.refusal, undefined);
    });
  }
});

describe("a framework's options in the project's scripts", () => {
  isolateEnvironment();

  const knex = { "knexfile.js": knexfile("{}") };
  const sequelize = { "config/config.json": sequelizeConfig("barn"), "migrations/1-a.js": "" };
  const django = { "manage.py": 'import django; SETTINGS = "site.usual"', "requirements.txt": "psycopg" };
  const alembic = { "alembic.ini": "[alembic]", "requirements.txt": "psycopg" };
  const laravel = { artisan: "", ".env": laravelEnv("barn") };
  // The plain call, options that change what runs, and options that do not.
  const CALLS = [
    [
      knex,
      "knex migrate:latest",
      ["--env mine", "--migrations-directory more", "--knexfile db/own.js"],
      ["--env development", "--knexfile dist/knexfile.js"],
    ],
    [
      sequelize,
      "sequelize-cli db:migrate",
      ["--to 1-a.js", "--config own.json", "--options-path own.js"],
      ["--migrations-path migrations", "--options-path .sequelizerc"],
    ],
    [
      django,
      "python manage.py migrate",
      ["--database=second", "--settings site.own", "--fake"],
      ["--settings site.usual", "--fake-initial"],
    ],
    [
      alembic,
      "alembic upgrade",
      ["shop@head", "head -x tenant=a", "head -c own.ini"],
      ["head", "head --config ./alembic.ini"],
    ],
    [laravel, "php artisan migrate", ["--path=more", "--database second"], ["--force"]],
  ];
  for (const [files, call, changing, harmless] of CALLS) {
    it(`refuse the model where they change what every ${call} runs`, async () => {
      async function refusalFor(scripts, more = {}) {
        const root = folderWith({ ...files, ...more, "package.json": JSON.stringify({ scripts }) });
        return (await projectIn(root, { url: at("barn") })).configured?.refusal;
      }
      for (const options of changing) {
        const up = `${call} ${options}`;
        assert.match((await refusalFor({ up }))?.message ?? "", /in each of the project's calls/, up);
        assert.equal(await refusalFor({ up, plain: call }), undefined, up);
        assert.equal(await refusalFor({ up }, settings({ model: { command: up } })), undefined, up);
      }
      for (const options of harmless) assert.equal(await refusalFor({ up: `${call} ${options}` }), undefined, options);
    });
  }
});

describe("a TypeORM data source that computes its database", () => {
  before(installTools);
  isolateEnvironment();

  it("is run once that is approved, and its own initialize does not start", async () => {
    const root = folderWith({
      ...DECOY,
      "package.json": "{}",
      "data-source.js": `const { DataSource } = require("typeorm");
        const login = { host: "localhost", port: 6001, username: "keeper", password: "hay-bale" };
        const source = new DataSource({ type: "postgres", ...login, database: "BARN".toLowerCase(), entities: [] });
        source.initialize().finally(() => process.exit(1));`,
    });
    symlinkSync(join(ormsFolder(), "node_modules"), join(root, "node_modules"), "junction");
    assert.equal((await problemOf(projectIn(root))).code, "command-not-approved");
    assert.equal((await projectIn(root, { allowCommand: true })).database.url, at("barn"));
  });
});
