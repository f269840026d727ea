// Fits a migration's statements to the sync's one transaction.
import { computesValues } from "../../model/migrations/effects";
import { withoutCommits } from "../../model/migrations/contents";
import { indexByMark, mark, partsOfName } from "../../model/migrations/marks";
import type { Stage } from "../../model/migrations/replay";
import { mentions, wordsOf } from "../../model/migrations/words";
import { codeOfBlock } from "../../model/sql/blocks";
import type { Statement } from "../../model/sql/statement";
import { nameOf, tokensOf, type Token } from "../../model/sql/tokens";
import { bodiesOf, bodyOf, partsOf } from "../../model/sql/tree";
import { ident, literal } from "../../postgres/quote";
import { ObjectIndex } from "../../schema/object-index";

/** The tokens that are inside no parentheses or brackets. */
function outerTokens(sql: string): Token[] {
  let depth = 0;
  return tokensOf(sql).filter(({ kind, text }) => {
    if (kind === "symbol" && "([".includes(text)) depth++;
    const isOuter = depth === 0;
    if (kind === "symbol" && ")]".includes(text)) depth--;
    return isOuter;
  });
}

const isKeyword = (token: Token, word: string): boolean => token.kind === "word" && nameOf(token) === word;

/** The USING expressions of an ALTER TABLE, by qualified column. None if one of those columns keeps its type. */
export function conversionsOf({ statement, before, after }: Stage): Record<string, string> | undefined {
  const { cmds, relation } = bodyOf(statement.tree, "AlterTableStmt") ?? {};
  const tokens = outerTokens(statement.text);
  const ends = [...tokens.filter(({ text }) => text === ",").map(({ start }) => start), statement.text.length];
  const [old, wanted] = [indexByMark(new ObjectIndex(before.objects)), indexByMark(new ObjectIndex(after.objects))];
  const using: Record<string, string> = {};
  for (const [at, command] of bodiesOf(cmds, "AlterTableCmd").entries()) {
    if (!computesValues(command)) continue;
    const name = mark("column", [...partsOf(relation), command.name ?? ""]);
    const [was, is] = [old.get(name), wanted.get(name)];
    const keyword = tokens.find((token) => token.start > (ends[at - 1] ?? 0) && isKeyword(token, "using"));
    if (!keyword || was?.kind !== "column" || is?.kind !== "column" || was.type === is.type) return undefined;
    using[is.name] = `${statement.text.slice(keyword.end, ends[at]).trim()}\n`;
  }
  return using;
}

/** The UPDATE with a further condition, which is given the name that the statement knows its table by. */
export function narrowed({ text, tree }: Statement, condition: (table: string) => string): string {
  const relation = bodyOf(tree, "UpdateStmt")?.relation;
  const extra = condition(ident(relation?.alias?.aliasname ?? relation?.relname ?? ""));
  const tokens = outerTokens(text);
  const end = tokens.find((token) => isKeyword(token, "returning"))?.start ?? text.length;
  const where = tokens.find((token) => isKeyword(token, "where"));
  if (!where) return `${text.slice(0, end)}\nWHERE ${extra}`;
  return `${text.slice(0, where.end)} (${text.slice(where.end, end)}\n) AND ${extra}`;
}

/** The statement as SQL that commits nothing. A procedure that does is replaced for as long as the call takes. */
export function uncommitting(statement: Statement, live: ObjectIndex): string[] {
  const code = codeOfBlock(statement);
  const sql =
    code === undefined || withoutCommits(code) === code ? statement.text : `DO ${literal(withoutCommits(code))}`;
  const words = new Set(wordsOf(sql));
  const procedures = live.ofKind("procedure").filter(({ name }) => mentions(words, partsOfName(name).at(-1) ?? ""));
  const replaced = procedures.flatMap(({ definition }) => {
    const body = tokensOf(definition).findLast(({ kind }) => kind === "string");
    const quiet = body?.text.replace(
      /^(\$\w*\$)(.*)\1$/s,
      (_, tag: string, inner: string) => tag + withoutCommits(inner) + tag,
    );
    if (!body || quiet === body.text) return [];
    return { original: definition, quiet: definition.slice(0, body.start) + quiet + definition.slice(body.end) };
  });
  return [...replaced.map(({ quiet }) => quiet), sql, ...replaced.map(({ original }) => original)];
}
