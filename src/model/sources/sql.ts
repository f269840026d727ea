import { statSync } from "node:fs";
import { basename, dirname, join, posix } from "node:path";
import { UserError } from "../../errors";
import { portablePath } from "../../paths";
import { captured, filesBelow, isFolder, modelPath, shownPath } from "../files";
import { MAX_MODEL_BYTES, tooLarge } from "../limits";
import type { Loader } from "../loader";
import { refuseOtherToolsFile } from "../migrations/other-tools";
import { hasUpWord, MARKED_AS_UNDO, undoFilesOf } from "../migrations/undo-files";
import { refuseUndoSection } from "../migrations/undo-sections";
import type { ModelSource } from "../source";
import { readSqlText } from "../sql/text";

const SQL_FILE = /\.(sql|psql|pgsql|ddl)$/i;
const OTHER_LANGUAGE = /\.([cm]?[jt]s|json|rb|py|cs|ya?ml|xml)$/;
const DUMP = /(^|\/)((pgsql-)?schema|structure)\.(sql|psql|pgsql)$/i;
const NOT_A_SCHEMA = /(^|\/)(migrations?|supabase|mysql|sqlite3?|mssql|oracle|clickhouse)\//i;
const SCHEMA_FOLDER = /^((?:(?:.*\/)?(?:db|database|sql|postgres|postgresql)\/)?schemas?)\/.*\.sql$/i;

/** A file of SQL, or a folder of such files. */
export const sql: ModelSource = {
  kind: "sql",

  async recognises(path) {
    return !OTHER_LANGUAGE.test(path);
  },

  async discover(root, files) {
    // What Supabase declares is read on its platform, by its own source.
    const folders = new Set(
      files.flatMap((file) => SCHEMA_FOLDER.exec(file)?.[1] ?? []).filter((folder) => !/(^|\/)supabase\//.test(folder)),
    );
    const dumps = files.filter((file) => DUMP.test(file) && !NOT_A_SCHEMA.test(file));
    // A file that lies beside a folder of that name, or in it, most likely includes the rest.
    const alone = [...folders].filter((folder) => !dumps.some((dump) => dump.startsWith(folder)));
    return [...dumps, ...alone].map((path) => {
      const railsMigrations = posix.join(posix.dirname(path), "migrate");
      const isRails = files.some((file) => file.startsWith(`${railsMigrations}/`) && file.endsWith(".rb"));
      const migrations = isRails && { migrations: { tool: "rails", path: join(root, railsMigrations) } };
      return { kind: "sql", path: join(root, path), ...migrations };
    });
  },

  pairsWith: (tool) => tool !== "supabase",

  async recipe(project) {
    const path = modelPath(project);
    const label = shownPath(project.root, path);
    const files = isFolder(path) ? filesBelow(path, SQL_FILE) : [path];
    if (files.length === 0) {
      throw new UserError("no-model", `The model folder ${label} has no SQL files.`, {
        cure: "Name the folder that has them. For a schema with nothing in it, add an empty .sql file.",
      });
    }
    return {
      label,
      inputs: files,
      unread: laterMigrations(path),
      load: (loader) =>
        isFolder(path) ? loadFolder(loader, path, files, project.root) : loadFile(loader, path, project.root),
    };
  },
};

async function loadFile(loader: Loader, file: string, root: string): Promise<void> {
  refuseWayBack(await readSqlText(file), file);
  await loader.runFile(file, root);
}

async function loadFolder(loader: Loader, folder: string, all: readonly string[], root: string): Promise<void> {
  const { parseScript } = await import("../sql/script");
  if (all.reduce((sum, file) => sum + sizeOf(file), 0) > MAX_MODEL_BYTES) throw tooLarge("The model");
  const twins = undoFilesOf(all.map((file) => portablePath(folder, file)));
  const forwardOf = new Map([...twins].map(([forward, undo]) => [join(folder, undo), forward]));
  const files: string[] = [];
  const scripts = [];
  for (const file of all) {
    const text = await readSqlText(file);
    const forward = forwardOf.get(file);
    // reverse_payment.sql beside payment.sql makes a function, and undoes nothing.
    const isUndo = forward !== undefined && (hasUpWord(forward) || !/\bcreate\b/i.test(text));
    if (isUndo || MARKED_AS_UNDO.test(file)) {
      loader.note("Files that hold the way back of a migration are no part of the model.");
      continue;
    }
    refuseWayBack(text, file);
    files.push(file);
    scripts.push(await parseScript({ text, file }, root));
  }
  // A file that another one includes runs there, and not a second time by itself.
  const included = new Set(scripts.flatMap((script) => script.files.slice(1)));
  await loader.run(
    scripts.filter((_, index) => !included.has(files[index] ?? "")),
    { order: "any" },
  );
}

/** Whatever is named as the model and belongs to no known tool comes here, other tools' migrations too. */
function refuseWayBack(text: string, file: string): void {
  refuseOtherToolsFile(text, file);
  refuseUndoSection(text, file, "schema");
}

/** Laravel's dump is only where its migrations start from. */
function laterMigrations(dump: string): string[] {
  const folder = join(/\.sql$/.test(dump) ? dirname(dump) : dump, "..", "migrations");
  if (basename(dirname(folder)) !== "database" || !isFolder(folder)) return [];
  const dumps = isFolder(dump) ? filesBelow(dump, SQL_FILE) : [dump];
  const dumped = new Set(dumps.flatMap((file) => captured(file, /\b(\d{4}_\d\d_\d\d_\d{6}_\w+)/g)));
  return filesBelow(folder, /\.php$/)
    .map((file) => basename(file))
    .filter((name) => !dumped.has(basename(name, ".php")));
}

function sizeOf(file: string): number {
  return statSync(file, { throwIfNoEntry: false })?.size ?? 0;
}
