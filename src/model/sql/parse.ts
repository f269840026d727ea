import { hasSqlDetails, loadModule, parseSync, type Node } from "libpg-query";
import { messageOf, UserError } from "../../errors";
import { locate, offsetOfPosition, type Statement } from "./statement";
import { nameOf, tokensOf } from "./tokens";

/** Definitions that stay inside a database whatever follows, so that they are safe to send unparsed. */
const LOCAL_DEFINITION =
  /^(create|alter|drop|comment on) (or replace )?(unique |unlogged |foreign |constraint )?(table|column|index|view|sequence|type|domain|function|procedure|trigger|publication|statistics|property graph) /;

export const loadParser: () => Promise<void> = loadModule;

/** Adds the parse tree. `loadParser` must have finished. */
export function parsed(statement: Statement): Statement {
  let trees: (Node | undefined)[];
  try {
    trees = (parseSync(statement.text).stmts ?? []).map(({ stmt }) => stmt);
  } catch (cause) {
    if (cause instanceof RangeError) {
      const details = { cure: "Split it into several.", location: locate(statement), cause };
      throw new UserError("model", "This statement is nested too deeply to read.", details);
    }
    // The parser is that of one PostgreSQL version. The server has the last word on syntax that is older or newer.
    if (hasSqlDetails(cause) && isLocalDefinition(statement.text)) return { ...statement, tree: undefined };
    const position = hasSqlDetails(cause) ? (cause.sqlDetails?.cursorPosition ?? 0) : 0;
    const location = locate(statement, offsetOfPosition(statement.text, position + 1));
    throw new UserError("model", messageOf(cause), { cure: cureFor(statement.text), location, cause });
  }
  if (trees.length === 1) return { ...statement, tree: trees[0] };
  throw new UserError("model", "Lockstep cannot tell where this statement ends.", {
    cure: "Check its quotes, parentheses and psql variables.",
    location: locate(statement),
  });
}

/** The tree of SQL that may well not be a statement. */
export function treeOf(text: string): Node | undefined {
  try {
    const [first, second] = text.trim() ? (parseSync(text).stmts ?? []) : [];
    return second ? undefined : first?.stmt;
  } catch (error) {
    if (hasSqlDetails(error) || error instanceof RangeError) return undefined;
    throw error;
  }
}

/** Text that was pasted from a web page or a chat has these, and they cannot be seen. */
function cureFor(text: string): string {
  const words = tokensOf(text).filter(({ kind }) => kind === "word");
  const hasOddSpace = words.some((word) => /[\u00a0\u2000-\u200b\u202f\u3000]/.test(word.text));
  return hasOddSpace
    ? "Replace the statement's non-breaking or zero-width spaces with plain ones."
    : "Correct the statement.";
}

function isLocalDefinition(text: string): boolean {
  const tokens = tokensOf(text);
  const head = tokens.slice(0, 8).map(nameOf).join(" ");
  return LOCAL_DEFINITION.test(head) && !tokens.some((token) => token.text === ";" || token.kind === "unterminated");
}
