import assert from "node:assert/strict";
import { scratchDropped } from "../../src/postgres/scratch";
import { checkQueries } from "../../src/sync/queries";
import { writeFiles } from "../support/files";
import { createDatabase, query } from "../support/postgres";
import { projectWith } from "./support";

const SCHEMA = `CREATE TYPE mood AS ENUM ('ok');
  CREATE TABLE users (id int PRIMARY KEY, name text, tags text[], data jsonb, mood mood, born timestamptz);`;

async function underlined(project, queries) {
  const findings = await checkQueries(
    project,
    queries.map((text, index) => ({ path: String(index), text })),
    {},
  );
  await scratchDropped();
  return queries.map((text, index) =>
    findings
      .filter(({ path }) => path === String(index))
      .map(({ start, end }) => text.slice(start, end))
      .join(" "),
  );
}

async function check(cases) {
  const queries = Object.keys(cases);
  const found = await underlined(await projectWith({ "schema.sql": SCHEMA }), queries);
  assert.deepEqual(Object.fromEntries(queries.map((text, index) => [text, found[index]])), cases);
}

describe("checking queries", () => {
  it("underlines the name that fails", () =>
    check({
      "SELECT '😀é',\r\n  u.phone FROM users u": "phone",
      "SELECT 1 FROM public.gone; SELECT id FROM users; UPDATE users SET nope = 1": "public.gone nope",
      'SELECT id FROM users WHERE name = :a_long_name AND id IN (?, ?) AND "Phone" = :p': '"Phone"',
      "INSERT INTO users (id, phone) VALUES (%s, %(phone)s)": "phone",
      "SELECT gone($1)": "gone",
      "SELECT id FROM users WHERE mood = 'sad' AND id = $1": "'sad'",
      "SELECT id FROM users WHERE data ? 'key' AND tags[1:id] = tags AND nope": "nope",
      "INSERT INTO users VALUES ($1) ON CONFLICT ON CONSTRAINT old_key DO NOTHING": "old_key",
      "-- name: a\nSELECT id FROM users\n-- name: b\nSELECT sqlc.embed(users) FROM users WHERE old = sqlc.arg(x)":
        "old",
      "SELECT id FROM users WHERE WHERE": "WHERE",
    }));

  it("raises no false alarm over parameters and templates", () =>
    check(
      Object.fromEntries(
        [
          "SELECT $2, $5 FROM users WHERE $1 IS NULL OR id = $1",
          "SELECT * FROM users WHERE (:id IS NULL OR id = :id) AND name = :name::text LIMIT :limit",
          "SELECT * FROM users WHERE id IN :ids! AND name LIKE '%' || ? || ':not' AND data ?| ?",
          "SELECT ? + ?, date_trunc(?, ?), coalesce(?, ?) = id FROM users",
          "SELECT * FROM users WHERE id=@id AND tags @> @tags AND tags<@tags AND id % 2 = 0",
          "UPDATE users SET name = ${name}, born = now() - interval :age WHERE id = $(id)",
          "SELECT * FROM {{ ref('x') }}",
          "SELECT * FROM :table ORDER BY id :direction",
          "SELECT ?? FROM ?? WHERE id = ?",
          "INSERT INTO users (id, name) VALUES :rows",
          "CREATE TEMP TABLE picked (id int); SELECT id FROM picked",
          "SELECT 'still typing",
          "",
        ].map((text) => [text, ""]),
      ),
    ));

  it("never runs a query", async () => {
    const project = await projectWith({ "schema.sql": SCHEMA });
    const queries = [
      "SELECT pg_sleep(600), 1 / 0",
      "DROP TABLE users; CREATE ROLE from_query",
      "SELECT (1; CREATE ROLE from_query)",
      "TABLE users",
    ];
    assert.equal((await underlined(project, queries)).at(-1), "");
    assert.deepEqual(await query(project.database.url, "SELECT FROM pg_roles WHERE rolname = 'from_query'"), []);
  });

  it("follows the model, not the database, except for what is ignored", async () => {
    const url = await createDatabase("CREATE TABLE old (); CREATE SCHEMA audit; CREATE TABLE audit.log ()");
    const project = { ...(await projectWith({ "schema.sql": "" }, undefined, { url })), ignore: ["schema:audit"] };
    assert.deepEqual(await underlined(project, ["TABLE old", "TABLE audit.log"]), ["old", ""]);
    writeFiles(project.root, { "schema.sql": "CREATE TABLE old ()" });
    assert.deepEqual(await underlined(project, ["TABLE old"]), [""]);
  });
});
