import assert from "node:assert/strict";
import { join } from "node:path";
import { discoverModels, modelFiles } from "../../src/discovery/models";
import { portablePath } from "../../src/paths";
import { folderWith } from "../support/files";

const PRISMA = 'datasource db {\n  provider = "postgresql"\n}';
const DBMATE = "-- migrate:up\n-- migrate:down\n";
const PRISMA_MIGRATION = { "prisma/migrations/1_a/migration.sql": "" };

const CASES = {
  "nothing in a workspace without a model": [
    { "report.sql": "", "node_modules/x/schema.sql": "", "test/schema.sql": "" },
    [],
  ],
  "a dump": [{ "db/schema.sql": "" }, ["sql db/schema.sql"]],
  "a folder of SQL": [{ "db/schema/users.sql": "", "db/schema/views/all.sql": "" }, ["sql db/schema"]],
  "a dump with its migrations": [
    { "db/schema.sql": "", "db/migrations/1_a.sql": DBMATE },
    ["sql db/schema.sql + db/migrations"],
  ],
  "migrations alone": [{ "db/migrations/1_a.sql": DBMATE }, ["dbmate db/migrations"]],
  "Rails' dump with its migrations": [
    { "db/structure.sql": "", "db/migrate/1_a.rb": "" },
    ["sql db/structure.sql + db/migrate"],
  ],
  "a Prisma schema with its migrations": [
    { "prisma/schema.prisma": PRISMA, ...PRISMA_MIGRATION },
    ["prisma prisma/schema.prisma + prisma/migrations"],
  ],
  "a Prisma schema in several files": [
    { "prisma/schema.prisma": PRISMA, "prisma/models/a.prisma": "", ...PRISMA_MIGRATION },
    ["prisma prisma + prisma/migrations"],
  ],
  "no ORM for another database": [
    {
      "schema.prisma": PRISMA.replace("postgresql", "mysql"),
      "drizzle.config.ts": 'export default { dialect: "sqlite" }',
      "knexfile.js": 'module.exports = { client: "mysql" }',
    },
    [],
  ],
  "a Drizzle config with its migrations": [
    {
      "drizzle.config.ts": 'export default { dialect: "postgresql" }',
      "lib/db/migrations/0000_a.sql": "",
      "lib/db/migrations/meta/_journal.json": '{ "dialect": "postgresql", "entries": [] }',
    },
    ["drizzle drizzle.config.ts + lib/db/migrations"],
  ],
  "a TypeORM data source": [
    { "src/data-source.ts": 'new DataSource({ type: "postgres" })' },
    ["typeorm src/data-source.ts"],
  ],
  "a knexfile": [{ "knexfile.js": 'module.exports = { client: "pg" }' }, ["knex knexfile.js"]],
  "each package's own model in a monorepo": [
    { "apps/web/db/schema.sql": "", "services/billing/db/migrations/1_a.sql": DBMATE },
    ["sql apps/web/db/schema.sql", "dbmate services/billing/db/migrations"],
  ],
};

describe("discovering models", () => {
  for (const [what, [files, expected]] of Object.entries(CASES)) {
    it(`finds ${what}`, async () => {
      const root = folderWith(files);
      const shown = (await discoverModels(root)).map(({ kind, path, migrations }) =>
        [`${kind} ${portablePath(root, path)}`, ...(migrations ? [portablePath(root, migrations.path)] : [])].join(
          " + ",
        ),
      );
      assert.deepEqual(shown, expected);
    });
  }

  it("names what to watch for a command, present or not", async () => {
    const root = folderWith();
    const model = { command: "x", inputs: ["app/**/models.py", "setup.py"], migrations: { path: join(root, "db") } };
    assert.deepEqual(
      await modelFiles({ root, model }),
      ["db", "app", "setup.py"].map((path) => join(root, path)),
    );
  });
});
