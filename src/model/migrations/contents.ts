import { createHash } from "node:crypto";
import type { Step } from "../load/steps";
import { codeOfBlock } from "../sql/blocks";
import type { Statement } from "../sql/statement";
import { nameOf, tokensOf } from "../sql/tokens";
import { bodyOf } from "../sql/tree";
import { EffectReader } from "./effects";
import type { DataStatement, MigrationFacts } from "./facts";
import { tracesOf } from "./traces";
import { wordsOf } from "./words";

const SHOWN_LENGTH = 2000;

type Contents = Pick<MigrationFacts, "refusesTransaction" | "words" | "traces" | "data">;

interface Options {
  /** A squashed migration often lists in it the ones that it replaces. The history is mended apart from the data. */
  readonly historyTable?: string;
  readonly ignoresStrings?: boolean;
}

/** What the statements of one migration say about it. */
export function contentsOf(steps: readonly Step[], options: Options): Contents {
  const statements = steps.map(({ statement }) => statement);
  return {
    refusesTransaction: statements.some(needsOwnTransaction),
    words: wordsOf(statements.map(({ text }) => text).join("\n")),
    traces: statements.flatMap(tracesOf),
    data: dataStatementsOf(statements, options),
  };
}

function dataStatementsOf(
  statements: readonly Statement[],
  { historyTable = "", ignoresStrings }: Options,
): DataStatement[] {
  const reader = new EffectReader();
  const occurrences = new Map<string, number>();
  return statements.flatMap((statement, index) => {
    const effect = reader.effectOf(statement);
    if (!effect || effect.writes?.some((written) => written.split(/[:.]/).includes(historyTable))) return [];
    const { text, line } = statement;
    const isIgnored = (kind: string): boolean =>
      kind === "string" && ignoresStrings === true && effect.kind !== "program";
    const spelling = tokensOf(text).map((token) => (isIgnored(token.kind) ? "" : (nameOf(token) ?? token.text)));
    const hash = createHash("sha256").update(spelling.join(" ")).digest("base64url").slice(0, 12);
    occurrences.set(hash, (occurrences.get(hash) ?? 0) + 1);
    const shown = text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)} /* and so on */` : text;
    return { ...effect, index, digest: `${hash}.${occurrences.get(hash)}`, line, shown };
  });
}

function needsOwnTransaction(statement: Statement): boolean {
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
