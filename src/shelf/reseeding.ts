// A table that was emptied and filled again has other rows under the old keys. PostgreSQL keeps no log of that, so each
// sync notes how the tables stand, and the next one looks for a row that has lasted since.
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import type { Session } from "../postgres/session";
import { findCommented, isMarker, parseMarker } from "../store/marker";
import { StoredRecord } from "../store/record";
import { Store } from "../store/store";

export const Emptied = v.object({
  oid: v.number(),
  name: v.string(),
  at: v.string(),
  /** It came out of the same dump as the marker, so its rows are new only to the server. */
  isRestored: v.optional(v.boolean()),
});
/** A table that has none of the rows which it had before the time `at`. */
export type Emptied = v.InferOutput<typeof Emptied>;

const Noted = v.object({
  oid: v.number(),
  name: v.string(),
  /** TRUNCATE gives a table a new file. So do VACUUM FULL and some ALTERs, which keep its rows. */
  file: v.nullable(v.number()),
  /** The OID of each column's type, by its number. 0 for one that was dropped. */
  types: v.optional(v.array(v.number())),
  inserted: v.number(),
  deleted: v.number(),
});
type Noted = v.InferOutput<typeof Noted>;

const NOTES = new StoredRecord(
  "tables",
  1,
  v.object({
    version: v.literal(1),
    tables: v.array(Noted),
    emptied: v.array(Emptied),
    /** A transaction id that is newer than every row which the tables had. */
    xid: v.pipe(v.string(), v.digits()),
  }),
);

interface Current extends Noted {
  readonly root: number;
  readonly isReadable: boolean;
}

const TABLES = `
  SELECT c.oid, format('%I.%I', nspname, relname) AS name, pg_relation_filenode(c.oid) AS file,
    ARRAY(SELECT atttypid FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum) AS types,
    (pg_stat_get_tuples_inserted(c.oid) + pg_stat_get_xact_tuples_inserted(c.oid))::float8 AS inserted,
    (pg_stat_get_tuples_deleted(c.oid) + pg_stat_get_xact_tuples_deleted(c.oid))::float8 AS deleted,
    coalesce(pg_partition_root(c.oid)::oid, c.oid) AS root,
    has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') AND NOT row_security_active(c.oid) AS "isReadable"
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND c.oid >= 16384 AND relpersistence <> 't'`;

/** Those that earlier syncs have found, and those emptied since the last, which get the time `now`. It only reads. */
export async function emptiedTables(session: Session, now: string): Promise<Emptied[]> {
  const notes = await NOTES.read(session);
  if (!notes) return [];
  if (session.version < 15) await awaitCollector(session);
  const tables = await session.rows<Current>(TABLES);
  const byOid = new Map(notes.tables.map((table) => [table.oid, table]));
  const names = new Set(notes.tables.map(({ name }) => name));
  const found = new Set<number>();
  for (const table of tables) {
    const before = byOid.get(table.oid);
    if (before ? await hasLostItsRows(session, before, table, notes.xid) : names.has(table.name))
      found.add(table.oid).add(table.root);
  }
  const restored = await intactSinceRestore(
    session,
    tables.filter(({ oid }) => found.has(oid)),
  );
  const fresh = tables.flatMap(({ oid, name }) =>
    found.has(oid) ? { oid, name, at: now, ...(restored.has(oid) && { isRestored: true }) } : [],
  );
  return followed([...fresh, ...notes.emptied], tables);
}

/**
 * The OIDs of those that came out of the same dump as the marker, and show no sign of having been filled again. A dump
 * makes its tables before its large objects, and a new table's file has the table's OID until a TRUNCATE.
 */
