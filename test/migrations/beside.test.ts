import assert from "node:assert/strict";
import { utimesSync } from "node:fs";
import { join } from "node:path";
import { closeWorkspaces } from "../engine/support";
import { folderWith } from "../support/files";
import { dbmateFiles, repository } from "./support";

const shelves = (label = "text NOT NULL", more = "") =>
  `CREATE TABLE shelves (id int PRIMARY KEY, label ${label}${more});`;
const FIRST = { "001_shelves": shelves() };
const BY_HAND = { "001_shelves": `${shelves()} CREATE INDEX by_hand ON shelves (lower(label));` };

async function synced(migrations = FIRST) {
  const repo = await repository({ model: "schema.sql" });
  await repo.model(shelves()).branch("main", dbmateFiles(migrations)).visit("main");
  return repo;
}
const isRequired = async (repo) =>
  (
    await repo.column("SELECT attnotnull FROM pg_attribute WHERE attrelid = 'shelves'::regclass AND attname = 'label'")
  )[0];
const indexesOf = (repo) => repo.column("SELECT indexname FROM pg_indexes WHERE tablename = 'shelves' ORDER BY 1");
const reasonsOf = async (repo) => (await repo.status()).unsynced.map(({ reason }) => reason).join();

describe("an edit of the model that no migration covers", () => {
  afterEach(closeWorkspaces);

  it("outlasts later migrations of its table, also one that names it or is committed with it", async () => {
    const repo = await synced(BY_HAND);
    const second = { ...BY_HAND, "002_depth": "ALTER TABLE shelves ADD depth int;" };
    repo.model(shelves("text", ", depth int")).commit(dbmateFiles(second));
    const index = "CREATE INDEX by_depth ON shelves (depth);";
    repo.model(shelves("text", ", depth int") + index).commit();
    const third = {
      ...second,
      "003_trim": "ALTER TABLE shelves ADD width int; UPDATE shelves SET label = trim(label);",
    };
    await repo
      .model(shelves("text", ", depth int, width int") + index)
      .commit(dbmateFiles(third))
      .visit("main");
    assert.deepEqual([await isRequired(repo), await indexesOf(repo)], [false, ["by_depth", "by_hand", "shelves_pkey"]]);
  });

  it("gives way to a later migration of the same column", async () => {
    const repo = await synced();
    await repo.model(shelves("text")).commit().visit("main");
    await repo
      .commit(dbmateFiles({ ...FIRST, "002_sure": "ALTER TABLE shelves ALTER label SET NOT NULL;" }))
      .visit("main");
    assert.equal(await isRequired(repo), true);
  });

  it("is seen whatever the files' times are, and after its migration was renumbered", async () => {
    const repo = await synced();
    repo
      .model(shelves("text"))
      .commit()
      .commit(dbmateFiles({ "001_first": shelves() }));
    repo.checkout(dbmateFiles({ "001_first": shelves(), "002_other": "SELECT 1;" }));
    utimesSync(join(repo.project.root, "schema.sql"), 0, 0);
    assert.ok((await repo.pending()).includes("column:public.shelves.label"));
  });

  it("is seen where its migration is not committed yet", async () => {
    const repo = await synced();
    await repo
      .model(shelves(undefined, ", depth int"))
      .syncTo(dbmateFiles({ ...FIRST, "002_depth": "ALTER TABLE shelves ADD depth int;" }));
    repo.model(shelves(undefined, ", depth bigint"));
    utimesSync(join(repo.project.root, "schema.sql"), 0, 0);
    assert.deepEqual(await repo.pending(), ["column:public.shelves.depth"]);
  });

  it("is not a model that caught up with a migration one commit later, or was moved", async () => {
    const repo = await synced();
    const second = { ...FIRST, "002_twice": "ALTER TABLE shelves ADD twice int GENERATED ALWAYS AS (id * 2) STORED;" };
    repo.commit(dbmateFiles(second));
    repo.model(shelves(undefined, ", twice int")).commit();
    repo.commit(dbmateFiles({ ...second, "003_other": "SELECT 1;" }));
    repo.git("mv", "schema.sql", "db/structure.sql");
    repo.project.model.path = join(repo.project.root, "db/structure.sql");
    await repo.commit().visit("main");
    assert.deepEqual(await repo.column("INSERT INTO shelves VALUES (4, 'top') RETURNING twice"), [8]);
    assert.equal(await reasonsOf(repo), "");
  });

  it("is not in sync in a shallow clone, and the database keeps the side that it has", async () => {
    const repo = await synced();
    repo.model(shelves("text")).commit();
    const origin = `file://${join(folderWith({}), "origin")}`;
    repo.git("clone", "--bare", ".", new URL(origin).pathname);
    repo.git("fetch", "--depth=1", origin, "main");
    assert.match(await reasonsOf(repo), /differ on shelves\.label.*shallow clone/);
    assert.deepEqual(await repo.pending(), []);
    await repo.query("ALTER TABLE shelves ALTER label DROP NOT NULL");
    assert.deepEqual(await repo.pending(), []);
    repo.git("fetch", "--unshallow", origin, "main");
    assert.deepEqual([await reasonsOf(repo), await repo.pending()], ["", []]);
  });

  it("is not in sync where the past model does not build, until the object is ignored", async () => {
    const repo = await repository({ model: "schema.sql" });
    repo.model("CREATE TABEL shelves ();").branch("main", dbmateFiles(BY_HAND));
    await repo.model(shelves()).commit().apply();
    assert.deepEqual(await indexesOf(repo), ["by_hand", "shelves_pkey"]);
    assert.match(await reasonsOf(repo), /differ on by_hand.*does not build/);
    repo.project.ignore = ["index:public.by_hand"];
    assert.equal(await reasonsOf(repo), "");
  });
});
