// How large the tables are, which says whether an automatic snapshot is due and what it leaves out. Opening a thousand
// tables takes longer than an idle apply, so this opens as few as it can.
import type { Session } from "../postgres/session";

export interface Sized {
  readonly name: string;
  /** On disk. */
  readonly bytes: number;
}

/** Below this, a table's maps and its TOAST index are not counted. */
const SMALL_BYTES = 64 * 1024;

const opening = (oid: string): string => `pg_catalog.pg_relation_size(${oid})`;

/** It needs no lock either. Other storage than PostgreSQL's own may have no such file. */
const byFile = (
  oid: string,
): string => `coalesce(CASE WHEN relam = (SELECT oid FROM pg_catalog.pg_am WHERE amname = 'heap')
  THEN (pg_catalog.pg_stat_file(pg_catalog.pg_relation_filepath(${oid}), true)).size END, ${opening(oid)})`;

/** Those that have ever had a row. */
export async function filledTables(session: Session): Promise<Sized[]> {
  const { seesFiles } = await session.row<{ seesFiles: boolean }>(
    `SELECT current_setting('is_superuser')::boolean AS "seesFiles"`,
  );
  const sizeOf = seesFiles ? byFile : opening;
  return session.rows(`
    WITH own AS MATERIALIZED (SELECT oid, relname, relnamespace, relam, reltoastrelid FROM pg_catalog.pg_class
        WHERE relkind = 'r' AND oid >= 16384 AND relpersistence <> 't'),
      sized AS MATERIALIZED (SELECT *, ${sizeOf("own.oid")} AS heap FROM own),
      filled AS MATERIALIZED (SELECT *, heap + CASE reltoastrelid WHEN 0 THEN 0 ELSE coalesce(${sizeOf("reltoastrelid")}, 0) END AS bytes
        FROM sized WHERE heap > 0)
    SELECT format('%I.%I', nspname, relname) AS name,
      CASE WHEN bytes < ${SMALL_BYTES} THEN bytes ELSE coalesce(pg_catalog.pg_table_size(filled.oid), bytes) END::float8 AS bytes
    FROM filled JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace ORDER BY 1`);
}
