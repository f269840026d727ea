import { createHash } from "node:crypto";
import { withSecretsMasked } from "../../secrets";
import { codeOfBlock } from "../sql/blocks";
import type { Statement } from "../sql/statement";
import { nameOf, tokensOf } from "../sql/tokens";
import { bodyOf } from "../sql/tree";
import { RowEffectReader } from "./row-effects";
import type { DataStatement, RowEffect, Summary } from "./facts";
import { schemaEffectsOf } from "./schema-effects";
import { wordsOf } from "./words";

export function summaryOf(digest: string, statements: readonly Statement[], historyTable?: string): Summary {
  const data = rowEffectsOf(statements).flatMap(({ statement, effect, digest }): DataStatement[] =>
    effect && effect.kind !== "support" && !writesTable(effect, historyTable)
      ? [{ ...effect, digest, line: statement.line }]
      : [],
  );
  const words = wordsOf(withSecretsMasked(statements.map(({ text }) => text).join("\n")));
  return { digest, words, effects: statements.flatMap(schemaEffectsOf), data };
}

export interface ReadStatement {
  readonly statement: Statement;
  readonly effect?: RowEffect;
  /** Tells it from the migration's other statements, and stays the same when those are edited. */
  readonly digest: string;
}

export function rowEffectsOf(statements: readonly Statement[]): ReadStatement[] {
  const reader = new RowEffectReader();
  const occurrences = new Map<string, number>();
  return statements.map((statement) => {
    const hash = digestOfSql(statement.text);
    occurrences.set(hash, (occurrences.get(hash) ?? 0) + 1);
    return { statement, effect: reader.effectOf(statement), digest: `${hash}.${occurrences.get(hash)}` };
  });
}

/** A squashed migration often lists in the history table the ones that it replaces. */
export function writesTable({ writes = [] }: RowEffect, table: string | undefined): boolean {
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
