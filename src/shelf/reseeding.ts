// A table that was emptied and filled again has other rows under the old keys. PostgreSQL keeps no log of that, so each
// sync notes how the tables stand, and the next one looks for the rows that they had.
import * as v from "valibot";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { readItems } from "../store/items";
import { findCommented, isMarker, parseMarker } from "../store/marker";
import { StoredRecord } from "../store/record";
import { Store } from "../store/store";
import { SyncId } from "../store/sync-id";
import { entryIn } from "./entry";
import { withSecurityLifted } from "./forced-security";
import {
  currentTables,
  looksAsBefore,
  NotedTable,
  withoutTheirRows,
  withSamples,
  type CurrentTable,
  type Pair,
} from "./samples";

export const Emptied = v.object({
  oid: v.number(),
  name: v.string(),
  at: SyncId,
  /** It came out of the same dump as the marker, so its rows are new only to the server. */
  isRestored: v.optional(v.boolean()),
  /** Its rows could not be read, so it is not known that they are the same. */
  isUnread: v.optional(v.boolean()),
});
/** A table that has none of the rows which it had before the sync `at`. */
export type Emptied = v.InferOutput<typeof Emptied>;

const NOTES = new StoredRecord(
  "tables",
  2,
  v.object({
    version: v.picklist([1, 2]),
    tables: v.array(NotedTable),
    /** The names of the tables whose keys something in the store goes by. Version 1 has no samples, and watches all. */
    watched: v.optional(v.array(v.string())),
    emptied: v.array(Emptied),
    /** A transaction id that is newer than every row which the tables had. */
    xid: v.pipe(v.string(), v.digits()),
  }),
);

const OfImage = v.object({ imageOf: v.string() });

/**
 * Those that earlier syncs have found, and those emptied since the last. It changes nothing,
 * and where `isReadOnly` it tries no write either.
 */
export async function emptiedTables(session: Session, { isReadOnly = false } = {}): Promise<Emptied[]> {
  const notes = await NOTES.read(session);
  if (!notes) return [];
  const tables = await currentTables(session);
  const byOid = new Map(notes.tables.map((table) => [table.oid, table]));
  const byName = new Map(notes.tables.map((table) => [table.name, table]));
  const pairsOf = (some: readonly CurrentTable[]): Pair[] =>
    some.flatMap((table) => {
      const before = byOid.get(table.oid) ?? byName.get(table.name);
      return before ? { before, now: table } : [];
    });
  const isRemade = ({ before, now: table }: Pair): boolean => before.oid !== table.oid;
  const isWatched = notes.watched ? watchedAmong(tables, new Set(notes.watched)) : () => true;
  // A watched table has no sample where it could not be read.
  const mayHaveHadRows = ({ before, now: table }: Pair): boolean =>
    before.sample ? before.sample.rows.length > 0 : table.file !== null && isWatched(table);
  const suspects = pairsOf(tables)
    .filter((pair) => isRemade(pair) || pair.before.file !== pair.now.file || mayHaveHadRows(pair))
    .map((pair) => (isReadOnly ? { ...pair.now, isLiftable: false } : pair.now));
  const { remade, lost, unknown, restored } = await withSecurityLifted(session, suspects, async (readable) => {
    const pairs = pairsOf(readable);
    const others = pairs.filter((pair) => !isRemade(pair));
    return {
      remade: pairs.filter(isRemade),
      ...(await withoutTheirRows(session, others, notes.xid)),
      restored: await intactSinceRestore(session, pairs.filter(isRemade)),
    };
  });
  const withRoots = (pairs: readonly Pair[]): Set<number> =>
    new Set(pairs.flatMap((pair) => [pair.now.oid, pair.now.root]));
  const found = withRoots([...remade, ...lost]);
  const unread = withRoots(unknown);
  const now = await Store.of(session).syncId();
  const fresh = tables.flatMap(({ oid, name }): Emptied[] => {
    if (found.has(oid)) return [{ oid, name, at: now, ...(restored.has(oid) && { isRestored: true }) }];
    return unread.has(oid) ? [{ oid, name, at: now, isUnread: true }] : [];
  });
  return followed([...fresh, ...notes.emptied], tables);
}

