import type { Constraint, Node } from "libpg-query";
import { ident, qualified } from "../../postgres/quote";
import { locate } from "../sql/statement";
import { tokensOf, type Token } from "../sql/tokens";
import { bodiesOf, bodyOf, offsetOfByte, partsOf } from "../sql/tree";
import type { Step } from "./steps";

interface ForeignKey {
  readonly start: number;
  readonly end: number;
  /** What follows ALTER TABLE ... ADD. */
  readonly definition: string;
}

/** A CREATE TABLE without its foreign keys, followed by an ALTER TABLE for each. Any other step stays as it is. */
export function withForeignKeysApart(step: Step): Step[] {
  const { statement } = step;
  const table = bodyOf(statement.tree, "CreateStmt");
  if (!table) return [step];
  const keys = foreignKeysOf(statement.text, table.tableElts);
  // Blanks keep the positions of later errors right.
  const text = keys.reduce(
    (sql, { start, end }) => sql.slice(0, start) + sql.slice(start, end).replace(/[^\n]/g, " ") + sql.slice(end),
    statement.text,
  );
  const parts = partsOf(table.relation);
  const additions = keys.map(({ start, definition }): Step => {
    const { line, column = 1 } = locate(statement, start);
    const sql = `ALTER TABLE ${qualified(...parts)} ADD ${definition}`;
    return {
      ...step,
      subject: { parts, action: "change" },
      statement: { file: statement.file, line, column, text: sql },
    };
  });
  return [{ ...step, statement: { ...statement, text } }, ...additions];
}

function foreignKeysOf(sql: string, elements: readonly Node[] | undefined): ForeignKey[] {
  const tokens = tokensOf(sql);
  const startOf = ({ location = 0 }: Constraint): number => offsetOfByte(sql, location);
  const ofColumns = bodiesOf(elements, "ColumnDef").flatMap(({ colname = "", constraints }) => {
    // DEFERRABLE and its like are constraints of their own in the tree, but belong to the one before.
    const own = bodiesOf(constraints, "Constraint").filter(({ contype }) => !contype?.startsWith("CONSTR_ATTR"));
    return own.flatMap((constraint, index) => {
      if (constraint.contype !== "CONSTR_FOREIGN") return [];
      const start = startOf(constraint);
      const next = own[index + 1];
      const end = next ? startOf(next) : endOfElement(tokens, start);
      const columns = `FOREIGN KEY (${ident(colname)}) `;
      return [{ start, end, definition: sql.slice(start, end).replace(/\bREFERENCES\b/i, (word) => columns + word) }];
    });
  });
  const ofTable = bodiesOf(elements, "Constraint")
    .filter(({ contype }) => contype === "CONSTR_FOREIGN")
    .map((constraint) => {
      const start = startOf(constraint);
      const end = endOfElement(tokens, startOf(constraint));
      const before = tokens.findLast((token) => token.start < start);
      const span = before?.text === "," ? { start: before.start, end } : { start, end: end + 1 };
      return { ...span, definition: sql.slice(start, end) };
    });
  return [...ofColumns, ...ofTable];
}

/** The offset of the comma or parenthesis that ends the table's element at `from`. */
function endOfElement(tokens: readonly Token[], from: number): number {
  let depth = 0;
  for (const { text, start } of tokens.filter((token) => token.start >= from)) {
    if (depth === 0 && (text === "," || text === ")")) return start;
    depth += text === "(" ? 1 : text === ")" ? -1 : 0;
  }
  return from;
}
