// The less usual rules of each tool, as its own source or manual gives them.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { sourceOf } from "../../src/discovery/sources";
import { Folder } from "../../src/model/migrations/folder";
import { findProjects } from "../../src/project/projects";
import { toolNamed } from "../../src/tools";
import { typeorm } from "../../src/tools/typeorm";
import { closeWorkspaces } from "../engine/support";
import { folderWith, writeFiles } from "../support/files";
import { problemOf } from "../workspace/support";
import { repository } from "./support";

const FIRST = "CREATE TABLE t (a int);";
const SECOND = "ALTER TABLE t ADD b int;";
const DOWN = "DROP TABLE t;";

/** Syncs to a folder, with the settings that are found beside it. */
async function synced(files, settings = {}) {
  const repo = await repository({ folder: "migrations" });
  writeFiles(repo.checkout(files).project.root, settings);
  const [found] = await findProjects(repo.project.root, { url: repo.url, model: repo.folder });
  repo.project.configured = found.configured;
  await repo.syncTo(files);
  return repo;
}
const listed = (tool, names) =>
  toolNamed(tool)
    .list(new Folder("migrations", names))
    .map(({ name }) => name);

describe("the conventions of", () => {
  afterEach(closeWorkspaces);

  describe("Flyway", () => {
    it("begin at a baseline whose migrations are gone, and name a script that is not run", async () => {
      const repo = await synced({ "B1__old.sql": DOWN, "B2__all.sql": FIRST, "V3__b.SQL": SECOND });
      assert.deepEqual(await repo.rows("SELECT version, type FROM flyway_schema_history ORDER BY 1"), [
        ["2", "SQL_BASELINE"],
        ["3", "SQL"],
      ]);
      const other = await synced({ "V1__a.sql": FIRST, "V2__more.py": "" });
      await other.rows("CREATE TABLE by_script ()");
      const { changes, notes } = await other.status();
      assert.deepEqual(changes, []);
      assert.match(notes.join(), /does not read or run V2__more\.py/);
    });

    it("sum a repeatable migration with its placeholders filled in, and know the built-in ones", async () => {
      const text = (value, name) => `-- \${flyway:timestamp}\nCOMMENT ON TABLE t IS '${value} ${name}';`;
      const files = { "V1__a.sql": FIRST, "R__c.sql": text("${owner}", "${flyway:filename}") };
      const repo = await synced(files, { "flyway.conf": "flyway.placeholders.owner=ada" });
      assert.equal(await repo.value("SELECT obj_description('t'::regclass)"), "ada R__c.sql");
      assert.equal(
        await repo.value("SELECT checksum FROM flyway_schema_history WHERE version IS NULL"),
        crc32(text("ada", "R__c.sql").replace("\n", "")) | 0,
      );
    });
  });

  it("goose's ENVSUB are refused where a line has a variable, and only there", async () => {
    const file = (name) =>
      `-- +goose Up\n-- +goose ENVSUB ON\nSELECT '${name}';\n-- +goose ENVSUB OFF\nSELECT $$a$$;\n${FIRST}`;
    const repo = await synced({ "1_a.sql": file("plain") });
    const refused = await problemOf(repo.checkout({ "1_a.sql": file("${REGION}") }).status());
    assert.deepEqual([/ENVSUB/.test(refused.message), refused.location.line], [true, 3]);
  });

  it("SQLx and Postgrator leave line endings out of a checksum where their settings say so", async () => {
    const settings = {
      "Cargo.toml": '[dependencies]\nsqlx = "0.9"',
      "sqlx.toml": '[migrate]\nignored-chars = ["\\r"]',
    };
    const sqlx = await synced({ "1_a.sql": `${FIRST}\r\n` }, settings);
    const sum = (kind) => createHash(kind).update(`${FIRST}\n`).digest("hex");
    assert.equal(await sqlx.value("SELECT encode(checksum, 'hex') FROM _sqlx_migrations"), sum("sha384"));
    const postgrator = await synced({ "1.do.a.b.sql": `${FIRST}\r\n` }, { ".postgratorrc.json": '{"newline": "LF"}' });
    assert.deepEqual(await postgrator.rows("SELECT name, md5 FROM schemaversion WHERE version = 1"), [
      ["a", sum("md5")],
    ]);
  });

  it("node-pg-migrate sort a date among milliseconds, pair up and down files, and run nothing before the marker", async () => {
    const files = {
      "20200101000000000_a.up.sql": FIRST,
      "20200101000000000_a.down.sql": DOWN,
      "1700000000000b.sql": `${DOWN}\n-- Up Migration\n${SECOND}`,
    };
    const repo = await synced(files, { "package.json": '{"dependencies": {"node-pg-migrate": "9"}}' });
    assert.deepEqual(await repo.column("SELECT name FROM pgmigrations ORDER BY id"), [
      "20200101000000000_a",
      "1700000000000b",
    ]);
  });

  it("Supabase, Diesel, golang-migrate and Ecto decide which files are migrations", () => {
    assert.deepEqual(listed("supabase", ["20211208000000_init.sql", "20220101000000_init.sql"]), [
      "20220101000000_init",
    ]);
    assert.deepEqual(listed("supabase", ["20220101000000_init.sql"]), ["20220101000000_init"]);
    assert.deepEqual(listed("diesel", ["views/up.sql", "1_a/up.sql"]), ["1_a", "views"]);
    assert.deepEqual(listed("golang-migrate", ["1_a.up.sql", "2_b.up.ddl"]), ["1_a", "2_b"]);
    assert.deepEqual(listed("ecto", ["2_b.exs", "old/1_a.exs"]), ["1_a", "2_b"]);
  });

  it("TypeORM know a migration by its name where that is not its class's", () => {
    const { isFileOf } = typeorm.find((part) => "isFileOf" in part);
    const text = () => "export class Users { name = 'Init1700000000000' }";
    assert.deepEqual(
      ["Init1700000000000", "Init17"].map((name) => isFileOf({ name }, "a.ts", text)),
      [true, false],
    );
  });

  it("Sequelize may keep its history in a file, which is refused as a model and still names the database", async () => {
    const development = { dialect: "postgres", database: "shop", host: "localhost", migrationStorage: "json" };
    const root = folderWith({ "config/config.json": JSON.stringify({ development }), "migrations/1-a.js": "" });
    const [project] = await findProjects(root);
    assert.match(project.database.url, /\/shop$/);
    assert.match((await problemOf(sourceOf(project))).message, /history outside the database/);
  });
});
