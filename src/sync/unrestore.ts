// Undo works through the schema, and a restore may come with no change to it. So an apply notes what its restores did.
import { sqlToWriteValues } from "../shelf/write-stored";
import { keyedBy, quietlyIn, storeRows, storeValues } from "../rows/store";
import { isSameRow, placesOfEqualRows, storedCell } from "../shelf/matching";
import { arrayOf, cellOf, cellsOf, fieldOf, fieldsNamed, hasFields, ownRows } from "../shelf/fields";
import { readTable, withTableReader, type Table } from "../rows/tables";
import { ObjectIndex } from "../schema/object-index";
import { storedRows } from "../shelf/stored-rows";
import { placeOf } from "../shelf/claims";
import { fieldsOf, objectOf, readEntries, removeEntry, saveEntry } from "../shelf/entry";
import type { RowsEntry, TableEntry, ValuesEntry } from "../shelf/entry";
import { shelveRows } from "../shelf/few-rows";
import { RejectedRows, withDependentTables } from "../shelf/rejected-rows";
import { quietly } from "../shelf/quiet";
import { actionsBetween } from "../engine/converge";
import type { Transaction, Work } from "../engine/transaction";
import type { SyncId } from "../store/sync-id";
import type { Restored } from "./reversal";

type Noted = Restored[number];

/** How an entry stood on the shelf. */
const standingOf = ({ branch, shelvedAt, state, emptied, owner }: TableEntry) =>
  ({ branch, shelvedAt, emptied, state: owner ? "waiting" : state }) as const;

/**
 * The function that it gives returns the rows and values that have come since, to the places of the shelved `objects`.
 * `withWaitingRows`: rows that have waited for those may come back with them.
 */
export async function watchRestores(
  transaction: Transaction,
  { objects, withWaitingRows }: { readonly objects: readonly string[]; readonly withWaitingRows: boolean },
): Promise<() => Promise<Noted[]>> {
  const { session, live } = transaction;
  const entries = (await readEntries(session))
    .filter((entry) => entry.kind !== "sequence")
    .filter((entry) => objects.includes(objectOf(entry)) || (withWaitingRows && entry.kind === "rows"));
  const watches: (() => Promise<Noted | undefined>)[] = [];
  const places = new Map(
    entries.map((entry) => [entry.kind === "rows" ? placeOf(entry, live) : objectOf(entry), entry]),
  );
  await withTableReader(session, async () => {
    for (const entry of places.values()) {
      const table = await readTable(session, placeOf(entry, live) ?? 0);
      if (!table) continue;
      const keyed = keyedBy(table, ({ column }) => places.has(`${table.name}.${column}`));
      const watch = entry.kind === "rows" ? watchRows : watchValues;
      watches.push(await quietlyIn(session, table, () => watch(transaction, table, keyed, entry)));
    }
  });
  return () =>
    withTableReader(session, async () => {
      const noted: Noted[] = [];
      for (const watch of watches) noted.push(...[(await watch()) ?? []].flat());
      return noted;
    });
}

type Watch = (
  work: Work,
  table: Table,
  keyed: ReturnType<typeof keyedBy>,
  entry: TableEntry,
) => Promise<() => Promise<Noted | undefined>>;

/** The table as it is now, unless those columns have changed. */
async function sameTable({ session }: Work, before: Table, columns: readonly string[]): Promise<Table | undefined> {
  const now = await readTable(session, before.name);
  const isSame = (column: string): boolean =>
    !!now && fieldOf(now, column)?.type.name === fieldOf(before, column)?.type.name;
  return columns.every(isSame) ? now : undefined;
}

/** Gives the keys of the rows that have come. */
const watchRows: Watch = async (work, table, { key }, entry) => {
  const fields = fieldsNamed(table, key);
  const keys = `SELECT ${arrayOf(cellsOf(fields))} AS cells FROM ${ownRows(table)} t`;
  const before = await storeRows(work, table, fields, keys);
  return async () => {
    const earlier =
      before &&
      `SELECT ${arrayOf(key.map((column) => storedCell(before, column)))} FROM ${await storedRows(work.session, before, "s")}`;
    const now = await sameTable(work, table, key);
    const query = earlier ? `${keys} EXCEPT ALL ${earlier}` : keys;
    const added = now && (await quietlyIn(work.session, now, () => storeRows(work, now, fields, query)));
    return added && { ...added, ...standingOf(entry) };
  };
};

