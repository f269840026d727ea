// The journal of a run is about the rows that the run made. After a merge, it has to be about those that have stayed.
import type { Transaction } from "../../engine/transaction";
import type { Session } from "../../postgres/session";
import { cellAt, cellsAt, isInBase, keepsKey, keyOf, MERGED, type Sides } from "../../rows/merge/sides";
import { hide, shelve, storeRows, valuesEntry } from "../../rows/store";
import type { Table } from "../../rows/tables";
import { arrayOf, storedFields } from "../../shelf/fields";
import { fieldsOf, saveEntry, type TableEntry, type ValuesEntry } from "../../shelf/entry";
import { Layout, storedRows, storeQuery } from "../../shelf/stored-rows";
import { findItem, removeItem } from "../../store/items";
import * as v from "valibot";
import type { Event } from "../journal/events";
import { followed } from "../own-work";

/** The entry's fields by the names of the columns that they hold, as those are called after `later` events. */
export function fieldsByColumn(entry: TableEntry, later: readonly Event[]): Map<string, string> {
  const named = later.reduce((now, event) => (event.kind === "renamed" ? followed(now, event.renames) : now), entry);
  if (named.kind === "rows") return new Map(named.columns.map(({ column }, at) => [column, `s.f${at + 1}`]));
  return new Map(named.key.map((column, at) => [column, `s.f${at}`]));
}

/** Gives the events, each in its place. One whose rows have all gone is undefined. */
export async function repairedEvents(
  { session }: Transaction,
  events: readonly Event[],
  compared: readonly Sides[],
): Promise<(Event | undefined)[]> {
  const moved = new Set<Sides>();
  for (const sides of compared) {
    const { table } = sides;
    const differs = `CASE WHEN stays THEN raw IS NULL OR ${keyOf(table, "raw")} <> ${keyOf(table, "final")} ELSE raw IS NOT NULL END`;
    if ((await session.rows(`SELECT FROM ${MERGED} WHERE relation = ${table.oid} AND ${differs} LIMIT 1`)).length > 0)
      moved.add(sides);
  }
  const repaired: (Event | undefined)[] = [];
  for (const [at, event] of events.entries()) {
    const sides = "tableOid" in event ? [...moved].find(({ table }) => table.oid === event.tableOid) : undefined;
    repaired.push(sides ? await repairedEvent(session, event, sides.table, events.slice(at + 1)) : event);
  }
  return repaired;
}

async function repairedEvent(
  session: Session,
  event: Event,
  table: Table,
  later: readonly Event[],
): Promise<Event | undefined> {
  const rekeyed = <T extends TableEntry>(entry: T | undefined, dropsGone = false): Promise<T | undefined> =>
    withFinalKeys(session, entry, table, { later, dropsGone });
  switch (event.kind) {
    case "deleted": {
      const rows = event.became ? event.rows : await withoutReturned(session, event.rows, table, later);
      return rows && { ...event, rows };
    }
    case "inserted": {
      const rows = await rekeyed(event.rows, true);
      return rows && { ...event, rows };
    }
    case "seeded":
      return { ...event, rows: await rekeyed(event.rows, true) };
    case "filled":
    case "removed":
    case "retyped":
      return { ...event, values: await rekeyed(event.values) };
    default:
      return event;
  }
}

async function withFinalKeys<T extends TableEntry>(
  session: Session,
  entry: T | undefined,
  table: Table,
  { later, dropsGone }: { later: readonly Event[]; dropsGone: boolean },
): Promise<T | undefined> {
  if (!entry) return undefined;
  const fields = fieldsByColumn(entry, later);
  const key = table.key.flatMap((column) => fields.get(column) ?? []);
  if (key.length === 0 || key.length < table.key.length) return entry;
  const cells = Array.from({ length: entry.width }, (_, at) => {
    const column = table.key[key.indexOf(`s.f${at}`)];
    return column === undefined ? `s.f${at}` : `coalesce(m.final[${cellAt(table, column)}], s.f${at})`;
  });
  const query = `SELECT ${arrayOf(cells)} FROM ${await storedRows(session, entry, "s")}
    LEFT JOIN ${MERGED} m ON m.relation = ${table.oid} AND m.raw IS NOT NULL AND ${keyOf(table, "m.raw")} = ${arrayOf(key)}
    WHERE m.stays IS NOT false OR ${!dropsGone}`;
  return replaced(session, entry, query);
}

/** Without the rows that the merge has put back. */
async function withoutReturned<T extends TableEntry>(
  session: Session,
  entry: T,
  table: Table,
  later: readonly Event[],
): Promise<T | undefined> {
  const fields = fieldsByColumn(entry, later);
  const hasKey = table.key.length > 0 && table.key.every((column) => fields.has(column));
  const columns = hasKey ? table.key : [...fields.keys()].filter((column) => cellAt(table, column) > 0);
  const numbered = (cells: readonly string[]): string =>
    `${arrayOf(cells)} AS identity, row_number() OVER (PARTITION BY ${arrayOf(cells)}) AS nth`;
  const all = Array.from({ length: entry.width }, (_, at) => `s.f${at}`);
  const stored = numbered(columns.map((column) => fields.get(column) ?? "NULL"));
  const query = `SELECT cells FROM (SELECT ${arrayOf(all)} AS cells, ${stored} FROM ${await storedRows(session, entry, "s")}) d
    LEFT JOIN (SELECT true AS is_back, ${numbered(cellsAt(table, columns, "final"))} FROM ${MERGED}
      WHERE relation = ${table.oid} AND stays AND raw IS NULL) m USING (identity, nth) WHERE is_back IS NULL`;
  return replaced(session, entry, query);
}

