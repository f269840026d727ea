// A value from chance or the clock is no conversion of the one that it replaces.
import type { Node } from "libpg-query";
import type { Statement } from "../../model/sql/statement";
import { findAll, stringsOf } from "../../model/sql/tree";
import { assignmentsOf, varies, type Reach } from "./reach";
import { type Field } from "../../rows/tables";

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
