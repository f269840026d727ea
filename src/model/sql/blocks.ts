import { literal } from "../../postgres/quote";
import { parsed, treeOf } from "./parse";
import { locate, type Statement } from "./statement";
import { contentOf, nameOf, tokensOf, type Token } from "./tokens";
import { bodyOf, optionOf } from "./tree";

const BEFORE_STATEMENT = new Set([";", "begin", "then", "else", "loop"]);
const UTILITY = new Set("create alter drop grant revoke comment copy reassign import security load set".split(" "));

/** A statement in PL/pgSQL code, and the span that it takes there. */
interface Inner {
  readonly text: string;
  readonly start: number;
  readonly end: number;
  /** `text` is only the first string of an EXECUTE that builds its statement. */
  readonly partial: boolean;
}

/**
 * The utility statements that PL/pgSQL code spells out, directly or in a string after EXECUTE. They are screened and
 * rewritten, so this goes by tokens: the parser in plpgsql.ts gives no offsets, and refuses some code that is right.
 */
export function innerStatements(code: string): Inner[] {
  const tokens = tokensOf(code);
  const inner: Inner[] = [];
  for (let index = 0; index < tokens.length; index++) {
    const word = nameOf(tokens[index]) ?? "";
    const previous = tokens[index - 1]?.text.toLowerCase() ?? ";";
    if (!BEFORE_STATEMENT.has(previous) || !(word === "execute" || UTILITY.has(word))) continue;
    const first = index;
    while (index < tokens.length && tokens[index]?.text !== ";") index++;
    inner.push(innerOf(code, tokens.slice(first, index)));
  }
  return inner;
}

function innerOf(code: string, tokens: readonly Token[]): Inner {
  const span = { start: tokens[0]?.start ?? 0, end: tokens.at(-1)?.end ?? 0 };
  if (nameOf(tokens[0]) !== "execute") return { ...span, text: code.slice(span.start, span.end), partial: false };
  const string = tokens.find(({ kind }) => kind === "string");
  return { ...span, text: string ? contentOf(string).trim() : "", partial: tokens.length > 2 };
}

export function codeOfBlock({ tree }: Statement): string | undefined {
  return bodyOf(optionOf(bodyOf(tree, "DoStmt")?.args, "as"), "String")?.sval;
}

/** Passes each statement of a DO block through `rewrite`, which returns it, another one, or nothing to leave it out. */
export function rewriteBlock(block: Statement, rewrite: (inner: Statement) => Statement | undefined): Statement {
  const code = codeOfBlock(block);
  if (code === undefined) return block;
  const codeStart = block.text.indexOf(code);
  let rewritten = "";
  let copiedTo = 0;
  for (const { text, start, end, partial } of innerStatements(code)) {
    const { line, column = 1 } = locate(block, codeStart < 0 ? 0 : codeStart + start);
    const inner = { text, file: block.file, line, column, tree: partial ? undefined : treeOf(text) };
    const result = rewrite(inner);
    if (result === inner) continue;
    rewritten += code.slice(copiedTo, start) + (result?.text ?? "NULL");
    copiedTo = end;
  }
  return copiedTo === 0 ? block : parsed({ ...block, text: `DO ${literal(rewritten + code.slice(copiedTo))}` });
}
