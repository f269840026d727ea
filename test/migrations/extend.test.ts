import assert from "node:assert/strict";
import { join } from "node:path";
import { extend } from "../../src/model/migrations/extend";
import { Folder } from "../../src/model/migrations/folder";
import { withSession } from "../../src/postgres/session";
import { HISTORY_FORMATS } from "../../src/tools";
import { numbered } from "../../src/tools/numbered";
import { build, contentOf, projectWith } from "../model/support";
import { writeFiles } from "../support/files";

const BASE = `
  CREATE TYPE state AS ENUM ('draft', 'live');
  CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
  CREATE TABLE teams (id serial PRIMARY KEY, gone int, code text UNIQUE, state state DEFAULT 'draft');
  ALTER TABLE teams DROP gone;
  CREATE TABLE users (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, team int REFERENCES teams, name text);
  CREATE TABLE posts (author int REFERENCES users, body text CHECK (body <> ''));
  CREATE INDEX users_name_idx ON posts (body);
  CREATE TRIGGER touch BEFORE UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION touch();
  CREATE VIEW names AS SELECT name, state FROM users JOIN teams ON teams.id = team WHERE state = 'live';
  CREATE TABLE events (day date) PARTITION BY RANGE (day);
  CREATE TABLE events_rest PARTITION OF events DEFAULT;`;

const FROM_A_SLICE = [
  "CREATE TABLE tags (id serial PRIMARY KEY, team text REFERENCES teams (code), state state); CREATE INDEX ON tags (team);",
  "ALTER TABLE users ADD phone text DEFAULT ''; UPDATE users SET phone = name; COMMENT ON TABLE users IS 'People';",
  "ALTER TABLE users RENAME name TO title; ALTER TABLE teams RENAME TO crews;",
  "ALTER TYPE state RENAME VALUE 'live' TO 'open';",
  "DROP TABLE users CASCADE;",
  "DROP FUNCTION touch CASCADE; DROP INDEX users_name_idx;",
];
const ONLY_IN_FULL = [
  "CREATE INDEX ON users (name);",
  "ALTER TABLE events ADD kind text;",
  "DO $$ BEGIN EXECUTE 'DROP TABLE po' || 'sts'; END $$;",
  "GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC;",
  "CREATE TABLE posts ();",
];

describe("a migration added to those already seen", () => {
  async function extended(sql) {
    const project = await projectWith({ "migrations/1.sql": BASE }, "migrations");
    const base = await build(project);
    writeFiles(project.root, { "migrations/2.sql": sql });
    const source = { tool: numbered, folder: new Folder(join(project.root, "migrations")), project };
    const request = { project, historyFormats: HISTORY_FORMATS };
    return {
      project,
      model: await withSession(project.database, (live) => extend({ ...request, live }, source, base)),
    };
  }
  const comparable = (model) =>
    JSON.parse(JSON.stringify(contentOf(model), (key, value) => (key === "usedColumnSlots" ? 0 : value)));

  for (const sql of FROM_A_SLICE) {
    it(`gives the model of a full run: ${sql}`, async () => {
      const { project, model } = await extended(sql);
      assert.deepEqual(comparable(model), comparable(await build(project)));
    });
  }

  for (const sql of ONLY_IN_FULL) {
    it(`is left to a full run: ${sql}`, async () => assert.equal((await extended(sql)).model, undefined));
  }

  it("does not run a long history again, unless one of its files has changed", async () => {
    const stamp = "DO $$ BEGIN EXECUTE format('COMMENT ON SCHEMA public IS %L', clock_timestamp()); END $$;";
    const history = Array.from({ length: 60 }, (_, at) => [
      `migrations/${at}.sql`,
      at ? `CREATE TABLE t${at} ();` : stamp,
    ]);
    const project = await projectWith(Object.fromEntries(history), "migrations");
    const ranAt = async (files) => {
      writeFiles(project.root, files);
      return contentOf(await build(project))["schema:public"].comment;
    };
    const first = await ranAt({});
    assert.equal(await ranAt({ "migrations/60.sql": "ALTER TABLE t7 ADD a int;" }), first);
    assert.notEqual(await ranAt({ "migrations/3.sql": "CREATE TABLE other ();" }), first);
  });
});
