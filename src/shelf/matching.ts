// SQL that finds the rows `t` of a table which the stored rows `s` belong to.
import type { Session } from "../postgres/session";
import { castInTimeZone } from "../postgres/time-zone";
import { fieldsOf, type RowsEntry, type ValuesEntry } from "./entry";
import { arrayOf, cellsOf, fieldOf, fieldsNamed, ownRows, type TableShape, type TypedField } from "./fields";
import { storedRows } from "./stored-rows";
import { isTemporal, type ValueType } from "./value-type";

export interface Keyed {
  readonly key: string[];
  readonly unique: boolean;
}

function ordinalOf(table: TableShape, key: readonly string[]): string {
  const cells = arrayOf(cellsOf(fieldsNamed(table, key)));
  return `(row_number() OVER (PARTITION BY ${cells} ORDER BY t.tableoid, t.ctid))::text`;
}

/** The table's rows as `t`, with the `relation`, `place` and `ordinal` of each as `n`. */
export function numberedRows(table: TableShape, { key, unique }: Keyed): string {
  const identity = `t.tableoid AS relation, t.ctid AS place, ${unique ? "'1'::text" : ordinalOf(table, key)} AS ordinal`;
  return unique
    ? `${table.name} t CROSS JOIN LATERAL (SELECT ${identity}) n`
    : `${table.name} t JOIN (SELECT ${identity} FROM ${table.name} t) n ON (n.relation, n.place) = (t.tableoid, t.ctid)`;
}

/** Whether the row of `numberedRows` is the one that the entry's row `s` belongs to. With a unique key, `t` is enough. */
export function isSameRow(table: TableShape, entry: ValuesEntry): string {
  const { key, ordinal } = fieldsOf(entry);
  const fields = fieldsNamed(table, entry.key);
  return entry.unique
    ? fields.map(({ column, type }, at) => `t.${column} = s.${key[at]}::${type.name}`).join(" AND ")
    : `${arrayOf(cellsOf(fields))} = ${arrayOf(key.map((field) => `s.${field}`))} AND n.ordinal = s.${ordinal}`;
}

/** The fields of the table that the stored rows have a column for. */
export function fieldsIn<F extends TypedField>(table: TableShape<F>, { columns }: RowsEntry): F[] {
  return fieldsNamed(
    table,
    columns.map(({ column }) => column),
  );
}

/** The field of stored rows `s` that holds a column. */
export function storedCell({ columns }: RowsEntry, column: string): string {
  return `s.f${columns.findIndex((own) => own.column === column) + 1}`;
}

export function storedCells(rows: RowsEntry, fields: readonly TypedField[]): string {
  return arrayOf(fields.map(({ column }) => storedCell(rows, column)));
}

/** SQL for a stored text as a value of the field, which may have another type by now. */
export function valueFor({ type }: TypedField, text: string, stored: ValueType | undefined): string {
  if (!stored || stored.name === type.name || !(isTemporal(stored) || isTemporal(type)))
    return `(${text})::${type.name}`;
  return castInTimeZone(`(${text})::${isTemporal(stored) ? stored.base : "text"}`, type.name);
}

/** SQL for the value that the stored row `s` has for a field. */
export function storedValue(rows: RowsEntry, field: TypedField): string {
  const stored = rows.columns.find(({ column }) => column === field.column);
  return valueFor(field, storedCell(rows, field.column), stored?.type);
}

/** Whether the table's row `t` has the key of the stored row `s`. */
export function hasKeyOf(table: TableShape, rows: RowsEntry, key: readonly string[]): string {
  return key
    .map((name) => {
      const field = fieldOf(table, name);
      return `t.${name} = ${field ? storedValue(rows, field) : storedCell(rows, name)}`;
    })
    .join(" AND ");
}

/** Whether `t` and `s` have the same text in each column that both have. */
export function isEqualRow(table: TableShape, rows: RowsEntry): string {
  const fields = fieldsIn(table, rows);
  return `${arrayOf(cellsOf(fields).map((cell) => `${cell} COLLATE "C"`))} = ${storedCells(rows, fields)}`;
}

/** A query for the `relation` and the `place` of the table's rows that equal stored ones. Of equal rows it has as many as are stored, the newest. */
export async function placesOfEqualRows(session: Session, table: TableShape, rows: RowsEntry): Promise<string> {
  const fields = fieldsIn(table, rows);
  const cells = arrayOf(cellsOf(fields));
  const stored = `SELECT ${storedCells(rows, fields)} AS cells, count(*) AS rows FROM ${await storedRows(session, rows, "s")} GROUP BY 1`;
  return `SELECT relation, place FROM (
      SELECT t.tableoid AS relation, t.ctid AS place, ${cells} AS cells, row_number() OVER (PARTITION BY ${cells} ORDER BY t.ctid DESC) AS nth
      FROM ${ownRows(table)} t) numbered JOIN (${stored}) stored USING (cells) WHERE nth <= rows`;
}