async function intactSinceRestore(session: Session, tables: readonly Current[]): Promise<Set<number>> {
  const marker = tables.length > 0 ? (await findCommented(session)).find(isMarker) : undefined;
  if (!marker || !parseMarker(marker).isRestored) return new Set();
  const intact = new Set<number>();
  for (const { oid, name, file, deleted, isReadable } of tables) {
    if ((file !== null && file !== oid) || (deleted > 0 && !isReadable)) continue;
    // It makes a table's indexes after its rows, so a row that is as old as one of those has lasted since.
    const hasLastingRow = `EXISTS (SELECT FROM ONLY ${name} t
      WHERE age(t.xmin) >= (SELECT max(age(i.xmin)) FROM pg_catalog.pg_index i WHERE i.indrelid = $1))`;
    const found = await session.rows(
      `SELECT FROM pg_catalog.pg_type y
       WHERE y.typrelid = $1 AND age(y.xmin) >= age($2::xid) AND ${deleted > 0 ? hasLastingRow : "true"}`,
      [oid, marker.xid],
    );
    if (found.length > 0) intact.add(oid);
  }
  return intact;
}

/** Before version 15 the counts come from a collector, whose answer may be half a second old. */
async function awaitCollector(session: Session): Promise<void> {
  const { began } = await session.row<{ began: string }>("SELECT extract(epoch FROM clock_timestamp()) AS began");
  for (let tries = 0; tries < 10; tries++) {
    await session.run("SELECT pg_stat_clear_snapshot()");
    // Asking for a count is what fetches the answer.
    const { isFresh } = await session.row<{ isFresh: boolean }>(
      `SELECT pg_stat_get_tuples_deleted(0), pg_stat_get_snapshot_timestamp() >= to_timestamp($1) AS "isFresh"`,
      [began],
    );
    if (isFresh) return;
    await sleep(100);
  }
}

async function hasLostItsRows(session: Session, before: Noted, now: Current, xid: string): Promise<boolean> {
  const [hasNewFile, inserted] = [before.file !== now.file, now.inserted - before.inserted];
  if (!hasNewFile && now.deleted <= before.deleted) return false;
  if (!now.isReadable) return hasNewFile && inserted > 0;
  const has = (condition: string): string => `EXISTS (SELECT FROM ONLY ${now.name} t WHERE ${condition})`;
  // A row that an UPDATE or an ALTER wrote looks as new as an inserted one. The count of inserts tells them apart.
  const outnumbersInserts = `EXISTS (SELECT FROM ONLY ${now.name} OFFSET ${Math.max(inserted, 0)})`;
  // The counts come late, so after a new file they only speak for rows that were written with a column's definition.
  const wasRewritten = has(
    `t.xmin IN (SELECT xmin FROM pg_catalog.pg_attribute WHERE attrelid = ${now.oid} AND attnum > 0)`,
  );
  // A column's new type accounts for the new file too, whatever has been written since.
  const isRetyped = before.types?.some((type, at) => ![type, 0].includes(now.types?.[at] ?? 0));
  const { lasts } = await session.row<{ lasts: boolean }>(`
    SELECT ${has(`age(t.xmin) > age('${xid}'::xid)`)}
      OR ${hasNewFile && !isRetyped ? wasRewritten : "true"} AND ${outnumbersInserts} AS lasts`);
  return !lasts;
}

/** Each once, under the name or the OID that it has now. */
function followed(emptied: readonly Emptied[], tables: readonly Noted[]): Emptied[] {
  const current = emptied.map((own) => {
    const table = tables.find(({ oid }) => oid === own.oid) ?? tables.find(({ name }) => name === own.name);
    return table ? { ...own, oid: table.oid, name: table.name } : own;
  });
  return current.filter((own, at) => current.findIndex(({ name }) => name === own.name) === at);
}

/** The last thing that a sync does. Only what is on the shelf has a use for it. */
export async function noteTables(session: Session, emptied: readonly Emptied[], isNeeded: boolean): Promise<void> {
  if (!isNeeded) return NOTES.remove(session);
  if (session.version < 15) await awaitCollector(session);
  const tables = v.parse(v.array(Noted), await session.rows<Current>(TABLES));
  const xid = await Store.of(session).draft.newTransactionId();
  await NOTES.write(session, { version: 1, tables, emptied: followed(emptied, tables), xid });
}