/** Tells those that have one of the names, and their partitions. */
function watchedAmong(tables: readonly CurrentTable[], names: ReadonlySet<string>): (table: CurrentTable) => boolean {
  const oids = new Set(tables.flatMap(({ oid, name }) => (names.has(name) ? oid : [])));
  return ({ oid, root }) => oids.has(oid) || oids.has(root);
}

/**
 * The OIDs of those that came out of the same dump as the marker, and show no sign of having been filled again. A dump
 * makes its tables before its large objects, and a new table's file has the table's OID until a TRUNCATE.
 */
async function intactSinceRestore(session: Session, pairs: readonly Pair[]): Promise<Set<number>> {
  const marker = pairs.length > 0 ? (await findCommented(session)).find(isMarker) : undefined;
  if (!marker || !parseMarker(marker).isRestored) return new Set();
  const intact = new Set<number>();
  for (const pair of pairs) {
    const { oid, name, file, isReadable } = pair.now;
    if (!isReadable || (file !== null && file !== oid)) continue;
    // It makes a table's indexes after its rows, so a row that is as old as one of those has lasted since.
    const lasts = `NOT EXISTS (SELECT FROM ONLY ${name}) OR EXISTS (SELECT FROM ONLY ${name} t
      WHERE age(t.xmin) >= coalesce((SELECT max(age(i.xmin)) FROM pg_catalog.pg_index i WHERE i.indrelid = $1), 0))`;
    const [found] = await session.rows<{ lasts: boolean }>(
      `SELECT ${lasts} AS lasts FROM pg_catalog.pg_type y WHERE y.typrelid = $1 AND age(y.xmin) >= age($2::xid)`,
      [oid, marker.xid],
    );
    if (found && (found.lasts || (await looksAsBefore(session, pair)))) intact.add(oid);
  }
  return intact;
}

/** Each once, under the name or the OID that it has now. */
function followed(emptied: readonly Emptied[], tables: readonly NotedTable[]): Emptied[] {
  const current = emptied.map((own) => {
    const table = tables.find(({ oid }) => oid === own.oid) ?? tables.find(({ name }) => name === own.name);
    return table ? { ...own, oid: table.oid, name: table.name } : own;
  });
  return current.filter((own, at) => current.findIndex(({ name }) => name === own.name) === at);
}

/** The last thing that a sync does. The foreign keys of `schemas` say which other tables the shelved data refers to. */
export async function noteTables(
  session: Session,
  emptied: readonly Emptied[],
  schemas: readonly ObjectIndex[] = [],
): Promise<void> {
  const items = await readItems(session);
  const entries = items.flatMap((item) => entryIn(item) ?? []);
  if (entries.length === 0) return NOTES.remove(session);
  const shelved = new Set(entries.flatMap((entry) => (entry.kind === "sequence" ? [] : entry.table)));
  const imaged = items.flatMap(({ entry }) => (v.is(OfImage, entry) ? entry.imageOf : []));
  const parents = schemas.flatMap((schema) =>
    schema.ofKind("foreign-key").flatMap(({ table, references }) => (shelved.has(table) ? references : [])),
  );
  const earlier = await NOTES.read(session);
  const tables = await currentTables(session);
  const sampled = new Set(earlier?.tables.flatMap(({ oid, sample }) => (sample || !earlier.watched ? oid : [])));
  const renamed = tables.flatMap(({ oid, name }) => (sampled.has(oid) ? name : []));
  const watched = new Set([...(earlier?.watched ?? []), ...renamed, ...shelved, ...imaged, ...parents]);
  const isWatched = watchedAmong(tables, watched);
  const samples = await withSecurityLifted(session, tables.filter(isWatched), (some) => withSamples(session, some));
  const others = tables.filter((table) => !isWatched(table)).map(({ oid, name, file }) => ({ oid, name, file }));
  await NOTES.write(session, {
    version: 2,
    tables: [...samples, ...others],
    watched: [...watched],
    emptied: followed(emptied, tables),
    xid: await Store.of(session).draft.newTransactionId(),
  });
}
