import { literal, nameParts } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { defaultOf } from "./neutral";
import { rowsIn } from "./tables";
import { textOf, typeOf, type Column } from "./value-type";

/**
 * SQL for whether a row only has what the default gave it, as when the project's tool has just added the column. `row` has
 * SQL for the texts of the value and of the row's `xmin`.
 */
export async function holdsDefault(
  session: Session,
  column: Column,
  schema: ObjectIndex,
  row: { readonly cell: string; readonly writer: string },
): Promise<string> {
  const expression = defaultOf(column, schema);
  if (!expression) return "false";
  const { given, writer } = await session.row<{ given: string | null; writer: string }>(
    "SELECT (attmissingval::text::text[])[1] AS given, xmin::text AS writer FROM pg_attribute WHERE attrelid = $1::regclass AND attname = $2",
    [column.table, nameParts(column.column).join()],
  );
  const is = (value: string): string =>
    `${row.cell} COLLATE "C" = ${textOf(`(${value})::${column.type}`, typeOf(column, schema))}`;
  // A function may give each row another value. Those rows were all written together with the column.
  const isCall = /[\w"]\(|^[A-Z_]+$/.test(expression.replace(/'[^']*'|::[\w ]+\([\d,]+\)/g, ""));
  const tests = [
    isCall ? `${row.writer} = ${literal(writer)}` : is(expression),
    ...(given === null ? [] : [is(literal(given))]),
  ];
  return `(${tests.join(" OR ")})`;
}

/** The texts of those values. A copy of the rows cannot tell them by itself. */
export async function defaultsIn(session: Session, column: Column, schema: ObjectIndex): Promise<string[]> {
  const cell = `${textOf(`t.${column.column}`, typeOf(column, schema))} COLLATE "C"`;
  const test = await holdsDefault(session, column, schema, { cell, writer: "t.xmin::text" });
  const rows = await session.rows<{ cell: string }>(
    `SELECT DISTINCT ${cell} AS cell FROM ${rowsIn(column.table, schema)} t WHERE ${test}`,
  );
  return rows.map((row) => row.cell);
}