/** Stores the query's rows in the entry's stead: on the shelf if that was there. */
async function replaced<T extends TableEntry>(session: Session, entry: T, query: string): Promise<T | undefined> {
  const item = await findItem(session, entry.oid);
  if (!item) return entry;
  const stored = await storeQuery(session, query, entry.width);
  await removeItem(session, entry.oid);
  if (!stored) return undefined;
  const now = { ...entry, ...v.parse(Layout, stored), oid: stored.oid };
  if (item.use === "shelf") await saveEntry(session, now);
  else await hide(session, now);
  return now;
}

/** What the merge has done to the rows of before the migrations, and the run has not. Taking back undoes that too. */
export async function eventsOfMerge(
  transaction: Transaction,
  sides: Sides,
  { migration, hasSetAside }: { readonly migration: string; readonly hasSetAside: boolean },
): Promise<Event[]> {
  const { session } = transaction;
  const { table } = sides;
  if (!keepsKey(sides)) return [];
  const fields = storedFields(table);
  const place = { table: table.name, tableOid: table.oid, key: [...table.key] };
  const ofTable = `FROM ${MERGED} WHERE relation = ${table.oid}`;
  const inBase = fields.filter((field) => isInBase(sides, field) && !table.key.includes(field.column));
  const isChanged = (at: number): string =>
    `stays AND new IS NOT NULL AND today IS NOT NULL AND new[${at}] IS NOT DISTINCT FROM today[${at}] AND final[${at}] IS DISTINCT FROM today[${at}]`;
  const isRemoved = "NOT stays AND raw IS NOT NULL AND today IS NOT NULL";
  const isAdded = `stays AND raw IS NULL AND handed IS NULL AND today IS NULL AND (old IS NOT NULL OR ${!hasSetAside})`;
  const tests = [isRemoved, isAdded, ...inBase.map(({ column }) => isChanged(cellAt(table, column)))];
  const { found } = await session.row<{ found: (boolean | null)[] }>(
    `SELECT ARRAY[${tests.map((test) => `bool_or(${test})`).join(", ")}] AS found ${ofTable}`,
  );
  const rowsOf = (side: string, condition: string): ReturnType<typeof storeRows> =>
    storeRows(transaction, table, fields, `SELECT ${side}[1:${fields.length}] AS cells ${ofTable} AND ${condition}`);
  const events: Event[] = [];
  const removed = found[0] ? await rowsOf("raw", isRemoved) : undefined;
  if (removed)
    events.push({
      kind: "deleted",
      ...place,
      rows: await shelve(session, removed, migration, `${migration} deleted them`),
    });
  const added = found[1] ? await hide(session, await rowsOf("final", isAdded)) : undefined;
  if (added) events.push({ kind: "inserted", ...place, rows: added });
  const columns: { column: string; values?: ValuesEntry }[] = [];
  for (const field of inBase.filter((_, at) => found[at + 2])) {
    const at = cellAt(table, field.column);
    const cells = [...cellsAt(table, table.key, "final"), `today[${at}]`, `final[${at}]`];
    const stored = await storeQuery(session, `SELECT ${arrayOf(cells)} ${ofTable} AND ${isChanged(at)}`, cells.length);
    const entry =
      stored && valuesEntry(transaction, { table, field, key: place.key, unique: true }, "originals", stored);
    const values = entry && (await shelve(session, entry, migration, `the values before ${migration} changed them`));
    columns.push({ column: field.column, values });
  }
  return columns.length > 0 ? [...events, { kind: "updated", ...place, columns }] : events;
}

/** Where a run has dropped a table's key: a query for each row's new `key`, and its old one as its `origin`. */
export function originsIn(
  session: Session,
  events: readonly Event[],
  table: Table,
  { name, key }: { readonly name: string; readonly key: readonly string[] },
): (() => Promise<string>) | undefined {
  const at = events.findIndex(
    (event) => event.kind === "removed" && event.table === name && key.join() === event.column,
  );
  const event = events[at];
  const entry = event?.kind === "removed" ? event.values : undefined;
  const fields = entry && fieldsByColumn(entry, events.slice(at + 1));
  const cells = table.key.flatMap((column) => fields?.get(column) ?? []);
  if (!entry || cells.length === 0 || cells.length < table.key.length) return undefined;
  return async () =>
    `SELECT ${arrayOf(cells)} AS key, s.${fieldsOf(entry).value} AS origin FROM ${await storedRows(session, entry, "s")}`;
}
