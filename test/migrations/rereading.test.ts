// In a large schema, only what the migrations have changed is read again. That has to equal a reading of all of it.
import assert from "node:assert/strict";
import { readLive } from "../../src/engine/live-schema";
import { withSession } from "../../src/postgres/session";
import { readSchema } from "../../src/schema/read";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, repository } from "./support";

const shelves = Array.from(
  { length: 150 },
  (_, n) => `CREATE TABLE shelf_${n} (id int PRIMARY KEY, up int REFERENCES shelf_${n}, label text UNIQUE);`,
);
const MAIN = { "1_shelves": shelves.join("\n") };
const BOOKS = "CREATE TABLE books (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, shelf int REFERENCES shelf_1);";
const ON_REAL_ROWS = (sql) => `DO $$ BEGIN IF EXISTS (SELECT FROM shelf_1) THEN ${sql}; END IF; END $$;`;

const MIGRATIONS = {
  "adds a table, a view and a column": `${BOOKS} CREATE VIEW titles AS SELECT id FROM books; ALTER TABLE shelf_2 ADD width int;`,
  "renames a column that a foreign key uses": `${BOOKS} ALTER TABLE shelf_1 RENAME id TO number;`,
  "refers to one more table on real rows": BOOKS + ON_REAL_ROWS("ALTER TABLE books ADD spare int REFERENCES shelf_7"),
  "changes one more table on real rows": BOOKS + ON_REAL_ROWS("CREATE INDEX ON shelf_9 (up)"),
};

const sorted = ({ objects }) =>
  JSON.parse(JSON.stringify(objects))
    .map((object) => ({ ...object, dependsOn: object.dependsOn.toSorted() }))
    .sort((a, b) => (a.id < b.id ? -1 : 1));

describe("the schema that a sync has read after its migrations", () => {
  afterEach(closeWorkspaces);

  for (const [deed, sql] of Object.entries(MIGRATIONS)) {
    it(`is the database's, both ways, where a migration ${deed}`, async () => {
      const repo = await repository();
      await repo.syncTo(dbmateFiles(MAIN));
      await repo.query("INSERT INTO shelf_1 VALUES (1)");
      for (const files of [{ ...MAIN, "2_books": sql }, MAIN]) {
        assert.equal((await repo.checkout(dbmateFiles(files)).apply()).outcome, "applied");
        await withSession({ url: repo.url }, async (session) =>
          assert.deepEqual(sorted((await readLive(session)).schema), sorted(await readSchema(session))),
        );
      }
    });
  }
});
