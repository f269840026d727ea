// Stores rows and values for a journal or a stash, and finds the rows that they belong to.
import type { Session } from "../../postgres/session";
import { storedRows, storeQuery, storeTables, type StoredRows } from "../../shelf/chunks";
import {
  fieldsOf,
  isLabelledDoubtful,
  saveEntry,
  type RowsEntry,
  type TableEntry,
  type ValuesEntry,
} from "../../shelf/entry";
import { quietly } from "../../shelf/quiet";
import { findLabelled, setLabel, unlink } from "../../shelf/records";
import type { Work } from "../engine";
import { arrayOf, cellsOf, familyOf, fieldOf, fieldsNamed, storedFields, type Field, type Table } from "./tables";

const HIDDEN = "lockstep:journal:1";

export interface Keyed {
  readonly key: string[];
  readonly unique: boolean;
}

/** The table's key, or all of its columns but the `unfit` ones where it has none without those. */
export function keyedBy(table: Table, unfit: (field: Field) => boolean = () => false): Keyed {
  const unique = table.key.length > 0 && !fieldsNamed(table, table.key).some(unfit);
  const others = storedFields(table).flatMap((field) => (unfit(field) ? [] : field.column));
  return { key: unique ? [...table.key] : others, unique };
}

function ordinalOf(table: Table, key: readonly string[]): string {
  const cells = arrayOf(cellsOf(fieldsNamed(table, key)));
  return `(row_number() OVER (PARTITION BY ${cells} ORDER BY t.tableoid, t.ctid))::text`;
}

/** The table's rows as `t`, with the `relation`, `place` and `ordinal` of each as `n`. */
export function numberedRows(table: Table, { key, unique }: Keyed): string {
  const identity = `t.tableoid AS relation, t.ctid AS place, ${unique ? "'1'::text" : ordinalOf(table, key)} AS ordinal`;
  return unique
    ? `${table.name} t CROSS JOIN LATERAL (SELECT ${identity}) n`
    : `${table.name} t JOIN (SELECT ${identity} FROM ${table.name} t) n ON (n.relation, n.place) = (t.tableoid, t.ctid)`;
}

/** Whether the row of `numberedRows` is the one that the entry's row `s` belongs to. */
export function isSameRow(table: Table, entry: ValuesEntry): string {
  const { key, ordinal } = fieldsOf(entry);
  const fields = fieldsNamed(table, entry.key);
  return entry.unique
    ? fields.map(({ column, type }, at) => `t.${column} = s.${key[at]}::${type.name}`).join(" AND ")
    : `${arrayOf(cellsOf(fields))} = ${arrayOf(key.map((field) => `s.${field}`))} AND n.ordinal = s.${ordinal}`;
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
  const { oid, encoding, rows, chunks } = stored;
  const place = { table: table.name, tableOid: table.oid, ancestors: [], columns: columnsOf(fields), slots: [] };
  return { oid, encoding, rows, chunks, ...origin, ...place, kind: "rows", state: "held", obstacles: null, reason: "" };
}

export function columnsOf(fields: readonly Field[]): RowsEntry["columns"] {
  return fields.map(({ column, type }) => ({ column, type, generated: false }));
}

/** The field of stored rows `s` that holds a column. */
export function storedCell({ columns }: RowsEntry, column: string): string {
  return `s.f${columns.findIndex((own) => own.column === column) + 1}`;
}

/** Whether the table's row `t` has the key of the stored row `s`. */
export function hasKeyOf(table: Table, rows: RowsEntry, key: readonly string[]): string {
  return key.map((name) => `t.${name} = ${storedCell(rows, name)}::${fieldOf(table, name)?.type.name}`).join(" AND ");
}

export function insertionOf(table: Table, rows: RowsEntry, condition = "true"): string {
  const names = rows.columns.map(({ column }) => column);
  const fields = fieldsNamed(table, names).filter((field) => !field.isGenerated);
  const list = fields.length > 0 ? `(${fields.map(({ column }) => column).join(", ")})` : "";
  const values = fields.map(({ column, type }) => `${storedCell(rows, column)}::${type.name}`);
  return `INSERT INTO ${table.name} ${list} OVERRIDING SYSTEM VALUE
    SELECT ${values.join(", ")} FROM ${storedRows(rows, "s")} WHERE ${condition}`;
}

/** Sets a column to `value` in the rows that an entry has values for. */
export function assignmentOf(table: Table, entry: ValuesEntry, value: string, condition = "true"): string {
  const set = `SET ${entry.column} = (${value})::${fieldOf(table, entry.column)?.type.name}`;
  const matches = `${isSameRow(table, entry)} AND ${condition}`;
  if (entry.unique) return `UPDATE ${table.name} t ${set} FROM ${storedRows(entry, "s")} WHERE ${matches}`;
  return `UPDATE ${table.name} target ${set} FROM ${numberedRows(table, entry)}, ${storedRows(entry, "s")}
    WHERE (target.tableoid, target.ctid) = (n.relation, n.place) AND ${matches}`;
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
export async function hide<T extends { oid: number }>(session: Session, stored: T | undefined): Promise<T | undefined> {
  if (stored) await setLabel(session, stored.oid, HIDDEN);
  return stored;
}

/**
 * Whether the object is still there for its migration. The user may have discarded or restored it, `vacuumlo` may have
 * deleted it, or its rows may have given way to strangers.
 */
export async function exists(session: Session, { oid }: { oid: number }): Promise<boolean> {
  const [found] = await session.rows<{ label: string | null }>(
    "SELECT obj_description(oid, 'pg_largeobject') AS label FROM pg_largeobject_metadata WHERE oid = $1",
    [oid],
  );
  return !!found && !isLabelledDoubtful(found.label);
}

export async function deleteHiddenBut(session: Session, wanted: ReadonlySet<number>): Promise<void> {
  for (const { oid } of await findLabelled(session, HIDDEN)) if (!wanted.has(oid)) await unlink(session, oid);
}
