// What the catalog says of tables between two statements. Reading the whole schema that often would take too long.
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { createTimeZoneCast, TIME_ZONE_CAST } from "../postgres/time-zone";
import type { TableShape, TypedField } from "../shelf/fields";
import { WATCHER } from "../shelf/quiet";

export interface Field extends TypedField {
  readonly number: number;
  /** Tells a type from another of its name, and stays through a rename. */
  readonly typeId: string;
  readonly isInherited: boolean;
  readonly isRequired: boolean;
  /** Its default. An identity column's is `nextval`. */
  readonly source: string | null;
}

export interface Table extends TableShape<Field> {
  readonly oid: number;
  /** The OID of the top of its partition tree, or its own. */
  readonly root: number;
  /** Whether it is a parent or a child by INHERITS. */
  readonly inherits: boolean;
  /** Whether triggers or rules act on it. */
  readonly hasCode: boolean;
  /** Its own, or others' that refer to it. */
  readonly hasForeignKeys: boolean;
  readonly forcesPolicies: boolean;
  /** It has never had a row. */
  readonly isBlank: boolean;
  /** Columns that identify a row. None if there are no such. */
  readonly key: readonly string[];
}

const TABLES = `
  SELECT c.oid::bigint, pg_catalog.format('%I.%I', n.nspname, relname) AS name, relkind = 'p' AS "isPartitioned",
    coalesce(pg_catalog.pg_partition_root(c.oid)::oid, c.oid)::bigint AS root,
    relkind = 'r' AND NOT relispartition
      AND EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE c.oid IN (inhrelid, inhparent)) AS inherits,
    relhasrules OR relhastriggers AND EXISTS (SELECT FROM pg_catalog.pg_trigger
      WHERE tgrelid = c.oid AND NOT tgisinternal AND NOT pg_catalog.starts_with(tgname, '${WATCHER}')) AS "hasCode",
    relhastriggers AND EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND tgisinternal) AS "hasForeignKeys",
    relforcerowsecurity AS "forcesPolicies",
    relkind = 'r' AND pg_catalog.pg_relation_size(c.oid) = 0 AND NOT relhassubclass AS "isBlank",
    (SELECT coalesce(json_agg(json_build_object(
        'column', quote_ident(attname), 'number', attnum, 'typeId', atttypid || ' ' || atttypmod,
        'isGenerated', attgenerated <> '', 'isInherited', attinhcount > 0, 'isRequired', attnotnull,
        'source', CASE WHEN attidentity <> '' THEN 'nextval' WHEN atthasdef THEN
          (SELECT pg_get_expr(adbin, adrelid) FROM pg_catalog.pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum)) END,
        'type', json_build_object('name', format_type(atttypid, atttypmod),
          'base', CASE WHEN atttypid < 16384 THEN format_type(atttypid, atttypmod) END)) ORDER BY attnum), '[]')
     FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS fields,
    coalesce((SELECT names FROM pg_catalog.pg_index, LATERAL (
        SELECT array_agg(quote_ident(attname) ORDER BY attnum) AS names, bool_and(attnotnull AND attgenerated = '') AS solid
        FROM pg_catalog.pg_attribute WHERE attrelid = indrelid AND attnum = ANY (indkey[:indnkeyatts - 1])) k
      WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL AND solid
        AND (relkind = 'p' OR NOT relhassubclass)
      ORDER BY indisprimary DESC, indexrelid LIMIT 1), '{}') AS key
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND c.oid >= 16384 AND relpersistence <> 't'`;

/** Planning that query takes far longer than running it, and a function keeps its plan. */
const READER = "pg_temp.lockstep_tables";

/** Runs `work`, in which tables can be read and stored values can be cast. */
export async function withTableReader<T>(session: Session, work: () => Promise<T>): Promise<T> {
  await openTableReader(session);
  const result = await work();
  await closeTableReader(session);
  return result;
}

export async function openTableReader(session: Session): Promise<void> {
  const json = (condition: string): string => `(SELECT json_agg(t ORDER BY oid) FROM (${TABLES} ${condition}) t)`;
  const code = `BEGIN IF $1 IS NULL THEN RETURN ${json("")}; END IF; RETURN ${json("AND c.oid = ANY ($1)")}; END`;
  await session.run(`CREATE FUNCTION ${READER}(oid[]) RETURNS json LANGUAGE plpgsql
    SET search_path = pg_catalog SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS ${literal(code)}`);
  await createTimeZoneCast(session);
}

export async function closeTableReader(session: Session): Promise<void> {
  await session.run(`DROP FUNCTION ${READER}, ${TIME_ZONE_CAST}`);
}

/** The tables with these OIDs, or with these names as the session's search path reads them. Absent: all. */
export async function readTables(session: Session, which?: readonly (string | number)[]): Promise<Table[]> {
  if (which?.length === 0) return [];
  const oids = which?.map((one) => (typeof one === "number" ? `${one}::oid` : `to_regclass(${literal(one)})::oid`));
  const query = `SELECT ${READER}(${oids ? `ARRAY[${oids.join(", ")}]` : "NULL"}) AS tables`;
  return (await session.row<{ tables: Table[] | null }>(query)).tables ?? [];
}

/** The tables that have one of these bare names, in whichever schema. */
export async function readTablesCalled(session: Session, names: readonly string[]): Promise<Table[]> {
  const query = `SELECT ${READER}(ARRAY(SELECT oid FROM pg_catalog.pg_class WHERE relname = ANY ($1::name[]))) AS tables`;
  return (await session.row<{ tables: Table[] | null }>(query, [names])).tables ?? [];
}

export async function readTable(session: Session, which: string | number): Promise<Table | undefined> {
  return (await readTables(session, [which]))[0];
}

/** As `readTable`, for a look, which cannot make the reader. */
export async function lookAtTable(session: Session, which: string | number): Promise<Table | undefined> {
  const oid = typeof which === "number" ? which : `to_regclass(${literal(which)})::oid`;
  const query = `SELECT to_json(t) AS found FROM (${TABLES} AND c.oid = ${oid}) t`;
  return (await session.rows<{ found: Table }>(query))[0]?.found;
}

/** No write lands between reading a table's rows and changing them. Gives the table as it is once that holds. */
export async function holdStill(session: Session, table: Table): Promise<Table> {
  await session.run(`LOCK TABLE ${table.name} IN SHARE ROW EXCLUSIVE MODE`);
  return (table.isBlank && (await readTable(session, table.oid))) || table;
}

/** The table itself, its partitions and its heirs. */
export async function familyOf(session: Session, { oid, name, isPartitioned, inherits }: Table): Promise<string[]> {
  if (!isPartitioned && !inherits) return [name];
  const rows = await session.rows<{ name: string }>(
    `WITH RECURSIVE below(oid) AS (SELECT $1::oid UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = oid)
     SELECT format('%I.%I', nspname, relname) AS name FROM below JOIN pg_class c USING (oid)
       JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', 'p')`,
    [oid],
  );
  return rows.map((row) => row.name);
}
