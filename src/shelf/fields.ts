// A table as far as reading and writing its rows needs it, whether that comes from the catalog or from a schema.
import type { ObjectIndex } from "../schema/object-index";
import { columnsOf, rootOf } from "./tables";
import { textOf, typeOf, type ValueType } from "./value-type";

export interface TypedField {
  /** Quoted. */
  readonly column: string;
  readonly type: ValueType;
  readonly isGenerated: boolean;
}

export interface TableShape<F extends TypedField = TypedField> {
  readonly name: string;
  readonly isPartitioned: boolean;
  readonly fields: readonly F[];
}

export function shapeIn(schema: ObjectIndex, name: string): TableShape {
  const fields = columnsOf(rootOf(name, schema), schema).map((own) => ({
    column: own.column,
    type: typeOf(own, schema),
    isGenerated: own.generated !== null,
  }));
  return { name, isPartitioned: !!schema.find("table", name)?.partitionBy, fields };
}

export function storedFields<F extends TypedField>({ fields }: TableShape<F>): F[] {
  return fields.filter((field) => !field.isGenerated);
}

export function fieldOf<F extends TypedField>({ fields }: TableShape<F>, column: string): F | undefined {
  return fields.find((field) => field.column === column);
}

export function fieldsNamed<F extends TypedField>(table: TableShape<F>, columns: readonly string[]): F[] {
  return columns.flatMap((column) => fieldOf(table, column) ?? []);
}

export function hasFields(table: TableShape, columns: readonly string[]): boolean {
  return columns.every((column) => fieldOf(table, column));
}

/** The table in a FROM clause: with its partitions, and without the tables that inherit from it. */
export const ownRows = ({ name, isPartitioned }: TableShape): string => (isPartitioned ? name : `ONLY ${name}`);

export const cellOf = ({ column, type }: TypedField, alias = "t"): string => textOf(`${alias}.${column}`, type);
export const cellsOf = (fields: readonly TypedField[], alias = "t"): string[] =>
  fields.map((field) => cellOf(field, alias));
export const arrayOf = (cells: readonly string[]): string => `ARRAY[${cells.join(", ")}]::text[]`;
