import { literal } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { stepsOf } from "../load/steps";
import { parsed } from "../sql/parse";
import { parseLiveScript, parseScript } from "../sql/script";
import type { Script, Statement } from "../sql/statement";
import { decodeSql } from "../sql/text";
import { bodyOf, stringsOf } from "../sql/tree";
import type { MigrationFacts } from "./facts";
import type { Folder } from "./folder";
import { digestOfSql, needsOwnTransaction, outlineOf } from "./outline";
import { filledIn } from "./placeholders";
import type { Sections } from "./sections";
import type { MigrationFile, Platform, SqlTool } from "./tool";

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
  const whole = decodeSql(folder.bytes(migration.path), file);
  const text = filledIn(tool.sections?.(whole, file).up ?? whole, tool.placeholders?.(project), file);
  const written = await parseScript({ text, file }, root);
  const script = tool.platform ? onPlatform(written, tool.platform, file, () => []) : written;
  const statements = stepsOf(script.statements).map(({ statement }) => statement);
  const settings = (tool.settingsFiles?.(migration, folder) ?? []).map((path) => folder.text(path));
  const refusesTransaction =
    tool.refusesTransaction?.([whole, ...settings].join("\n")) || statements.some(needsOwnTransaction);
  const outline = outlineOf(digestOfSql(text), statements, tool.history?.table);
  const facts = {
    name: migration.name,
    ...tool.entry(migration, folder, project),
    file,
    ...outline,
    refusesTransaction,
  };
  return { script, facts };
}

export function readSections(tool: SqlTool, folder: Folder, migration: MigrationFile, project: Project): Sections {
  const placeholders = tool.placeholders?.(project);
  const read = (path: string): string =>
    filledIn(decodeSql(folder.bytes(path), folder.absolute(path)), placeholders, folder.absolute(path));
  const whole = read(migration.path);
  const { up, down } = tool.sections?.(whole, folder.absolute(migration.path)) ?? { up: whole };
  const apart = tool.downFile?.(migration);
  return { up, down: apart !== undefined && folder.has(apart) ? read(apart) : down?.trim() ? down : undefined };
}

/** A file that the tool runs and does not record. */
export async function readCallback(tool: SqlTool, folder: Folder, path: string, project: Project): Promise<Script> {
  const file = folder.absolute(path);
  const text = filledIn(decodeSql(folder.bytes(path), file), tool.placeholders?.(project), file);
  return parseScript({ text, file }, project.root);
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
function onPlatform(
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
