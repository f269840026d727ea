// Copies a database that is in use, from one snapshot. The engine builds the schema, and proves it as it does after a sync.
import { pipeline } from "node:stream/promises";
import { from as copyFrom, to as copyTo } from "pg-copy-streams";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { catalogFingerprint } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchema } from "../schema/read";
import { tablesOfExtensions } from "../shelf/extension-rows";
import { quietly } from "../shelf/quiet";
import { emptiedTables } from "../shelf/reseeding";
import { columnsOf } from "../shelf/tables";
import { converge } from "../engine/converge";
import type { Context } from "../project/database";
import { readLive } from "../engine/live-schema";
import { inReadOnlyTransaction } from "../project/read-only";
import { SchemaMoved } from "../engine/schema-moved";
import { Transaction } from "../engine/transaction";
import { beginFork, commitFork, copyLargeObjects, reanchor } from "./records";

interface Table {
  readonly name: string;
  readonly columns: readonly string[];
}

/** Returns warnings. `to` is connected to an empty database. */
export async function copyByRows(context: Context, to: Session, name: string): Promise<string[]> {
  const { session: from, run } = context;
  const { fingerprint, schema } = await readLive(from);
  const live = new ObjectIndex(schema.objects);
  const own = live.ofKind("table").filter(({ partitionBy, server }) => !partitionBy && !server);
  const forced = own.flatMap(({ name, forceRowSecurity }) => (forceRowSecurity ? name : []));
  const tables = own.map(({ name }) => ({
    name,
    columns: columnsOf(name, live).flatMap(({ column, generated }) => (generated ? [] : column)),
  }));

  async function copy(): Promise<string[]> {
    // TRUNCATE and some ALTERs would empty a table even for an earlier snapshot.
    if (own.length > 0)
      await from.run(`LOCK TABLE ${own.map(({ name }) => `ONLY ${name}`).join()} IN ACCESS SHARE MODE`);
    if (forced.length === 0 && (await catalogFingerprint(from)) !== fingerprint) throw new SchemaMoved();
    const reading = { fingerprint: await catalogFingerprint(to), schema: await readSchema(to) };
    await beginFork(from, to, name);
    const draft = await Transaction.trial({ ...context, session: to, run: { signal: run.signal } }, reading);
    const options = { scope: EVERYTHING, conflicts: "stop" } as const;
    run.onProgress?.("Building the fork's schema");
    await converge(draft, withoutLateChecks(live), options);
    // Rows that are as old as their table would be taken for an extension's own, or for defaults.
    await to.run("COMMIT; BEGIN");
    await draft.takeSettings();
    for (const table of [...tables, ...(await changedInExtensions(from, to))]) await copyRows(context, to, table);
    run.onProgress?.("Checking the fork");
    draft.adopt(await draft.read());
    await converge(draft, live, options);
    await copyPositions(from, to);
    const unfilled = await fillViews(to, live);
    await copyLargeObjects(from, to);
    await reanchor(from, to, live);
    await commitFork(context, to, await emptiedTables(from, new Date().toISOString()));
    return [...unfilled, ...schema.notCompared.map((what) => `The fork lacks the original's ${what}.`)];
  }
  return inReadOnlyTransaction(context, forced, copy, { inOneSnapshot: true });
}

/** Rows arrive in any order, and some are older than a check that they break. */
function withoutLateChecks(schema: ObjectIndex): ObjectIndex {
  return new ObjectIndex(
    schema.all.filter(
      (object) =>
        object.kind !== "foreign-key" &&
        !((object.kind === "check" || object.kind === "domain-constraint") && !object.valid),
    ),
  );
}

/** An extension fills its own tables. Those that differ from what it gives are emptied in the copy, to be filled as any other. */
async function changedInExtensions(from: Session, to: Session): Promise<Table[]> {
  const changed: Table[] = [];
  for (const { name, usersRows, columns } of await tablesOfExtensions(from)) {
    const count = `SELECT count(*)::float8 AS rows, EXISTS (SELECT FROM ${usersRows}) AS "isEdited" FROM ONLY ${name}`;
    const counts = (session: Session): Promise<{ rows: number; isEdited: boolean }> => session.row(count);
    const original = await counts(from);
    if (original.isEdited || original.rows !== (await counts(to)).rows)
      changed.push({ name, columns: columns.map(({ column }) => column) });
  }
  if (changed.length > 0) await to.run(`TRUNCATE ${changed.map(({ name }) => `ONLY ${name}`).join()}`);
  return changed;
}

async function copyRows({ session: from, run }: Context, to: Session, { name, columns }: Table): Promise<void> {
  run.onProgress?.(`Copying ${shortName(name)}`);
  await quietly(to, [name], () =>
    pipeline(
      from.submit(copyTo(`COPY (SELECT ${columns.join()} FROM ONLY ${name}) TO STDOUT`)),
      to.submit(copyFrom(`COPY ${name} ${columns.length > 0 ? `(${columns.join()})` : ""} FROM STDIN`)),
      { signal: run.signal },
    ).catch(async (error: unknown) => {
      // The original would go on sending rows that nobody reads.
      await from.close();
      throw error;
    }),
  );
}

async function copyPositions(from: Session, to: Session): Promise<void> {
  const sequences = await to.rows<{ name: string }>(
    `SELECT format('%I.%I', nspname, relname) AS name FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
     WHERE relkind = 'S' AND relpersistence <> 't'`,
  );
  for (const { name } of sequences) {
    const { position, called } = await from.row<{ position: string; called: boolean }>(
      `SELECT last_value::text AS position, is_called AS called FROM ${name}`,
    );
    await to.rows("SELECT setval($1, $2, $3)", [name, position, called]);
  }
}

/** Each after those that it reads. Returns a warning for each that cannot be filled. */
async function fillViews(to: Session, schema: ObjectIndex): Promise<string[]> {
  const [seen, warnings] = [new Set<string>(), new Array<string>()];
  async function fill(id: string): Promise<void> {
    const object = seen.has(id) ? undefined : schema.get(id);
    seen.add(id);
    for (const used of object?.dependsOn ?? []) await fill(used);
    if (object?.kind !== "materialized-view") return;
    const sql = `REFRESH MATERIALIZED VIEW ${object.name} WITH ${object.populated ? "" : "NO"} DATA`;
    const { refusal } = await attempt(to, () => to.run(sql));
    if (refusal) warnings.push(`The materialized view ${shortName(object.name)} is not filled: ${refusal.message}.`);
  }
  for (const { id } of schema.ofKind("materialized-view")) await fill(id);
  return warnings;
}
