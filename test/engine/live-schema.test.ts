import assert from "node:assert/strict";
import { withSession } from "../../src/postgres/session";
import { readLive } from "../../src/engine/live-schema";
import { closeWorkspaces, problem, workspace } from "./support";

const KEPT = "CREATE TABLE kept (id int);";
const PASSING = `CREATE TABLE passing (id serial PRIMARY KEY, n int CHECK (n > 0));
  CREATE INDEX ON passing (n) WHERE n > 1; CREATE VIEW glimpse AS TABLE passing;`;
const DROP = "DROP TABLE passing CASCADE;";

/** The tables that are read, while another session runs the next of `statements` each time that a snapshot is taken. */
function tablesDuring(space, statements) {
  return withSession({ url: space.url }, async (session) => {
    const lastRows = session.lastRows.bind(session);
    session.lastRows = async (sql) => {
      const answer = await lastRows(sql);
      if (sql.startsWith("BEGIN") && statements.length > 0) await space.query(statements.shift());
      return answer;
    };
    const { schema } = await readLive(session);
    assert.deepEqual(statements, []);
    return schema.objects.filter(({ kind }) => kind === "table").map(({ name }) => name);
  });
}

describe("reading a schema that another session is changing", () => {
  afterEach(closeWorkspaces);

  it("leaves no table in the cache that was made meanwhile and is dropped again", async () => {
    const space = await workspace(KEPT);
    await tablesDuring(space, [PASSING]);
    await space.query(DROP);
    assert.deepEqual(await tablesDuring(space, []), ["public.kept"]);
  });

  it("starts again when a table is dropped meanwhile", async () => {
    assert.deepEqual(await tablesDuring(await workspace(KEPT + PASSING), [DROP]), ["public.kept"]);
  });

  it("says so when that goes on", async () => {
    const space = await workspace(PASSING);
    await assert.rejects(tablesDuring(space, Array(3).fill(DROP + PASSING)), problem("stale", /keeps changing/));
  });
});
