// The real tool is the referee: after a sync, it must have nothing to do and nothing to object to.
import assert from "node:assert/strict";
import { closeWorkspaces } from "../engine/support";
import { installTools, repository } from "./support";

const [FIRST, SECOND, OTHER] = ["CREATE TABLE t (a int);", "INSERT INTO t VALUES (1);", "ALTER TABLE t ADD b int;"];

const TOOLS = {
  "node-pg-migrate": {
    name: (number, title) => `170000000000${number}_${title}.sql`,
    up: (repo) => repo.execute(process.execPath, "node_modules/node-pg-migrate/bin/node-pg-migrate.js", "up"),
    idle: /No migrations to run/,
    history: "pgmigrations",
  },
  postgrator: {
    name: (number, title) => `00${number}.do.${title}.sql`,
    up: (repo) =>
      repo.execute(
        process.execPath,
        "--input-type=module",
        "--eval",
        `import pg from "pg"; import Postgrator from "postgrator";
         const client = new pg.Client(process.env.DATABASE_URL); await client.connect();
         const options = { driver: "pg", database: client.database, migrationPattern: "migrations/*" };
         const ran = await new Postgrator({ ...options, execQuery: (sql) => client.query(sql) }).migrate();
         console.log(ran.length, "ran"); await client.end();`,
      ),
    idle: /^0 ran/,
    history: "schemaversion",
  },
};

describe("beside the project's own tool", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  for (const [tool, { name, up, idle, history }] of Object.entries(TOOLS)) {
    it(`${tool} is content after a switch, and gets no other tool's table`, async () => {
      const repo = await repository({ folder: "migrations" });
      repo.withTools({ "package.json": JSON.stringify({ dependencies: { [tool]: "8" } }) });
      repo.branch("main", { [name(1, "first")]: FIRST });
      repo.branch("a", { [name(1, "first")]: FIRST, [name(2, "other")]: OTHER });
      up(repo);
      assert.deepEqual(await repo.pending(), []);
      repo.branch("b", { [name(1, "first")]: FIRST, [name(2, "second")]: SECOND });
      await repo.visit("b");
      assert.match(up(repo), idle);
      assert.deepEqual(await repo.rows("TABLE t"), [[1]]);
      assert.deepEqual(await repo.column("SELECT relname FROM pg_stat_user_tables ORDER BY 1"), [history, "t"]);
    });
  }

  it("dbmate's seeds keep their rows in the history, and are not run again", async () => {
    const repo = await repository();
    const file = (sql) => `-- migrate:up\n${sql}\n-- migrate:down\n`;
    repo.withTools({ "db/seeds/2_rows.sql": file(SECOND) }).branch("main", { "1_first.sql": file(FIRST) });
    const seed = () => repo.dbmate("--migrations-dir", "db/seeds", "up");
    repo.dbmate("up");
    seed();
    assert.deepEqual(await repo.pending(), []);
    await repo.syncTo({ "1_first.sql": file(FIRST), "3_other.sql": file(OTHER) });
    seed();
    assert.deepEqual(await repo.rows("TABLE t"), [[1, null]]);
  });
});
