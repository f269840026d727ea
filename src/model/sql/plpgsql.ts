// What PostgreSQL's own PL/pgSQL parser finds in a DO block.
import { parsePlPgSQLSync } from "libpg-query";
import { literal } from "../../postgres/quote";

export interface Piece {
  /** "dynamic" is the expression after EXECUTE. "call" is a PERFORM or a CALL. */
  readonly kind: "statement" | "expression" | "dynamic" | "call";
  readonly text: string;
}

/** PostgreSQL's RAW_PARSE_DEFAULT. The other modes are for expressions and assignments. */
const WHOLE_STATEMENT = 0;

/**
 * The SQL in a block's code, or undefined if the parser does not take it. Having no catalog, it also refuses some code
 * that is right, such as an assignment to a field of a %ROWTYPE. `loadParser` must have finished.
 */
export function piecesOf(code: string): Piece[] | undefined {
  let tree: unknown;
  try {
    tree = parsePlPgSQLSync(`DO ${literal(code)}`);
  } catch {
    // Its errors have no type or code.
    return undefined;
  }
  return piecesIn(tree, []);
}

function piecesIn(node: unknown, path: readonly string[]): Piece[] {
  if (typeof node !== "object" || node === null) return [];
  if (!("query" in node) || typeof node.query !== "string")
    return Object.entries(node).flatMap(([key, child]) => piecesIn(child, [...path.slice(-2), key]));
  // Such as "PLpgSQL_stmt_dynexecute", "query", "PLpgSQL_expr".
  const [statement = "", field] = path;
  const text = node.query;
  if (/_stmt_(perform|call)$/.test(statement)) return [{ kind: "call", text }];
  if (field === "dynquery" || (field === "query" && /_stmt_dyn/.test(statement))) return [{ kind: "dynamic", text }];
  return [{ kind: "parseMode" in node && node.parseMode === WHOLE_STATEMENT ? "statement" : "expression", text }];
}