/** Gives the values that have come, each with the one that it replaced. */
const watchValues: Watch = async (work, table, keyed, entry) => {
  const field = entry.kind === "rows" ? undefined : fieldOf(table, entry.column);
  const before = field && (await storeValues(work, { ...keyed, table, field, cells: [cellOf(field)] }));
  return async () => {
    if (!before) return undefined;
    const now = await sameTable(work, table, [...keyed.key, field.column]);
    const old = `s.${fieldsOf(before).value}`;
    const rest = `JOIN ${await storedRows(work.session, before, "s")} ON ${isSameRow(table, before)} WHERE ${cellOf(field)} COLLATE "C" IS DISTINCT FROM ${old}`;
    const selection = { ...keyed, table, field, cells: [cellOf(field), old], rest };
    const changed = now && (await quietlyIn(work.session, now, () => storeValues(work, selection)));
    return changed && { ...changed, ...standingOf(entry) };
  };
};

/** Puts those rows and values back on the shelf, to be offered as before. A value that was edited since stays. Returns their entries. */
export async function unrestore(
  transaction: Transaction,
  noted: readonly Noted[],
  appliedAt: SyncId,
): Promise<number[]> {
  const { session, skippedEntries } = transaction;
  const known = new Set((await readEntries(session)).map(({ oid }) => oid));
  await withTableReader(session, async () => {
    for (const entry of noted.toSorted((a, b) => Number(a.kind === "rows") - Number(b.kind === "rows"))) {
      const table = await readTable(session, entry.table);
      if (!table) continue;
      if (entry.kind === "rows") await takeRowsOut(transaction, table, entry);
      else await quietlyIn(session, table, () => takeValuesOut(transaction, table, entry, appliedAt));
    }
  });
  const shelved = (await readEntries(session)).filter(({ oid }) => !known.has(oid));
  for (const entry of shelved) {
    if (entry.kind === "sequence") continue;
    const isOwn = (own: Noted): boolean =>
      entry.kind === "rows"
        ? own.kind === "rows" && [entry.table, ...entry.ancestors].includes(own.table)
        : objectOf(own) === objectOf(entry);
    const source = noted.find(isOwn);
    if (source) await saveEntry(session, { ...entry, ...standingOf(source) });
    skippedEntries.add(entry.oid);
  }
  return shelved.map(({ oid }) => oid);
}

async function takeRowsOut(transaction: Transaction, table: Table, keys: RowsEntry): Promise<void> {
  const { session, origin, report } = transaction;
  const names = keys.columns.map(({ column }) => column);
  if (!hasFields(table, names)) return;
  // A key that was never validated acts on a deletion like any other.
  const live = new ObjectIndex(
    transaction.live.all.map((own) => (own.kind === "foreign-key" ? { ...own, valid: true } : own)),
  );
  const actions = actionsBetween(session, live, live);
  const newest = await placesOfEqualRows(session, table, keys);
  const tables = withDependentTables([table.name], actions).filter((name) => live.find("table", name)?.server === null);
  await session.run(`LOCK TABLE ${tables.map((name) => `ONLY ${name}`).join(", ")}`);
  await quietly(session, tables, async () => {
    const rejected = new RejectedRows(session, actions, Infinity);
    await rejected.find(table.name, `(child.tableoid, child.ctid) IN (${newest})`, {
      reason: "their restore was undone",
    });
    if (!rejected.isComplete) throw new Error(`The rows that depend on ${table.name} could not be found.`);
    await shelveRows({ session, actions, origin, report }, rejected);
  });
}

async function takeValuesOut(work: Transaction, table: Table, noted: ValuesEntry, appliedAt: SyncId): Promise<void> {
  const { session, report } = work;
  const field = fieldOf(table, noted.column);
  if (!field || !hasFields(table, noted.key)) return;
  await session.run(`LOCK TABLE ${table.name}`);
  const { value, left } = fieldsOf(noted);
  const isUnedited = `${cellOf(field)} COLLATE "C" IS NOT DISTINCT FROM s.${value}`;
  const hadValues =
    (await session.rows(`SELECT FROM ${await storedRows(session, noted, "s")} WHERE ${left} IS NOT NULL LIMIT 1`))
      .length > 0;
  const rest = `JOIN ${await storedRows(session, noted, "s")} ON ${isSameRow(table, noted)} WHERE ${isUnedited}`;
  const cells = [`s.${value}`, ...(hadValues ? [`s.${left}`] : [])];
  const stored = await storeValues(work, { key: noted.key, unique: noted.unique, table, field, cells, rest });
  if (!stored) return;
  await session.run(await sqlToWriteValues(session, table, noted, { onClash: "keepEdits", isReversed: true }));
  // The restore shelved the values that it replaced, and those are back.
  for (const entry of stored.rows === noted.rows ? await readEntries(session) : [])
    if (entry.kind === "column" && entry.shelvedAt === appliedAt && objectOf(entry) === objectOf(noted))
      await removeEntry(session, entry);
  await saveEntry(session, stored);
  report.say("Shelved", stored.present, "values", objectOf(noted));
}
