// PostgreSQL numbers a table's columns up to 1,600, and never gives the number of a dropped column to another.
import { codeOf, NothingChanged, UserError } from "../errors";
import type { Actions } from "../plan/actions";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { COLUMN_LIMIT } from "../schema/kinds/column";
import type { Table } from "../schema/tables";
import { columnsOf } from "../shelf/tables";

const TOO_MANY_COLUMNS = "54011";

export const HOW_TO_RENEW = "Remove that obstacle, or restore the database from its own pg_dump.";

/** How many columns the table can still get. */
export function freeNumbersOf(table: Table): number {
  return COLUMN_LIMIT - table.usedColumnSlots;
}

/** The columns that `target` adds to the table. */
export function countOfNewColumns(table: Table, live: ObjectIndex, target: ObjectIndex): number {
  return columnsOf(table.name, target).filter(({ id }) => !live.has(id)).length;
}

/** The tables that have no room for the columns which a plan adds. The plan makes those anew. */
export function exhaustedTables({ live, target }: Actions): Table[] {
  return live.ofKind("table").filter((table) => countOfNewColumns(table, live, target) > freeNumbersOf(table));
}

export function outOfNumbers(table: string, obstacle: string): UserError {
  return new NothingChanged(
    "cannot-apply",
    `The table ${shortName(table)} has run out of PostgreSQL's 1,600 column numbers, as dropped columns keep theirs, ` +
      `and it cannot be made anew: ${obstacle}.`,
    { cure: HOW_TO_RENEW },
  );
}

/** The refusal for a migration that met the limit. PostgreSQL does not name the table, so it is the fullest of the `worn`. */
export function ranOutOfNumbers(
  error: unknown,
  worn: ReadonlyMap<string, string>,
  live: ObjectIndex,
): UserError | undefined {
  if (codeOf(error instanceof UserError ? error.cause : error) !== TOO_MANY_COLUMNS) return undefined;
  const usedBy = (name: string): number => live.find("table", name)?.usedColumnSlots ?? 0;
  const [fullest] = [...worn].sort(([a], [b]) => usedBy(b) - usedBy(a));
  return fullest && outOfNumbers(...fullest);
}

/** What a new table would lose although no comparison of schemas shows it. Each query has rows if it holds for `$1`. */
const OBSTACLES: Readonly<Record<string, string>> = {
  "it, or something that uses it, has a security label": `
    WITH RECURSIVE users(catalog, object) AS (
      SELECT 'pg_class'::regclass::oid, $1
      UNION SELECT CASE WHEN ev_class IS NULL THEN classid ELSE 'pg_class'::regclass END, coalesce(ev_class, objid)
      FROM users JOIN pg_depend ON (refclassid, refobjid) = (catalog, object)
        LEFT JOIN pg_rewrite r ON (classid, objid) = (r.tableoid, r.oid))
    SELECT FROM users JOIN pg_seclabel ON (classoid, objoid) = (catalog, object)`,
  "a subscription writes to it": "SELECT FROM pg_subscription_rel WHERE srrelid = $1",
  "a subscriber would get its rows a second time": `
    SELECT FROM pg_replication_slots, pg_publication_tables
    WHERE database = current_database() AND plugin = 'pgoutput' AND NOT temporary
      AND format('%I.%I', schemaname, tablename)::regclass IN (SELECT $1 UNION SELECT pg_partition_ancestors($1))`,
  "a publication of all tables leaves it out":
    "SELECT FROM pg_publication_rel r WHERE prrelid = $1 AND to_jsonb(r) ->> 'prexcept' = 'true'",
  "TimescaleDB and Citus keep their own records of tables":
    "SELECT FROM pg_extension WHERE extname IN ('timescaledb', 'citus')",
};

/** Columns whose values are tables, by OID. */
const COLUMNS_OF_TABLES = `
  SELECT attrelid::regclass::text AS "table", quote_ident(attname) AS "column"
  FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
  WHERE atttypid = 'regclass'::regtype AND relkind = 'r' AND relpersistence <> 't' AND c.oid >= 16384 AND c.oid <> $1::regclass
    AND has_schema_privilege(relnamespace, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') AND NOT row_security_active(c.oid)`;

/** Why the table must not be dropped and made again. Undefined where nothing is known against that. */
export async function obstacleToRenewal(session: Session, table: string): Promise<string | undefined> {
  const tests = Object.values(OBSTACLES).map(
    (query) => `EXISTS (${query.replaceAll("$1", () => "$1::regclass::oid")})`,
  );
  const { found } = await session.row<{ found: boolean[] }>(`SELECT ARRAY[${tests.join(", ")}] AS found`, [table]);
  const obstacle = Object.keys(OBSTACLES).find((_, at) => found[at]);
  if (obstacle) return obstacle;
  for (const holder of await session.rows<{ table: string; column: string }>(COLUMNS_OF_TABLES, [table])) {
    const query = `SELECT FROM ONLY ${holder.table} t WHERE t.${holder.column} = $1::regclass LIMIT 1`;
    const rows = await session.rows(query, [table]);
    if (rows.length > 0) return `the column ${shortName(holder.table)}.${holder.column} refers to it by its OID`;
  }
  return undefined;
}
