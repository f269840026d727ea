// The SQL that writes an entry back into its table, for the shelf, a take-back, a return and an undo alike. They differ
// in the rule for a clash with what the table has by now, and in what they do when PostgreSQL refuses.
import type { Session } from "../postgres/session";
import { fieldsOf, type RowsEntry, type ValuesEntry } from "./entry";
import { cellOf, fieldOf, ownRows, type TableShape, type TypedField } from "./fields";
import { fieldsIn, hasKeyOf, isEqualRow, isSameRow, numberedRows, placesOfEqualRows } from "./matching";
import { storedValue, valueFor } from "./matching";
import { storedRows } from "./stored-rows";

/** What becomes of a stored row where the table has one with its key. */
export type RowsRule =
  /** The table's constraints decide. */
  | { readonly onClash: "fail" }
  /** The table's row stays. With no key, that is an equal row, or one that any unique index sets against it. */
  | { readonly onClash: "keep"; readonly key: readonly string[] }
  /** The table's row gets the stored values, but for those `spared`. */
  | { readonly onClash: "replace"; readonly key: readonly string[]; readonly spared: readonly string[] };

export interface ValuesRule {
  /**
   * What becomes of the value that a row has by now.
   * - `replace`: it goes.
   * - `keepValues`: it stays unless it is NULL.
   * - `keepEdits`: it stays unless it is still the one that took the stored value's place.
   */
  readonly onClash: "replace" | "keepValues" | "keepEdits";
  /** A stored NULL replaces nothing. */
  readonly skipsNulls?: boolean;
  /** The entry's two values change places, which undoes writing it. */
  readonly isReversed?: boolean;
  /** A FROM item `s` with just some of the entry's rows. */
  readonly from?: string;
}

/** `values` has SQL for each field's value, over the rows of `from`. */
export function insertion(
  table: TableShape,
  fields: readonly TypedField[],
  values: readonly string[],
  from: string,
): string {
  const list = fields.length > 0 ? `(${fields.map(({ column }) => column).join(", ")})` : "";
  return `INSERT INTO ${table.name} ${list} OVERRIDING SYSTEM VALUE SELECT ${values.join(", ")} FROM ${from}`;
}

/** A stored column that the table lacks is left out. */
export async function sqlToWriteRows(
  session: Session,
  table: TableShape,
  rows: RowsEntry,
  rule: RowsRule,
): Promise<string> {
  const stored = await storedRows(session, rows, "s");
  const fields = fieldsIn(table, rows).filter(({ isGenerated }) => !isGenerated);
  const values = fields.map((field) => storedValue(rows, field));
  if (rule.onClash === "fail") return insertion(table, fields, values, stored);

  const isKeyed = rule.key.length > 0;
  const clashes = isKeyed ? hasKeyOf(table, rows, rule.key) : isEqualRow(table, rows);
  const others = `${stored} WHERE NOT EXISTS (SELECT FROM ${ownRows(table)} t WHERE ${clashes})`;
  const insert = insertion(table, fields, values, others);
  if (rule.onClash === "keep") return isKeyed ? insert : `${insert} ON CONFLICT DO NOTHING`;

  const assignments = fields
    .filter(({ column }) => !rule.key.includes(column) && !rule.spared.includes(column))
    .map((field) => `${field.column} = ${storedValue(rows, field)}`);
  if (assignments.length === 0) return insert;
  return `UPDATE ${ownRows(table)} t SET ${assignments.join(", ")} FROM ${stored} WHERE ${clashes}; ${insert}`;
}

/** The table has the entry's column and key. A value whose row is gone is not written. */
export async function sqlToWriteValues(
  session: Session,
  table: TableShape,
  entry: ValuesEntry,
  { onClash, skipsNulls = false, isReversed = false, from }: ValuesRule,
): Promise<string> {
  const field = fieldOf(table, entry.column);
  if (!field) throw new Error(`${table.name} has no column ${entry.column} for its stored values.`);
  const names = fieldsOf(entry);
  const value = `s.${isReversed ? names.left : names.value}`;
  const successor = `s.${isReversed ? names.value : names.left}`;
  const conditions = [isSameRow(table, entry)];
  if (onClash === "keepValues") conditions.push(`t.${field.column} IS NULL`);
  if (onClash === "keepEdits") conditions.push(`${cellOf(field)} COLLATE "C" IS NOT DISTINCT FROM ${successor}`);
  if (skipsNulls) conditions.push(`${value} IS NOT NULL`);

  // On the way back to its type, a column holds the stored texts as they are.
  const storedType = field.type.name === "text" ? undefined : entry.type;
  const set = `SET ${field.column} = ${valueFor(field, value, storedType)}`;
  const stored = from ?? (await storedRows(session, entry, "s"));
  if (entry.unique) return `UPDATE ${ownRows(table)} t ${set} FROM ${stored} WHERE ${conditions.join(" AND ")}`;
  return `UPDATE ${table.name} target ${set} FROM ${numberedRows(table, entry)}, ${stored}
    WHERE (target.tableoid, target.ctid) = (n.relation, n.place) AND ${conditions.join(" AND ")}`;
}

/** Deletes the rows `t` that have the keys of the stored ones, or with no key that equal them, and that meet the `conditions`. */
export async function sqlToDeleteRows(
  session: Session,
  table: TableShape,
  rows: RowsEntry,
  { key, conditions = [] }: { readonly key: readonly string[]; readonly conditions?: readonly string[] },
): Promise<string> {
  const isKeyed = key.length > 0;
  const source = isKeyed
    ? await storedRows(session, rows, "s")
    : `(${await placesOfEqualRows(session, table, rows)}) s`;
  const isStored = isKeyed ? hasKeyOf(table, rows, key) : "(t.tableoid, t.ctid) = (s.relation, s.place)";
  return `DELETE FROM ${ownRows(table)} t USING ${source} WHERE ${[isStored, ...conditions].join(" AND ")}`;
}
