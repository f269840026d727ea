// What the text of a migration says about the settings of one database.
import type { Node } from "libpg-query";
import { codeOfBlock } from "../../model/sql/blocks";
import { treeOf } from "../../model/sql/parse";
import { piecesOf } from "../../model/sql/plpgsql";
import type { Statement } from "../../model/sql/statement";
import { nameOf, tokensOf } from "../../model/sql/tokens";
import { bodyOf, constantOf, stringsOf } from "../../model/sql/tree";
import { ident, literal } from "../../postgres/quote";

export interface WrittenSetting {
  /** Null where it holds for every role. Absent for the role that runs it. */
  readonly role?: string | null;
  /** Absent for RESET ALL. */
  readonly name?: string;
  /** From SET or RESET on. Absent where the value is only known as it runs. */
  readonly clause?: string;
}

/** Stands for a variable or a call in a statement that a block puts together. As a database, it is the current one. */
const UNKNOWN = "lockstep_unknown";

/** `names` are those that the database goes by. */
export function settingsWrittenIn(statement: Statement, names: readonly string[]): WrittenSetting[] {
  const code = codeOfBlock(statement);
  const texts = code === undefined ? [statement.text] : statementsOfBlock(code);
  return texts.flatMap((text) => settingIn(text, names) ?? []);
}

function statementsOfBlock(code: string): string[] {
  return (piecesOf(code) ?? []).flatMap(({ kind, text }) => {
    if (kind !== "dynamic") return kind === "statement" ? text : [];
    const [target] = bodyOf(treeOf(`SELECT ${text}`), "SelectStmt")?.targetList ?? [];
    return stringOf(bodyOf(target, "ResTarget")?.val);
  });
}

function stringOf(node: Node | undefined): string {
  const cast = bodyOf(node, "TypeCast");
  if (cast) return stringOf(cast.arg);
  const operation = bodyOf(node, "A_Expr");
  if (operation && stringsOf(operation.name).includes("||"))
    return stringOf(operation.lexpr) + stringOf(operation.rexpr);
  const call = bodyOf(node, "FuncCall");
  const [first = "", ...rest] = (call?.args ?? []).map(stringOf);
  switch (stringsOf(call?.funcname).at(-1)) {
    case "format":
      return formatted(first, rest);
    case "concat":
      return first + rest.join("");
    case "quote_ident":
      return ident(first);
    case "quote_literal":
      return literal(first);
    default:
      return constantOf(node) ?? UNKNOWN;
  }
}

function formatted(template: string, values: readonly string[]): string {
  let next = 0;
  return template.replace(/%(?:(\d+)\$)?([sIL%])/g, (_, position: string | undefined, type: string) => {
    if (type === "%") return type;
    next = position === undefined ? next + 1 : Number(position);
    const value = values[next - 1] ?? UNKNOWN;
    if (type === "s") return value;
    return type === "I" ? ident(value) : literal(value);
  });
}

function settingIn(text: string, names: readonly string[]): WrittenSetting | undefined {
  // Both statements have that word, and parsing takes far longer than looking for it.
  const tree = /\bdatabase\b/i.test(text) ? treeOf(text) : undefined;
  const ofDatabase = bodyOf(tree, "AlterDatabaseSetStmt");
  const ofRole = bodyOf(tree, "AlterRoleSetStmt");
  const set = (ofDatabase ?? ofRole)?.setstmt;
  const named = ofDatabase?.dbname ?? ofRole?.database;
  if (!set || ![...names, UNKNOWN].some((name) => name === named) || set.name?.includes(UNKNOWN)) return undefined;
  const tokens = tokensOf(text);
  const start = tokens.findIndex((token) => token.kind === "word" && nameOf(token) === "database") + 2;
  const clause = text.slice(tokens[start]?.start);
  const role = ofRole?.role ? ofRole.role.rolename : null;
  return {
    role: role === UNKNOWN ? undefined : role,
    name: set.name,
    clause: clause.includes(UNKNOWN) || set.kind === "VAR_SET_CURRENT" ? undefined : clause,
  };
}
