// Stores rows and values for a journal or a stash.
import type { Session } from "../postgres/session";
import { storeQuery, storeTables, type StoredRows } from "../shelf/stored-rows";
import { entryIn, saveEntry, type RowsEntry, type TableEntry, type ValuesEntry } from "../shelf/entry";
import { numberedRows, type Keyed } from "../shelf/matching";
import { quietly } from "../shelf/quiet";
import type { Work } from "../engine/transaction";
import { findItem, readItems, removeItems, saveItems } from "../store/items";
import type { Item } from "../store/state";
import { familyOf, type Field, type Table } from "./tables";
import { arrayOf, cellsOf, fieldsNamed, storedFields } from "../shelf/fields";

export const HIDDEN = "journal";

/** The table's key, or all of its columns but the `unfit` ones where it has none without those. */
export function keyedBy(table: Table, unfit: (field: Field) => boolean = () => false): Keyed {
  const unique = table.key.length > 0 && !fieldsNamed(table, table.key).some(unfit);
  const others = storedFields(table).flatMap((field) => (unfit(field) ? [] : field.column));
  return { key: unique ? [...table.key] : others, unique };
}

export interface Selection extends Keyed {
  readonly table: Table;
  readonly field: Field;
  /** SQL for the value, and for `originals` what took its place. */
  readonly cells: readonly string[];
  /** What follows `numberedRows` in the query. */
  readonly rest?: string;
}

/** Stores values under the keys of their rows. Undefined for no rows. */
export async function storeValues(work: Work, selection: Selection): Promise<ValuesEntry | undefined> {
  const { table, key, unique, cells, rest = "" } = selection;
  const fields = [...cellsOf(fieldsNamed(table, key)), ...cells, ...(unique ? [] : ["n.ordinal"])];
  const query = `SELECT ${arrayOf(fields)} FROM ${numberedRows(table, selection)} ${rest}`;
  const isPlain = unique && rest === "" && !table.isPartitioned;
  const stored = await (isPlain
    ? storeTables(work.session, [table.name], fields, "t")
    : storeQuery(work.session, query, fields.length));
  return stored && valuesEntry(work, selection, cells.length > 1 ? "originals" : "column", stored);
}

export function valuesEntry(
  { origin }: Work,
  { table, field, key, unique }: Omit<Selection, "cells">,
  kind: ValuesEntry["kind"],
  stored: StoredRows & { readonly present: readonly number[] },
): ValuesEntry {
  const place = { table: table.name, tableOid: table.oid, column: field.column, type: field.type, key, unique };
  return {
    ...stored,
    ...origin,
    ...place,
    kind,
    present: stored.present[key.length] ?? 0,
    state: "held",
    obstacles: null,
  };
}

/** Stores the rows of a query that gives their `cells` as a `text[]`. Undefined for no rows. */
export async function storeRows(
  work: Work,
  table: Table,
  fields: readonly Field[],
  query: string,
): Promise<RowsEntry | undefined> {
  const stored = await storeQuery(
    work.session,
    `SELECT ARRAY[NULL::text] || cells FROM (${query}) r`,
    1 + fields.length,
  );
  return stored && rowsEntry(work, table, fields, stored);
}

export function rowsEntry({ origin }: Work, table: Table, fields: readonly Field[], stored: StoredRows): RowsEntry {
  const { oid, file, encoding, rows, width, bytes } = stored;
  const place = { table: table.name, tableOid: table.oid, ancestors: [], columns: columnsOf(fields), slots: [] };
  return {
    oid,
    file,
    encoding,
    rows,
    width,
    bytes,
    ...origin,
    ...place,
    kind: "rows",
    state: "held",
    obstacles: null,
    reason: "",
  };
}

export function columnsOf(fields: readonly Field[]): RowsEntry["columns"] {
  return fields.map(({ column, type }) => ({ column, type, generated: false }));
}

/** Runs `work` with none of the table's triggers firing, and no policy hiding a row. */
export async function quietlyIn<T>(session: Session, table: Table, work: () => Promise<T>): Promise<T> {
  if (!table.hasCode && !table.forcesPolicies && !table.isPartitioned && !table.inherits) return work();
  return quietly(session, await familyOf(session, table), work);
}

/** Puts an entry on the shelf, under a migration. */
export async function shelve<T extends TableEntry>(
  session: Session,
  entry: T,
  migration: string,
  reason: string,
): Promise<T> {
  const owned = { ...entry, owner: { migration, reason }, ...(entry.kind === "rows" && { reason }) };
  await saveEntry(session, owned);
  return owned;
}

/** Keeps what is of use to Lockstep alone. */
export async function hide<T extends StoredRows>(session: Session, stored: T | undefined): Promise<T | undefined> {
  if (stored) await saveItems(session, [{ id: stored.oid, use: HIDDEN, file: stored.file }]);
  return stored;
}

/** As `hide`. The item names its table, so that a discard finds it in earlier operations too. */
export async function hideImage(
  session: Session,
  stored: StoredRows | undefined,
  table: string,
): Promise<StoredRows | undefined> {
  if (!stored) return undefined;
  const { oid, file, encoding, rows, width, bytes } = stored;
  await saveItems(session, [{ id: oid, use: HIDDEN, file, entry: { imageOf: table, file } }]);
  return { oid, file, encoding, rows, width, bytes };
}

/** Keeps items out of sight that were on the shelf or in a journal. `showAgain` gives each the use that it had. */
export function keepHidden(session: Session, items: readonly Item[]): Promise<void> {
  return saveItems(
    session,
    items.map((item) => ({ ...item, use: HIDDEN })),
  );
}

export async function showAgain(session: Session, ids: readonly number[]): Promise<void> {
  const items = (await readItems(session)).filter(({ id, use, entry }) => ids.includes(id) && use === HIDDEN && entry);
  await saveItems(
    session,
    items.map((item) => ({ ...item, use: "shelf" })),
  );
}

/** Whether the rows are still there for their migration. The user may have discarded or restored them, or other rows may have their keys. */
export async function exists(session: Session, { oid }: { oid: number }): Promise<boolean> {
  const item = await findItem(session, oid);
  const entry = item && entryIn(item);
  return !!item && (!entry || entry.kind === "sequence" || entry.state !== "doubtful");
}

export function deleteHiddenBut(session: Session, wanted: ReadonlySet<number>): Promise<void> {
  return removeItems(session, ({ id, use }) => use === HIDDEN && !wanted.has(id));
}
