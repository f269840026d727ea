import assert from "node:assert/strict";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, repository } from "./support";

const START = "CREATE TABLE ferries (id int, berth text); CREATE INDEX berth ON ferries (berth);";
const files = (more = {}) => dbmateFiles({ "001_start": START, ...more });

describe("the changes that a migration causes", () => {
  afterEach(closeWorkspaces);

  it("are not those of an object whose name its text happens to have", async () => {
    const repo = await repository();
    await repo.syncTo(files());
    await repo.query("DROP INDEX berth");
    repo.checkout(files({ "002_piers": "CREATE TABLE piers (berth text);" }));
    const { needs } = await repo.change("migration:002_piers");
    assert.deepEqual(needs, ["table:public.piers"]);
  });

  it("include what its text does not name, also once its file is gone", async () => {
    const repo = await repository();
    await repo.syncTo(files());
    repo.checkout(files({ "002_decks": "DO $$ BEGIN EXECUTE 'CREATE TABLE de' || 'cks ()'; END $$;" }));
    assert.deepEqual((await repo.change("migration:002_decks")).needs, ["table:public.decks"]);
    await repo.apply();
    assert.ok((await repo.checkout(files()).change("revert:002_decks")).needs.includes("table:public.decks"));
  });
});
