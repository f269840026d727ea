// A history row keeps its `xmin` until something writes it again. So as long as that is the same, the tool has not rolled
// its migration back and run it anew.
import { keyOf, READ_ROW, withUsualNames } from "../../model/migrations/history-tables";
import type { Row } from "../../model/migrations/row";
import type { Session } from "../../postgres/session";
import type { History } from "../history/read";

export interface RowVersions {
  /** A reset or a restored dump gives the table another OID. A copy from a template has the same. */
  readonly tableOid: number;
  readonly databaseOid: number;
  /** The version of the migration's own row. */
  own(key: string): string | undefined;
  /** That version, or for a migration that a later one's row stands for, that of the whole table. */
  of(key: string): string;
}

const OF_TABLE = "table:";

const OIDS = `SELECT c.oid AS "tableOid", d.oid AS "databaseOid" FROM pg_catalog.pg_class c, pg_catalog.pg_database d
  WHERE c.oid = pg_catalog.to_regclass($1) AND relkind IN ('r', 'p') AND datname = pg_catalog.current_database()`;

/** Undefined where there is no table yet, or a view, whose rows have no versions. */
export async function readRowVersions(session: Session, { table, format }: History): Promise<RowVersions | undefined> {
  const [oids] = await session.rows<{ tableOid: number; databaseOid: number }>(OIDS, [table]);
  if (!oids) return undefined;
  const rows = await session.rows<{ row: Row; version: string }>(
    `SELECT ${READ_ROW} AS row, t.xmin::text AS version FROM ${table} t ORDER BY t.xmin::text::bigint`,
  );
  const versions = new Map(rows.map(({ row, version }) => [keyOf(format, withUsualNames(format, row)), version]));
  const ofTable = `${OF_TABLE}${rows.length}:${rows.at(-1)?.version}`;
  return { ...oids, own: (key) => versions.get(key), of: (key) => versions.get(key) ?? ofTable };
}

export const isOfOwnRow = (version: string): boolean => !version.startsWith(OF_TABLE);
