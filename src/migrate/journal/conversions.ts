// Whether an update converts a column, so that a value which is written afterwards is in other terms than before.
import type { Node } from "libpg-query";
import { objectNameOf, type ObjectName } from "../../model/migrations/object-names";
import type { Statement } from "../../model/sql/statement";
import { bodyOf, constantOf, findAll, partsOf, stringsOf, tagOf } from "../../model/sql/tree";
import { ident, nameParts } from "../../postgres/quote";
import type { Field, Table } from "../../rows/tables";
import type { Conversion } from "./events";
import { assignmentsOf, type Reach } from "./reach";
import { variesInUpdate } from "./varying";

export function isTargetOfUpdate({ tree }: Statement, table: Table): boolean {
  return table.name.endsWith(`.${ident(bodyOf(tree, "UpdateStmt")?.relation?.relname ?? "")}`);
}

/** `hasOverwritten`: the statement changed values that were not NULL. A backfill is no conversion, nor is a fix of single rows. */
export function conversionOf(
  { statement, reach }: { readonly statement: Statement; readonly reach: Reach },
  table: Table,
  field: Field,
  hasOverwritten: boolean,
): Conversion | undefined {
  const { tree } = statement;
  if (variesInUpdate(statement, reach, field)) return undefined;
  // The code of a block or a function is not parsed, so what it did has to tell.
  if (!/^(Insert|Update|Delete)Stmt$/.test(tagOf(tree))) return hasOverwritten ? {} : undefined;
  const value = isTargetOfUpdate(statement, table) ? assignmentsOf(tree).get(field.column) : undefined;
  const condition = bodyOf(tree, "UpdateStmt")?.whereClause;
  if (!value || picksByKey(condition, table)) return undefined;
  if (reads(value, field.column)) return bodyOf(value, "CoalesceExpr") && !hasOverwritten ? undefined : {};
  const to = constantOf(bodyOf(value, "TypeCast")?.arg ?? value);
  return to !== undefined && hasOverwritten && reads(condition, field.column) ? { to } : undefined;
}

/** By the text alone: the columns that an UPDATE computes from themselves, other than to fill their gaps. */
export function convertedByUpdate({ tree }: Statement): ObjectName[] {
  const table = partsOf(bodyOf(tree, "UpdateStmt")?.relation);
  return [...assignmentsOf(tree)].flatMap(([column, value]) =>
    reads(value, column) && !bodyOf(value, "CoalesceExpr")
      ? objectNameOf("column", [...table, ...nameParts(column)])
      : [],
  );
}

function reads(expression: Node | undefined, column: string): boolean {
  return findAll(expression, "ColumnRef").some(({ fields }) => ident(stringsOf(fields).at(-1) ?? "") === column);
}

/** Whether the condition holds the key against given values, and not against another table's. */
function picksByKey(condition: Node | undefined, { key }: Table): boolean {
  return findAll(condition, "A_Expr").some(
    ({ lexpr, rexpr }) => key.some((column) => reads(lexpr, column)) && findAll(rexpr, "ColumnRef").length === 0,
  );
}
