// Copies a database that is in use, from one snapshot. The engine builds the schema, and proves it as it does after a sync.
import { pipeline } from "node:stream/promises";
import { from as copyFrom, to as copyTo } from "pg-copy-streams";
import { JOURNALS } from "../../migrate/record";
import { EVERYTHING } from "../../plan/scope";
import { shortName } from "../../plan/wording";
import { literal } from "../../postgres/quote";
import { attempt } from "../../postgres/savepoint";
import type { Session } from "../../postgres/session";
import { catalogFingerprint } from "../../schema/fingerprint";
import { ObjectIndex } from "../../schema/object-index";
import { readSchema } from "../../schema/read";
import { tablesOfExtensions } from "../../shelf/extension-rows";
import { quietly } from "../../shelf/quiet";
import { columnsOf } from "../../shelf/tables";
import { converge } from "../converge";
import type { Context } from "../database";
import { readLive } from "../live-schema";
import { looking } from "../looking";
import { SchemaMoved } from "../schema-moved";
import { Transaction } from "../transaction";
import { copyLargeObjects, reanchor } from "./records";

interface Table {
  readonly name: string;
  readonly columns: readonly string[];
}

/** Returns warnings. `to` is connected to an empty database. */
export async function copyByRows(context: Context, to: Session): Promise<string[]> {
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
    const draft = await Transaction.trial({ ...context, session: to, run: { signal: run.signal } }, reading);
    const options = { scope: EVERYTHING, conflicts: "stop" } as const;
    const goOn = async (): Promise<void> => {
      await to.run("COMMIT; BEGIN");
      await draft.takeSettings();
    };
    run.onProgress?.("Building the fork's schema");
    await converge(draft, withoutLateChecks(live), options);
    // Rows that are as old as their table would be taken for an extension's own, or for defaults.
    await goOn();
    const transactions = await copyInOrderOfAge(
      context,
      to,
      [...tables, ...(await changedInExtensions(from, to))],
      goOn,
    );
    run.onProgress?.("Checking the fork");
    draft.adopt(await draft.read());
    await converge(draft, live, options);
    await copyPositions(from, to);
    const unfilled = await fillViews(to, live);
    await copyLargeObjects(from, to);
    await reanchor(from, to, live, transactions);
    await to.run("COMMIT");
    return [...unfilled, ...schema.notCompared.map((what) => `The fork lacks the original's ${what}.`)];
  }
  return looking(context, forced, copy, { inOneSnapshot: true });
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

/**
 * Taking a migration back asks which rows were written after it. So the tables that migrations have updated are copied in
 * one transaction for each of those. Returns the transaction that stands for each of the originals.
 */
async function copyInOrderOfAge(
  { session: from, run }: Context,
  to: Session,
  tables: readonly Table[],
  goOn: () => Promise<void>,
): Promise<Map<string, string>> {
  const journals = Object.values((await JOURNALS.read(from))?.journals ?? {});
  const updates = journals.flatMap(({ xid, events }) =>
    events.flatMap((event) => (event.kind === "updated" ? { xid, oid: event.tableOid, name: event.table } : [])),
  );
  const { xids, aged } = await from.row<{ xids: string[]; aged: string[] }>(
    `WITH updates AS (SELECT * FROM json_to_recordset($1) u(xid text, oid oid, name text))
     SELECT ARRAY(SELECT xid FROM updates GROUP BY xid ORDER BY age(xid::xid) DESC) AS xids,
       ARRAY(SELECT format('%I.%I', nspname, relname) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
         WHERE coalesce(pg_partition_root(c.oid)::oid, c.oid) IN (SELECT oid FROM updates UNION SELECT to_regclass(name) FROM updates)) AS aged`,
    [JSON.stringify(updates)],
  );
  const isNewer = (xid: string | undefined): string => (xid ? `age(xmin) < age(${literal(xid)}::xid)` : "true");
  async function copyWhere({ name, columns }: Table, condition: string): Promise<void> {
    run.onProgress?.(`Copying ${shortName(name)}`);
    await quietly(to, [name], () =>
      pipeline(
        from.submit(copyTo(`COPY (SELECT ${columns.join()} FROM ONLY ${name} WHERE ${condition}) TO STDOUT`)),
        to.submit(copyFrom(`COPY ${name} ${columns.length > 0 ? `(${columns.join()})` : ""} FROM STDIN`)),
        { signal: run.signal },
      ).catch(async (error: unknown) => {
        // The original would go on sending rows that nobody reads.
        await from.close();
        throw error;
      }),
    );
  }
  const transactions = new Map<string, string>();
  for (const [at, xid] of xids.entries()) {
    transactions.set(xid, (await to.row<{ xid: string }>("SELECT pg_current_xact_id()::xid::text AS xid")).xid);
    for (const table of tables.filter(({ name }) => aged.includes(name)))
      await copyWhere(table, `${isNewer(xids[at - 1])} AND NOT ${isNewer(xid)}`);
    await goOn();
  }
  for (const table of tables) await copyWhere(table, aged.includes(table.name) ? isNewer(xids.at(-1)) : "true");
  return transactions;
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
