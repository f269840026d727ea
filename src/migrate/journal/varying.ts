// Random ids and times stay put when a migration runs again. All else is computed afresh, so that it follows its inputs.
import type { Node } from "libpg-query";
import { mentions, wordsOf } from "../../model/migrations/words";
import type { Statement } from "../../model/sql/statement";
import { bodiesOf, bodyOf, findAll, stringsOf } from "../../model/sql/tree";
import { ident } from "../../postgres/quote";
import { assignmentsOf, varies, type Reach } from "./reach";
import { storedFields, type Field, type Table } from "./tables";

function callsVarying(expression: Node | undefined): boolean {
  const calls = findAll(expression, "FuncCall").flatMap(({ funcname }) => stringsOf(funcname));
  return varies([...calls, ...findAll(expression, "SQLValueFunction").map(({ op }) => op)].join(" "));
}

/** Whether an update by the statement would give the column another value in another run. */
export function variesInUpdate({ tree, text }: Statement, { code }: Reach, { column }: Field): boolean {
  if (!varies(code)) return false;
  const assignments = assignmentsOf(tree);
  if (!assignments.has(column) || callsVarying(assignments.get(column))) return true;
  const callsOwnCode = code !== text && findAll(assignments.get(column), "FuncCall").length > 0;
  return callsOwnCode || (varies(text) && ![...assignments.values()].some(callsVarying));
}

/** The columns of inserted rows that do not tell which row is which in another run. */
export function varyingInInsert(
  { tree }: Statement,
  { code }: Reach,
  table: Table,
): Record<"varying" | "numbered", string[]> {
  const insert = bodyOf(tree, "InsertStmt");
  const select = bodyOf(insert?.selectStmt, "SelectStmt");
  const lists = bodiesOf(select?.valuesLists, "List").map(({ items = [] }) => items);
  const tuples = lists.length > 0 ? lists : [bodiesOf(select?.targetList, "ResTarget").map(({ val }) => val)];
  const names = bodiesOf(insert?.cols, "ResTarget").map(({ name = "" }) => ident(name));
  const listed = names.length > 0 ? names : table.fields.slice(0, tuples[0]?.length).map(({ column }) => column);
  const isGiven = ({ column }: Field): boolean =>
    insert !== undefined &&
    listed.includes(column) &&
    !tuples.some((tuple) => bodyOf(tuple[listed.indexOf(column)], "SetToDefault"));
  const isSpelledOut = tuples.flat().some(callsVarying);
  const isVarying = (field: Field): boolean => {
    if (!isGiven(field) && varies(field.source ?? "")) return true;
    if (isSpelledOut) return tuples.some((tuple) => callsVarying(tuple[listed.indexOf(field.column)]));
    return varies(code) && /^(uuid|date|time)/.test(field.type.name);
  };
  const fields = storedFields(table);
  const numbered = fields.filter((field) => !isGiven(field) && field.source?.startsWith("nextval"));
  return {
    varying: fields.flatMap((field) => (isVarying(field) || numbered.includes(field) ? field.column : [])),
    numbered: numbered.map(({ column }) => column),
  };
}

/** The table's columns that the code names. */
export function inputsOf(code: string, table: Table): string[] {
  const words = new Set(wordsOf(code));
  return storedFields(table).flatMap(({ column }) => (mentions(words, column) ? column : []));
}
