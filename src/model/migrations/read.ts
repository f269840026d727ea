import { shownPath } from "../files";
import { stepsOf } from "../load/steps";
import { parsed } from "../sql/parse";
import { parseLiveScript, parseScript } from "../sql/script";
import type { Script } from "../sql/statement";
import { decodeSql } from "../sql/text";
import { bodyOf, stringsOf } from "../sql/tree";
import type { MigrationFacts } from "./facts";
import type { Folder } from "./folder";
import { digestOfSql, needsOwnTransaction, outlineOf } from "./outline";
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
  root: string,
): Promise<Migration> {
  const file = folder.absolute(migration.path);
  const whole = decodeSql(folder.bytes(migration.path), file);
  const text = tool.sections?.(whole).up ?? whole;
  const written = await parseScript({ text, file }, root);
  const script = tool.platform ? onPlatform(written, tool.platform, { file, root }) : written;
  const statements = stepsOf(script.statements).map(({ statement }) => statement);
  const settings = (tool.settingsFiles?.(migration, folder) ?? []).map((path) => folder.text(path));
  const refusesTransaction =
    tool.refusesTransaction?.([whole, ...settings].join("\n")) || statements.some(needsOwnTransaction);
  const outline = outlineOf(digestOfSql(text), statements, tool.history?.table);
  const facts = { name: migration.name, ...tool.entry(migration, folder), file, ...outline, refusesTransaction };
  return { script, facts };
}

export function readSections(tool: SqlTool, folder: Folder, migration: MigrationFile): Sections {
  const read = (path: string): string => decodeSql(folder.bytes(path), folder.absolute(path));
  const whole = read(migration.path);
  const { up, down } = tool.sections?.(whole) ?? { up: whole };
  const apart = tool.downFile?.(migration);
  return { up, down: apart !== undefined && folder.has(apart) ? read(apart) : down?.trim() ? down : undefined };
}

/** A migration's SQL as the live database is to get it. */
export async function liveScriptOf(text: string, file: string, root: string, platform?: Platform): Promise<Script> {
  const script = await parseLiveScript({ text, file }, root);
  return platform ? onPlatform(script, platform, { file, root }) : script;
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
