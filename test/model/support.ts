import assert from "node:assert/strict";
import { join } from "node:path";
import { buildModel } from "../../src/discovery/sources";
import { HISTORY_FORMATS } from "../../src/tools";
import { scratchDropped } from "../../src/postgres/scratch";
import { withSession } from "../../src/postgres/session";
import { folderWith } from "../support/files";
import { createDatabase, query } from "../support/postgres";

let empty;
/** A live database for the tests that never change it. */
export const emptyDatabase = () => (empty ??= createDatabase());

/** A project in a new folder. `model` is a path from that folder, or the model's settings. */
export async function projectWith(files, model: unknown = "schema.sql", database = {}) {
  const root = folderWith(files);
  return {
    name: "test",
    root,
    database: { url: await emptyDatabase(), origin: "--url", protected: false, ...database },
    model: typeof model === "string" ? { path: join(root, model) } : model,
    ignore: [],
    queries: [],
  };
}

export async function build(project, request = {}) {
  try {
    return await withSession({ url: project.database.url }, (live) =>
      buildModel({ project, live, historyFormats: HISTORY_FORMATS, requireApproval: async () => {}, ...request }),
    );
  } finally {
    await scratchDropped();
  }
}

export const buildSql = async (sql, database = {}) =>
  build(await projectWith({ "schema.sql": sql }, undefined, database));

export const idsOf = (model, kind) =>
  model.schema.objects
    .filter((object) => object.kind === kind)
    .map(({ name }) => name)
    .sort();

export const objectOf = (model, id) => model.schema.objects.find((object) => object.id === id);

/** A schema without what depends on the order of creation. */
export const contentOf = ({ schema }) =>
  Object.fromEntries(
    schema.objects.map((object) => [object.id, { ...object, dependsOn: object.dependsOn.toSorted() }]),
  );

export async function problemOf(promise) {
  const error = await promise.then(
    () => assert.fail("It did not fail."),
    (failure) => failure,
  );
  if (!error.problem) throw error;
  return error.problem;
}

export async function scratchDatabases(url) {
  const rows = await query(url, "SELECT datname FROM pg_database WHERE datname LIKE 'lockstep_scratch%' ORDER BY 1");
  return rows.map(({ datname }) => datname);
}

export async function until(condition) {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 20));
}
