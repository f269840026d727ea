import { captured, filesBelow, isFolder } from "../model/files";

const FILES_SAMPLED = 5;
/** What ClickHouse, MySQL, SQLite and SQL Server write, and PostgreSQL would refuse. Comments and strings do not count. */
const OTHER_ENGINE =
  /--.*|'[^']*'|\/\*[^]*?\*\/|(\)\s*ENGINE\s*=?\s*\w|\bAUTO_?INCREMENT\b|\bCREATE TABLE (?:IF NOT EXISTS )?(?:`|\[)|\bON CLUSTER\b|\bWITHOUT ROWID\b|\bIDENTITY\(\d+, ?\d+\))/gi;

/** Whether a file of SQL, or the first files of a folder, are written for another database engine. */
export function isForAnotherEngine(path: string): boolean {
  const files = isFolder(path)
    ? filesBelow(path, /\.sql$/i).slice(0, FILES_SAMPLED)
    : /\.sql$/i.test(path)
      ? [path]
      : [];
  return files.some((file) => captured(file, OTHER_ENGINE).length > 0);
}
