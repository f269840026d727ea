import assert from "node:assert/strict";
import { join } from "node:path";
import { schemaOf } from "../engine/referee";
import { allRows, closeWorkspaces } from "../engine/support";
import { dbmateFiles, installTools, repository, toldIn } from "./support";

const SQL = {
  base: "CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL, visits int NOT NULL DEFAULT 1);",
  a: "ALTER TABLE users ADD phone text; CREATE TABLE notes (id int PRIMARY KEY);",
  b: "ALTER TABLE users ADD nick text; UPDATE users SET nick = lower(name), visits = visits + 1;",
};
const NAMES = { base: "20240101000000_base", a: "20240201000000_a", b: "20240115000000_b" };
const named = (migrations, write) =>
  Object.fromEntries(Object.entries(migrations).map(([key, sql]) => write(NAMES[key], sql)));

const knexFile = (sql) => `exports.up = (knex) => knex.raw(${JSON.stringify(sql)}); exports.down = async () => {};`;
const DRIZZLE_MIGRATE = `
  require("drizzle-orm/node-postgres/migrator")
    .migrate(require("drizzle-orm/node-postgres").drizzle(process.env.DATABASE_URL), { migrationsFolder: "db/migrations" })
    .then(() => process.exit(0));`;

/** The real tools: how each writes its files, runs them, and says whether anything is pending. */
const TOOLS = {
  dbmate: {
    history: "schema_migrations",
    open: () => repository(),
    files: (migrations) => dbmateFiles(named(migrations, (name, sql) => [name, sql])),
    migrate: (repo) => repo.dbmate("up"),
    check: (repo) => assert.match(repo.dbmate("status", "--exit-code"), /Pending: 0/),
  },
  Knex: {
    history: "knex_migrations",
    async open() {
      const knexfile = `module.exports = { client: "pg", connection: process.env.DATABASE_URL };`;
      const repo = (await repository({ folder: "migrations" })).withTools({ "knexfile.js": knexfile });
      repo.project.model = { path: join(repo.project.root, "knexfile.js") };
      return repo;
    },
    files: (migrations) => named(migrations, (name, sql) => [`${name}.js`, knexFile(sql)]),
    migrate: (repo) => repo.knex("migrate:latest"),
    check: (repo) => assert.match(repo.knex("migrate:list"), /No Pending Migration/),
  },
  Drizzle: {
    history: "drizzle.__drizzle_migrations",
    open: async () => (await repository()).withTools(),
    files(migrations) {
      const entries = Object.keys(migrations).map((key) => ({ tag: NAMES[key], when: parseInt(NAMES[key]) / 1000 }));
      return {
        ...named(migrations, (name, sql) => [`${name}.sql`, sql]),
        "meta/_journal.json": JSON.stringify({ entries }),
      };
    },
    migrate: (repo) => repo.execute(process.execPath, "-e", DRIZZLE_MIGRATE),
    /** Drizzle has no status, so its history is held against the one that it writes itself. */
    async check(repo, files) {
      const fresh = await this.open();
      this.migrate(fresh.checkout(files));
      const rows = `SELECT hash, created_at FROM ${this.history} ORDER BY 2`;
      assert.deepEqual(await repo.rows(rows), await fresh.rows(rows));
    },
  },
};

