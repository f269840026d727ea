import { createHash } from "node:crypto";
import { codeOfBlock } from "../sql/blocks";
import type { Statement } from "../sql/statement";
import { nameOf, tokensOf } from "../sql/tokens";
import { bodyOf } from "../sql/tree";
import { EffectReader } from "./effects";
import type { DataStatement, Effect, Outline } from "./facts";
import { tracesOf } from "./traces";
import { wordsOf } from "./words";

export function outlineOf(digest: string, statements: readonly Statement[], historyTable?: string): Outline {
  const data = effectsOf(statements).flatMap(({ statement, effect, digest }): DataStatement[] =>
    effect && effect.kind !== "support" && !writesTable(effect, historyTable)
      ? [{ ...effect, digest, line: statement.line }]
      : [],
  );
  const words = wordsOf(statements.map(({ text }) => text).join("\n"));
  return { digest, words, traces: statements.flatMap(tracesOf), data };
}

export interface ReadStatement {
  readonly statement: Statement;
  readonly effect?: Effect;
  /** Tells it from the migration's other statements, and stays the same when those are edited. */
  readonly digest: string;
}

export function effectsOf(statements: readonly Statement[]): ReadStatement[] {
  const reader = new EffectReader();
  const occurrences = new Map<string, number>();
  return statements.map((statement) => {
    const hash = digestOfSql(statement.text);
    occurrences.set(hash, (occurrences.get(hash) ?? 0) + 1);
    return { statement, effect: reader.effectOf(statement), digest: `${hash}.${occurrences.get(hash)}` };
  });
}

/** A squashed migration often lists in the history table the ones that it replaces. */
export function writesTable({ writes = [] }: Effect, table: string | undefined): boolean {
  return table !== undefined && writes.some((written) => written.split(/[:.]/).includes(table));
}

export function digestOfSql(sql: string): string {
  const spelling = tokensOf(sql).flatMap((token) => (token.text === ";" ? [] : (nameOf(token) ?? token.text)));
  return createHash("sha256").update(spelling.join(" ")).digest("base64url").slice(0, 12);
}

export function needsOwnTransaction(statement: Statement): boolean {
  const { tree } = statement;
  const code = codeOfBlock(statement) ?? "";
  return withoutCommits(code) !== code || Boolean((bodyOf(tree, "IndexStmt") ?? bodyOf(tree, "DropStmt"))?.concurrent);
}

/** PL/pgSQL commits between batches to keep locks short. Without the commits it leaves the same rows. */
export function withoutCommits(code: string): string {
  const tokens = tokensOf(code);
  return tokens.reduceRight((text, token, index) => {
    const isCommit = token.kind === "word" && nameOf(token) === "commit" && nameOf(tokens[index - 1]) !== "on";
    const end = isCommit ? tokens.slice(index, index + 5).find((next) => next.text === ";") : undefined;
    return end ? `${text.slice(0, token.start)}NULL${text.slice(end.start)}` : text;
  }, code);
}
