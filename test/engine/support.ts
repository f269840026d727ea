import assert from "node:assert/strict";
import { join } from "node:path";
import { apply } from "../../src/sync/apply";
import { review } from "../../src/sync/review";
import { listShelf } from "../../src/sync/shelf-items";
import { status } from "../../src/sync/status";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase, dropDatabase, query, valueOf } from "../support/postgres";
import { schemaOf } from "./referee";

/** A live database and a model file, as a developer has them. */
export class Workspace {
  progress = [];
  run = { onProgress: (message) => this.progress.push(message) };

  constructor(url, settings = {}) {
    const root = folderWith({ "schema.sql": "" });
    const database = { url, origin: "test", protected: false };
    this.url = url;
    this.project = {
      name: "test",
      root,
      database,
      model: { path: join(root, "schema.sql") },
      ignore: [],
      queries: [],
      ...settings,
    };
  }

  model(sql) {
    writeFiles(this.project.root, { "schema.sql": sql });
    return this;
  }

  apply = (choices = {}) => apply(this.project, choices, this.run);
  review = (choices = {}) => review(this.project, choices, this.run);
  status = () => status(this.project, this.run);
  query = (sql) => query(this.url, sql);
  value = (sql) => valueOf(this.url, sql);
  rows = (sql) => query(this.url, { text: sql, rowMode: "array" });
  shelf = async () => (await listShelf(this.project, this.run)).items;
  pending = async () => (await this.status()).changes.filter((change) => !change.optional).map((change) => change.id);

  /** Applies the whole model, and requires that nothing is left. */
  async sync(sql, choices = {}) {
    const result = await this.model(sql).apply(choices);
    assert.equal(result.outcome, "applied", JSON.stringify(result));
    assert.deepEqual(await this.pending(), []);
    return result;
  }
}

const opened = [];

export async function workspace(sql, settings = {}) {
  const url = await createDatabase(sql);
  opened.push(url);
  return new Workspace(url, settings);
}

export async function closeWorkspaces() {
  for (const url of opened.splice(0)) await dropDatabase(url);
}

/** What the referee sees in a database that is loaded straight from `sql`. */
export async function schemaFrom(sql) {
  return schemaOf((await workspace(sql)).url);
}

/** Every row of every table, whatever the order of rows and columns. */
export async function allRows(url) {
  const tables = await query(
    url,
    `SELECT oid::regclass::text AS name, relkind FROM pg_class WHERE relkind IN ('r', 'p') AND NOT relispartition AND oid >= 16384`,
  );
  const selects = tables.map(
    ({ name, relkind }) =>
      `to_jsonb(ARRAY(SELECT to_jsonb(t.*)::text FROM ${relkind === "r" ? "ONLY" : ""} ${name} t ORDER BY 1))`,
  );
  const rows = await valueOf(url, `SELECT to_jsonb(ARRAY[${selects}]::jsonb[])`);
  return Object.fromEntries(tables.map(({ name }, at) => [name, rows[at]]));
}

export function problem(code, pattern) {
  return (error) => {
    assert.equal(error.problem?.code, code, error.stack);
    assert.match(`${error.problem.message} ${error.problem.cure}`, pattern);
    return true;
  };
}
