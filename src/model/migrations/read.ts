import { createHash } from "node:crypto";
import { shownPath } from "../files";
import { codeOfBlock } from "../sql/blocks";
import { parsed } from "../sql/parse";
import { parseScript } from "../sql/script";
import type { Script, Statement } from "../sql/statement";
import { readSqlText } from "../sql/text";
import { nameOf, tokensOf } from "../sql/tokens";
import { bodyOf, stringsOf } from "../sql/tree";
import { EffectReader } from "./effects";
import type { DataStatement, MigrationFacts } from "./facts";
import type { Folder } from "./folder";
import type { MigrationFile, Platform, SqlTool } from "./tool";
import { tracesOf } from "./traces";
import { wordsOf } from "./words";

const SHOWN_LENGTH = 2000;

export interface Migration {
  readonly script: Script;
  readonly facts: MigrationFacts;
}

export async function readMigration(
  tool: SqlTool,
  folder: Folder,
  migration: MigrationFile,
  root: string,
): Promise<Migration> {
  const file = folder.absolute(migration.path);
  const entry = tool.entry(migration, folder);
  const whole = await readSqlText(file);
  const text = tool.up?.(whole) ?? whole;
  const written = await parseScript({ text, file }, root);
  const script = tool.platform ? onPlatform(written, tool.platform, { file, root }) : written;
  const { statements } = script;
  const refusesTransaction =
    tool.refusesTransaction?.(whole, migration, folder) || statements.some(needsOwnTransaction);
  const facts = {
    name: migration.name,
    ...entry,
    file,
    refusesTransaction,
    words: wordsOf(statements.map((statement) => statement.text).join("\n")),
    traces: statements.flatMap(tracesOf),
    data: dataStatementsOf(statements, tool.history?.table),
  };
  return { script, facts };
}

function dataStatementsOf(statements: readonly Statement[], historyTable: string | undefined): DataStatement[] {
  const reader = new EffectReader();
  const seen: string[] = [];
  return statements.flatMap((statement, index) => {
    const effect = reader.effectOf(statement);
    // A squashed migration often lists the ones that it replaces. The history is mended apart from the data.
    if (!effect || effect.writes?.every((written) => written.split(/[:.]/).includes(historyTable ?? ""))) return [];
    const { text, line } = statement;
    const spelling = tokensOf(text).map((token) => nameOf(token) ?? token.text);
    const hash = createHash("sha256").update(spelling.join(" ")).digest("base64url").slice(0, 12);
    seen.push(hash);
    const digest = `${hash}.${seen.filter((other) => other === hash).length}`;
    const shown = text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)} /* and so on */` : text;
    return { ...effect, index, digest, line, shown };
  });
}

function needsOwnTransaction(statement: Statement): boolean {
  const { tree } = statement;
  const commits = tokensOf(codeOfBlock(statement) ?? "").some(
    (token, index, tokens) => nameOf(token) === "commit" && nameOf(tokens[index - 1]) !== "on",
  );
  const isConcurrent = (bodyOf(tree, "IndexStmt") ?? bodyOf(tree, "DropStmt"))?.concurrent;
  return Boolean(commits || isConcurrent || bodyOf(tree, "VacuumStmt")?.is_vacuumcmd);
}

/** Gives a script the platform's search path, and leaves out what only the platform can install. */
function onPlatform(script: Script, platform: Platform, { file, root }: { file: string; root: string }): Script {
  const searchPath = parsed({ text: `SET search_path = ${platform.searchPath}`, file, line: 1, column: 1 });
  const kept = script.statements.filter(({ tree }) => {
    const drop = bodyOf(tree, "DropStmt");
    const dropped = drop?.removeType === "OBJECT_EXTENSION" ? stringsOf(drop.objects)[0] : undefined;
    return !platform.extensions.includes(bodyOf(tree, "CreateExtensionStmt")?.extname ?? dropped ?? "");
  });
  const skipped = kept.length < script.statements.length;
  const notes = skipped ? [`Left the platform's own extensions in ${shownPath(root, file)} to the platform.`] : [];
  return { ...script, statements: [searchPath, ...kept], notes: [...script.notes, ...notes] };
}