for (const [label, tool] of Object.entries(TOOLS)) {
  describe(`${label} agrees afterwards`, () => {
    before(installTools);
    afterEach(closeWorkspaces);
    const { base, a, b } = SQL;

    /** A database that the tool itself has migrated, with a row from before the last migration. */
    async function migrated(migrations) {
      const repo = await tool.open();
      tool.migrate(repo.checkout(tool.files({ base })));
      await repo.query("INSERT INTO users (name) VALUES ('Ada')");
      tool.migrate(repo.checkout(tool.files(migrations)));
      return repo;
    }

    async function syncAndAsk(repo, migrations) {
      const files = tool.files(migrations);
      const result = await repo.syncTo(files);
      await tool.check(repo, files);
      assert.equal(await repo.value(`SELECT count(*)::int FROM ${tool.history}`), Object.keys(migrations).length);
      const state = async () => [await schemaOf(repo.url), { ...(await allRows(repo.url)), knex_migrations_lock: [] }];
      const synced = await state();
      tool.migrate(repo);
      assert.deepEqual(await state(), synced, "The tool's next run did something.");
      return result;
    }

    it("when a sibling branch is checked out, and again after coming back", async () => {
      const repo = await migrated({ base, a });
      await repo.query("UPDATE users SET phone = '555'; INSERT INTO notes VALUES (7)");
      await syncAndAsk(repo, { base, b });
      assert.deepEqual(await repo.query("SELECT * FROM users"), [{ id: 1, name: "Ada", visits: 2, nick: "ada" }]);
      assert.equal(await repo.value("SELECT to_regclass('notes')"), null);

      await syncAndAsk(repo, { base, a });
      assert.deepEqual(await repo.query("SELECT * FROM users"), [{ id: 1, name: "Ada", visits: 1, phone: "555" }]);
      assert.deepEqual(await repo.column("SELECT id FROM notes"), [7]);
    });

    it("when a migration was edited after it was applied", async () => {
      const repo = await migrated({ base, b });
      const result = await syncAndAsk(repo, {
        base,
        b: `${b} ALTER TABLE users ADD size int; UPDATE users SET size = length(name);`,
      });
      assert.deepEqual(await repo.rows("SELECT visits, size FROM users"), [[2, 3]]);
      assert.match(toldIn(result), /not run/);
    });

    const DAMAGE = { missing: "DROP TABLE %", wrong: "DELETE FROM % WHERE ctid = (SELECT max(ctid) FROM %)" };
    for (const [state, damage] of Object.entries(DAMAGE)) {
      it(`when the history is ${state} and the schema is right, and undo takes the repair back`, async () => {
        const repo = await migrated({ base, b });
        await repo.query(damage.replaceAll("%", tool.history));
        const damaged = await allRows(repo.url);
        assert.ok((await repo.pending()).every((id) => id.includes(tool.history)));
        await repo.apply();
        await repo.undo();
        assert.deepEqual(await allRows(repo.url), damaged);

        const result = await syncAndAsk(repo, { base, b });
        assert.deepEqual(await repo.column("SELECT visits FROM users"), [2]);
        assert.match(toldIn(result), /data statements of 20240115000000_b.* not run/);
      });
    }
  });
}

describe("Knex migrations that are more than SQL", () => {
  before(installTools);
  afterEach(closeWorkspaces);
  const base = TOOLS.Knex.files({ base: SQL.base });

  async function withUser() {
    const repo = await TOOLS.Knex.open();
    await repo.syncTo(base);
    await repo.query("INSERT INTO users (name) VALUES ('Ada')");
    return repo;
  }

  it("runs what the query builder sends, with its values", async () => {
    const repo = await withUser();
    const up = `async (knex) => {
      await knex.schema.alterTable("users", (t) => { t.renameColumn("name", "title"); t.jsonb("tags"); t.timestamp("seen"); });
      await knex("users").where("title", "Ada").update({ tags: JSON.stringify(["it's $1?"]), seen: new Date(0) });
    }`;
    await repo.syncTo({ ...base, "20240301_tags.js": `exports.up = ${up}; exports.down = async () => {};` });
    assert.deepEqual(await repo.rows("SELECT title, tags, seen FROM users"), [["Ada", ["it's $1?"], new Date(0)]]);
  });

  it("runs one that loops over rows on the rows that there are", async () => {
    const repo = await withUser();
    const up = `async (knex) => { for (const { id } of await knex("users")) await knex("users").where({ id }).update({ visits: 9 }); }`;
    repo.checkout({ ...base, "20240301_loop.js": `exports.up = ${up}; exports.down = async () => {};` });
    assert.match((await repo.change("migration:20240301_loop.js")).sql.join(), /reads these.*users/);
    assert.match(toldIn(await repo.apply()), /20240301_loop.js changed 1 row in users/);
    assert.deepEqual(await repo.column("SELECT visits FROM users"), [9]);
  });
});
