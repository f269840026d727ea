// A migration that the branch lacks has to be found before its rename can be undone.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { folderWith, writeFiles } from "../support/files";
import { isolateEnvironment, problemOf } from "../workspace/support";
import { dbmateFiles, installTools, repository } from "./support";

const KILN = "CREATE TABLE firings (id int PRIMARY KEY, glaze text);";
const FINISH = "ALTER TABLE firings RENAME glaze TO finish;";
const ROWS = "INSERT INTO firings VALUES (1, 'tenmoku'), (2, 'celadon')";
const GLAZES = ["tenmoku", "celadon"];
const valuesOf = (repo, column) => repo.column(`SELECT ${column} FROM firings ORDER BY id`);

describe("finding a migration that has run", () => {
  before(installTools);
  isolateEnvironment();

  async function renamedByDbmate() {
    const repo = (await repository()).branch("main", dbmateFiles({ "1_kiln": KILN }));
    repo.dbmate("up");
    await repo.rows(ROWS);
    repo.checkout(dbmateFiles({ "1_kiln": KILN, "2_finish": FINISH })).dbmate("up");
    return repo;
  }

  it("looks among the new files of a stash that is not the latest", async () => {
    const repo = await renamedByDbmate();
    repo.git("stash", "--include-untracked");
    writeFiles(repo.project.root, { "notes.txt": "later" });
    repo.git("stash", "--include-untracked");
    await repo.visit("main");
    assert.deepEqual(await valuesOf(repo, "glaze"), GLAZES);
  });

  it("stops where git refuses the repository, and goes on once it does not", async () => {
    const repo = (await renamedByDbmate()).branch("finish");
    repo.git("switch", "main");
    process.env.GIT_TEST_ASSUME_DIFFERENT_OWNER = "1";
    assert.equal((await problemOf(repo.apply())).code, "git");
    assert.deepEqual(await valuesOf(repo, "finish"), GLAZES);
    delete process.env.GIT_TEST_ASSUME_DIFFERENT_OWNER;
    await repo.visit("main");
    assert.deepEqual(await valuesOf(repo, "glaze"), GLAZES);
  });

  it("knows the checksum of a file that is checked out with Windows line ends", async () => {
    const repo = await repository({ folder: "prisma/migrations" });
    writeFiles(repo.project.root, { ".gitattributes": "*.sql text eol=crlf\n" });
    const [first, second] = [KILN, FINISH].map((sql) => `-- A step\r\n${sql}\r\n`);
    const base = { "20260101_kiln/migration.sql": first, "migration_lock.toml": 'provider = "postgresql"' };
    await repo.branch("main", base).visit("main");
    await repo.rows(ROWS);
    repo.branch("finish", { ...base, "20260202_finish/migration.sql": second });
    await repo.rows(`${FINISH} INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at)
      VALUES ('x', '${createHash("sha256").update(second).digest("hex")}', '20260202_finish', now())`);
    await repo.visit("main");
    assert.deepEqual(await valuesOf(repo, "glaze"), GLAZES);
  });

  for (const [kind, filesOf] of Object.entries({
    "numbered files": (sql) => Object.fromEntries(Object.entries(sql).map(([name, up]) => [`${name}.sql`, up])),
    "a tool whose history was never written": dbmateFiles,
  })) {
    it(`undoes renames that were run by hand, with ${kind}`, async () => {
      const again = "ALTER TABLE firings RENAME finish TO surface;";
      const repo = (await repository()).branch("main", filesOf({ "001_kiln": KILN }));
      repo.branch("finish", filesOf({ "001_kiln": KILN, "002_finish": FINISH, "003_surface": again }));
      await repo.rows(`${KILN} ${ROWS}; ${FINISH} ${again}`);
      await repo.visit("main");
      assert.deepEqual(await valuesOf(repo, "glaze"), GLAZES);
      await repo.visit("finish");
      assert.deepEqual(await valuesOf(repo, "surface"), GLAZES);
    });
  }

  it("does not take a column that was added for one that another branch renames", async () => {
    const repo = (await repository()).branch("main", dbmateFiles({ "1_kiln": KILN }));
    repo.branch("finish", dbmateFiles({ "1_kiln": KILN, "2_finish": FINISH }));
    await repo.visit("main");
    await repo.rows(`${ROWS}; ALTER TABLE firings ADD finish text DEFAULT 'matt'`);
    await repo.visit("main");
    assert.deepEqual(await valuesOf(repo, "glaze"), GLAZES);
  });

  describe("whose commit does not load", () => {
    const program = (up) => `exports.up = (knex) => knex.raw(${JSON.stringify(up)}); exports.down = async () => {};`;

    async function withBroken(sql) {
      const repo = (await repository({ folder: "migrations" })).withTools();
      const library = join(folderWith(), "library.js");
      const knexfile = 'module.exports = { client: "pg", connection: process.env.DATABASE_URL };';
      writeFiles(repo.project.root, { "knexfile.js": knexfile });
      repo.project.model = { kind: "knex", path: join(repo.project.root, "knexfile.js") };
      repo.branch("main", { "1_kiln.js": program(KILN) }).knex("migrate:latest");
      await repo.rows(ROWS);
      const second = `process.env.UNDER_TEST || require(${JSON.stringify(library)}); ${program(sql)}`;
      repo.branch("other", { "1_kiln.js": program(KILN), "2_other.js": second });
      process.env.UNDER_TEST = "1";
      repo.knex("migrate:latest");
      delete process.env.UNDER_TEST;
      repo.git("switch", "main");
      return { repo, install: () => writeFiles(join(library, ".."), { "library.js": "" }) };
    }

    it("stops while a column is unaccounted for, and tries again", async () => {
      const { repo, install } = await withBroken(FINISH);
      assert.match((await problemOf(repo.apply())).message, /2_other\.js has run and may have renamed firings\.glaze/);
      install();
      await repo.visit("main");
      assert.deepEqual(await valuesOf(repo, "glaze"), GLAZES);
    });

    it("goes on where it can only have added things", async () => {
      const { repo } = await withBroken("ALTER TABLE firings ADD cone int");
      await repo.visit("main");
      assert.deepEqual(await repo.column("SELECT name FROM knex_migrations"), ["1_kiln.js"]);
    });
  });
});
