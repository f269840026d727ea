import { shownPath } from "../files";
import { stepsOf } from "../load/steps";
import { parsed } from "../sql/parse";
import { parseScript } from "../sql/script";
import type { Script } from "../sql/statement";
import { readSqlText } from "../sql/text";
import { bodyOf, stringsOf } from "../sql/tree";
import { contentsOf } from "./contents";
import type { MigrationFacts } from "./facts";
import type { Folder } from "./folder";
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
  const entry = tool.entry(migration, folder);
  const whole = await readSqlText(file);
  const text = tool.up?.(whole) ?? whole;
  const written = await parseScript({ text, file }, root);
  const script = tool.platform ? onPlatform(written, tool.platform, { file, root }) : written;
  const contents = contentsOf(stepsOf(script.statements), { historyTable: tool.history?.table });
  const settings = (tool.settingsFiles?.(migration, folder) ?? []).map((path) => folder.text(path));
  const refusesTransaction = tool.refusesTransaction?.([whole, ...settings].join("\n")) || contents.refusesTransaction;
  return { script, facts: { name: migration.name, ...entry, file, ...contents, refusesTransaction } };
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
