import { join, posix } from "node:path";
import { Folder } from "../model/migrations/folder";
import type { SqlTool } from "../model/migrations/tool";
import { isUndoWord } from "../model/migrations/undo-files";
import { SQL_TOOLS } from "../tools";
import { numbered } from "../tools/numbered";

const OTHER_DATABASE =
  /(^|[/_-])(mysql|mariadb|sqlite3?|h2|hsqldb|clickhouse|mssql|sqlserver|oracle|cassandra)([/_-]|$)/i;
const NOT_THE_SCHEMA = /(^|\/)(tests?|__tests__|testdata|fixtures?|seeds?|examples?|target|build|dist|vendor)(\/|$)/i;
const NAMES_DIALECT = ["migration_lock.toml", "meta/_journal.json"];

/** The folders among a workspace's `files` that hold this tool's migrations for PostgreSQL. */
export function discoverFolders(tool: SqlTool, root: string, files: readonly string[]): string[] {
  const homes = files.filter((file) => file.endsWith(".sql")).map(homeOf);
  return (
    [...new Set(homes)]
      .filter((home) => home !== "." && !OTHER_DATABASE.test(home) && !NOT_THE_SCHEMA.test(home))
      .filter((home) => !isUndoWord(posix.basename(home)))
      // Numbers alone are too little to go by: seeds and reports are numbered too.
      .filter((home) => tool !== numbered || /(^|\/)migrat\w*(\/|$)/i.test(home))
      .map((home) => {
        const inside = files.filter((file) => file.startsWith(`${home}/`)).map((file) => file.slice(home.length + 1));
        return new Folder(join(root, home), inside);
      })
      .filter((folder) => SQL_TOOLS.find((other) => other.recognises(folder)) === tool && isForPostgres(folder))
      .map(({ path }) => path)
  );
}

/** The folder that a file would be a migration of. */
function homeOf(file: string): string {
  const folder = posix.dirname(file);
  if (/\/(migration|up|down)\.sql$/.test(file)) return posix.dirname(folder);
  // Flyway reads its location with all the folders below, except that each kind of database has a location of its own.
  const isFlyway = /\/[VR][\d._]*__[^/]*$/.test(file) && !OTHER_DATABASE.test(folder);
  return (isFlyway && /^.*\bmigrations?(\/postgres(ql)?)?(?=\/|$)/i.exec(folder)?.[0]) || folder;
}

function isForPostgres(folder: Folder): boolean {
  const texts = NAMES_DIALECT.filter((file) => folder.has(file)).map((file) => folder.text(file));
  return !texts.some((text) => /(provider\s*=|"dialect":)\s*"(?!postgres|pg)/.test(text));
}
