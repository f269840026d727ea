import { literal } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { withSecretsMasked } from "../../secrets";
import { stepsOf } from "../load/steps";
import { parsed } from "../sql/parse";
import { parseLiveScript, parseScript } from "../sql/script";
import type { Script, SqlText, Statement } from "../sql/statement";
import { decodeSql } from "../sql/text";
import { bodyOf, stringsOf } from "../sql/tree";
import { isAdditive } from "./additive";
import type { MigrationFacts } from "./facts";
import type { Folder, MigrationFile } from "./folder";
import { digestOfSql, needsOwnTransaction, summaryOf } from "./summary";
import type { Sections } from "./sections";
import type { Platform, SqlTool } from "./tool";
import { wordsOf } from "./words";

export interface Migration {
  readonly script: Script;
  readonly facts: MigrationFacts;
}

export async function readMigration(
  tool: SqlTool,
  folder: Folder,
  migration: MigrationFile,
  project: Project,
): Promise<Migration> {
  const { root } = project;
  const file = folder.absolute(migration.path);
  const whole = sqlOf(tool, folder, migration.path, project);
  const text = tool.sections?.(whole, file).up ?? whole;
  const written = await parseScript({ text, file }, root);
  const script = tool.platform ? onPlatform(written, tool.platform, file, () => []) : written;
  const statements = stepsOf(script.statements).map(({ statement }) => statement);
  const settings = (tool.settingsFiles?.(migration, folder) ?? []).map((path) => folder.text(path));
  const refusesTransaction =
    tool.refusesTransaction?.([whole, ...settings].join("\n")) || statements.some(needsOwnTransaction);
  const summary = summaryOf(digestOfSql(text), statements, tool.history?.table);
  const { before = [], after = [] } = tool.around?.(migration, folder, project) ?? {};
  const surrounded = await between(before, script, after, (sql) => parseScript(sql, root));
  const facts = {
    name: migration.name,
    ...tool.entry(migration, folder, project),
    file,
    ...summary,
    words: [
      ...new Set([
        ...summary.words,
        ...wordsOf([...before, ...after].map(({ text }) => withSecretsMasked(text)).join("\n")),
      ]),
    ],
    refusesTransaction,
    isAdditive: surrounded === script && isAdditive(statements),
  };
  return { script: surrounded, facts };
}

function sqlOf(tool: SqlTool, folder: Folder, path: string, project: Project): string {
  return tool.sqlOf?.(path, folder, project) ?? decodeSql(folder.bytes(path), folder.absolute(path));
}

/** One script, so that a setting which is made before the migration holds in it. */
export async function between(
  before: readonly SqlText[],
  script: Script,
  after: readonly SqlText[],
  parse: (sql: SqlText) => Promise<Script>,
): Promise<Script> {
  if (before.length + after.length === 0) return script;
  const scripts = [...(await Promise.all(before.map(parse))), script, ...(await Promise.all(after.map(parse)))];
  return {
    statements: scripts.flatMap(({ statements }) => statements),
    notes: scripts.flatMap(({ notes }) => notes),
    files: scripts.flatMap(({ files }) => files),
  };
}

export function readSections(tool: SqlTool, folder: Folder, migration: MigrationFile, project: Project): Sections {
  const read = (path: string): string => sqlOf(tool, folder, path, project);
  const whole = read(migration.path);
  const { up, down } = tool.sections?.(whole, folder.absolute(migration.path)) ?? { up: whole };
  const apart = tool.downFile?.(migration, folder);
  return { up, down: apart !== undefined && folder.has(apart) ? read(apart) : down?.trim() ? down : undefined };
}

/** A file that the tool runs and does not record. */
export async function readCallback(tool: SqlTool, folder: Folder, path: string, project: Project): Promise<Script> {
  return parseScript({ text: sqlOf(tool, folder, path, project), file: folder.absolute(path) }, project.root);
}

/** A migration's SQL as the live database is to get it. */
export async function liveScriptOf(text: string, file: string, root: string, platform?: Platform): Promise<Script> {
  const script = await parseLiveScript({ text, file }, root);
  if (!platform) return script;
  const whereAvailable = (statement: Statement, extension: string): Statement => {
    const test = `EXISTS (SELECT FROM pg_catalog.pg_available_extensions WHERE name = ${literal(extension)})`;
    return parsed({
      ...statement,
      text: `DO ${literal(`BEGIN IF ${test} THEN EXECUTE ${literal(statement.text)}; END IF; END`)}`,
    });
  };
  return onPlatform(script, platform, file, whereAvailable);
}

/** Gives a script the platform's search path. `instead` replaces each statement on an extension that only the platform has. */
export function onPlatform(
  script: Script,
  platform: Platform,
  file: string,
  instead: (statement: Statement, extension: string) => Statement | [],
): Script {
  const searchPath = parsed({ text: `SET search_path = ${platform.searchPath}`, file, line: 1, column: 1 });
  const statements = script.statements.flatMap((statement) => {
    const drop = bodyOf(statement.tree, "DropStmt");
    const dropped = drop?.removeType === "OBJECT_EXTENSION" ? stringsOf(drop.objects)[0] : undefined;
    const extension = bodyOf(statement.tree, "CreateExtensionStmt")?.extname ?? dropped ?? "";
    return platform.extensions.includes(extension) ? instead(statement, extension) : statement;
  });
  return { ...script, statements: [searchPath, ...statements] };
}
