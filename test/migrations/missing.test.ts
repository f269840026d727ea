import assert from "node:assert/strict";
import { missingMigration, recordWritten, writeMissingMigration } from "../../src/sync/missing-migration";
import { closeWorkspaces, problem } from "../engine/support";
import { writeFiles } from "../support/files";
import { dbmateFiles, installTools, repository } from "./support";

const USERS = "CREATE TABLE users (id int PRIMARY KEY, name text);";
const WITH_PHONE = "CREATE TABLE users (id int PRIMARY KEY, name text, phone text);";

const FOLDERS = {
  "prisma/migrations": { "0_init/migration.sql": USERS },
  drizzle: { "0000_a.sql": USERS, "meta/_journal.json": '{ "entries": [{ "tag": "0000_a", "when": 1 }] }' },
  "drizzle-v1": { "20240101000000_a/migration.sql": USERS, "20240101000000_a/snapshot.json": "{}" },
  flyway: { "V1_9__a.sql": USERS },
  goose: { "00009_a.sql": `-- +goose Up\n${USERS}` },
  "golang-migrate": { "000009_a.up.sql": USERS },
  "sql-migrate": { "20240101000000-a.sql": `-- +migrate Up\n${USERS}` },
  diesel: { "2024-01-01-000000_a/up.sql": USERS },
  "supabase/migrations": { "20240101000000_a.sql": USERS },
  migrations: { "009_a.sql": USERS },
};

describe("a model and migrations that disagree", () => {
  before(installTools);
  afterEach(closeWorkspaces);
  const write = async (repo) => writeMissingMigration(await missingMigration(repo.project, { title: "Add phone" }, {}));
  const noteOf = async (repo) => (await repo.status()).disagreement;

  for (const [folder, files] of Object.entries(FOLDERS)) {
    it(`agree once the missing migration is written in ${folder}`, async () => {
      const repo = (await repository({ folder, model: "schema.sql" })).checkout(files).model(WITH_PHONE);
      assert.match(await noteOf(repo), /add column users\.phone\./);
      assert.match((await write(repo))[0], /add_phone/);
      assert.equal(await noteOf(repo), undefined);
    });
  }

  it("get a migration that dbmate runs up and down, with the renames that were accepted", async () => {
    const repo = await repository({ model: "schema.sql" });
    const other = await repository();
    await repo.model(USERS).syncTo(dbmateFiles({ "001_a": USERS }));
    await repo.model(WITH_PHONE.replace("name", "title")).apply({ renames: ["users.name=title"] });
    await write(repo);
    assert.deepEqual(await repo.pending(), ["migration:002_add_phone"]);

    await other.query(
      `${USERS} INSERT INTO users VALUES (1, 'Ada'); CREATE TABLE schema_migrations AS SELECT '001' AS version`,
    );
    other.dbmate("-d", repo.folder, "up");
    assert.deepEqual(await other.query("TABLE users"), [{ id: 1, title: "Ada", phone: null }]);
    other.dbmate("-d", repo.folder, "down");
    assert.deepEqual(await other.query("TABLE users"), [{ id: 1, name: "Ada" }]);
  });

  it("follow a migration that the model has not caught up with, and say so", async () => {
    const repo = await repository({ model: "schema.sql" });
    const result = await repo
      .model(USERS)
      .syncTo(dbmateFiles({ "001_a": USERS, "002_b": "ALTER TABLE users ADD phone text;" }));
    assert.deepEqual([await repo.versions(), await repo.column("SELECT phone FROM users")], [["001", "002"], []]);
    assert.match(result.notes.join(), /follows the migrations where the model says otherwise: users\.phone/);
  });

  it("get a migration that is recorded where the database has its changes, with their values kept", async () => {
    const repo = await repository({ model: "schema.sql" });
    await repo
      .model(USERS)
      .branch("main", dbmateFiles({ "001_a": USERS }))
      .visit("main");
    await repo.query("INSERT INTO users VALUES (1, 'Ada')");
    await repo.model(WITH_PHONE.replace("name", "title")).apply({ renames: ["users.name=title"] });
    await repo.query("UPDATE users SET phone = '555'");
    const missing = await missingMigration(repo.project, {}, repo.run);
    writeMissingMigration(missing);
    assert.equal(await recordWritten(repo.project, missing, repo.run), true);
    assert.match(repo.dbmate("status", "--exit-code"), /Pending: 0/);
    assert.deepEqual(
      [await repo.query("TABLE users"), await repo.shelf()],
      [[{ id: 1, title: "Ada", phone: "555" }], []],
    );
  });

  it("do not disagree on what an ORM cannot say, which is made as the migrations say", async () => {
    const repo = await repository({ folder: "prisma/migrations", model: "prisma/schema.prisma" });
    const schema = 'datasource db {\n provider = "postgresql"\n}\nmodel users {\n id Int @id\n name String?\n}\n';
    writeFiles(repo.project.root, { "prisma/schema.prisma": schema });
    await repo.syncTo({
      "0_init/migration.sql": `${USERS} INSERT INTO users VALUES (1, 'Ada');`,
      "1_view/migration.sql": "CREATE VIEW names AS SELECT name FROM users;",
    });
    assert.deepEqual([await noteOf(repo), await repo.column("TABLE names")], [undefined, ["Ada"]]);
  });

  it("cannot be asked of a project that has only one of them", async () => {
    const repo = (await repository()).checkout(dbmateFiles({ "001_a": USERS }));
    await assert.rejects(
      missingMigration(repo.project, {}, {}),
      problem("usage", /no folder of SQL migrations beside/),
    );
  });
});
