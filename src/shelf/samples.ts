// Tells a table whose rows were edited from one that was emptied and filled again, by the rows themselves. A sample has the
// places of a few rows and short hashes of their cells, so it holds no value.
import * as v from "valibot";
import { inBatches } from "../postgres/batches";
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";

const SAMPLED_ROWS = 8;
const SAMPLED_COLUMNS = 12;

const Column = v.object({ column: v.string(), number: v.number(), type: v.string(), isKey: v.boolean() });
type Column = v.InferOutput<typeof Column>;
const Cells = v.array(v.nullable(v.number()));
type Cells = v.InferOutput<typeof Cells>;

export const NotedTable = v.object({
  oid: v.number(),
  name: v.string(),
  /** TRUNCATE gives a table a new file. So do VACUUM FULL and some ALTERs, which keep its rows. */
  file: v.nullable(v.number()),
  sample: v.optional(
    v.object({
      vacuum: v.string(),
      columns: v.array(Column),
      rows: v.array(v.object({ place: v.string(), key: v.number(), cells: Cells })),
    }),
  ),
});
export type NotedTable = v.InferOutput<typeof NotedTable>;
type Sample = NonNullable<NotedTable["sample"]>;

export interface CurrentTable extends Omit<NotedTable, "sample"> {
  readonly root: number;
  readonly isReadable: boolean;
  /** Only forced row security keeps it from being read, and the role may lift that. */
  readonly isLiftable: boolean;
  /** A VACUUM changes it. After one, new rows may have the places of old ones. */
  readonly vacuum: string;
}

const MAY_SELECT = "has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')";
const TABLES = `
  SELECT c.oid, format('%I.%I', nspname, relname) AS name, pg_relation_filenode(c.oid) AS file,
    coalesce(pg_partition_root(c.oid)::oid, c.oid) AS root, concat_ws(' ', relfrozenxid, reltuples) AS vacuum,
    ${MAY_SELECT} AND NOT row_security_active(c.oid) AS "isReadable",
    relforcerowsecurity AND row_security_active(c.oid) AND ${MAY_SELECT} AND pg_has_role(relowner, 'USAGE') AS "isLiftable"
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND c.oid >= 16384 AND relpersistence <> 't'`;

/** Only types with a binary form, as a text depends on the session's settings. `$2` is the time of a note. */
const COLUMNS = `
  SELECT attrelid AS relation, quote_ident(attname) AS column, attnum AS number, y.typname || atttypmod AS type,
    EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = attrelid AND indisprimary AND attnum = ANY (indkey)) AS "isKey",
    age(a.xmin) <= age($2::xid) AS "isAltered"
  FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type y ON y.oid = atttypid LEFT JOIN pg_catalog.pg_type e ON e.oid = y.typelem
  WHERE attrelid = ANY ($1) AND attnum > 0 AND y.typsend <> 0 AND coalesce(e.typsend <> 0, true) ORDER BY attrelid, attnum`;
type CurrentColumn = Column & { readonly relation: number; readonly isAltered: boolean };

export function currentTables(
  session: Session,
  only?: readonly Pick<NotedTable, "oid" | "name">[],
): Promise<CurrentTable[]> {
  if (!only) return session.rows(TABLES);
  return session.rows(`${TABLES} AND (c.oid = ANY ($1) OR format('%I.%I', nspname, relname) = ANY ($2))`, [
    only.map(({ oid }) => oid),
    only.map(({ name }) => name),
  ]);
}

/** The first eight bytes have the type's OID, which a restored dump changes. */
const bytesOf = ({ column }: Column): string => `substr(pg_catalog.record_send(ROW(t.${column})), 9, 1000)`;
const hashOf = (columns: readonly Column[]): string =>
  `pg_catalog.hashtext(encode(${["''::bytea", ...columns.map(bytesOf)].join(" || ")}, 'hex'))`;
/** Too short to tell a value by. */
const cellsOf = (columns: readonly Column[]): string =>
  `ARRAY[${columns.map((own) => `CASE num_nulls(t.${own.column}) WHEN 0 THEN ${hashOf([own])} & 65535 END`).join()}]::int[]`;

/** A table without a primary key is known by all its columns. */
function keyAmong<T extends Column>(columns: readonly T[]): T[] {
  return columns.some(({ isKey }) => isKey) ? columns.filter(({ isKey }) => isKey) : [...columns];
}

export async function withSamples(session: Session, tables: readonly CurrentTable[]): Promise<NotedTable[]> {
  const readable = tables.filter(({ isReadable }) => isReadable);
  const all = await session.rows<CurrentColumn>(COLUMNS, [readable.map(({ oid }) => oid), null]);
  const columnsOf = (oid: number): Column[] =>
    v.parse(
      v.array(Column),
      all.filter(({ relation }) => relation === oid).filter(({ isKey }, at) => isKey || at < SAMPLED_COLUMNS),
    );
  const queries = readable.map(({ oid, name }) => {
    const columns = columnsOf(oid);
    return `SELECT ${oid}::oid AS oid, coalesce(json_agg(r), '[]') AS rows FROM (SELECT t.ctid::text AS place,
      ${hashOf(keyAmong(columns))} AS key, ${cellsOf(columns)} AS cells FROM ONLY ${name} t LIMIT ${SAMPLED_ROWS}) r`;
  });
  const found = await inBatches<{ oid: number; rows: Sample["rows"] }>(session, queries);
  const rows = new Map(found.map((each) => [each.oid, each.rows]));
  return tables.map(({ oid, name, file, vacuum }) => {
    const own = rows.get(oid);
    return { oid, name, file, sample: own && { vacuum, columns: columnsOf(oid), rows: own } };
  });
}

export interface Pair {
  readonly before: NotedTable;
  readonly now: CurrentTable;
}

export interface Losses {
  readonly lost: readonly Pair[];
  /** They cannot be read, and the catalog does not tell. */
  readonly unknown: readonly Pair[];
}

/** Those that have none of the rows which they had before the transaction `xid`. */
export async function withoutTheirRows(session: Session, pairs: readonly Pair[], xid: string): Promise<Losses> {
  const isOld = `age(t.xmin) > age(${literal(xid)}::xid)`;
  const tests = pairs
    .filter(({ now }) => now.isReadable)
    .map(({ now }) => `SELECT ${now.oid}::oid AS oid WHERE EXISTS (SELECT FROM ONLY ${now.name} t WHERE ${isOld})`);
  const lasting = new Set((await inBatches<{ oid: number }>(session, tests)).map(({ oid }) => oid));
  const lost: Pair[] = [];
  const unknown: Pair[] = [];
  for (const pair of pairs.filter(({ now }) => !lasting.has(now.oid))) {
    const isRewritten = await wasRewritten(session, pair, xid);
    if (isRewritten === undefined) unknown.push(pair);
    else if (!isRewritten) lost.push(pair);
  }
  return { lost, unknown };
}

/** Whether rows that are all newer than `xid` are the old ones all the same, after an UPDATE or an ALTER. Undefined if unknown. */
async function wasRewritten(session: Session, pair: Pair, xid: string): Promise<boolean | undefined> {
  const { before, now } = pair;
  const { sample } = before;
  const hasNewFile = before.file !== now.file;
  const columns = await session.rows<CurrentColumn>(COLUMNS, [[now.oid], xid]);
  if (hasNewFile && !columns.some(({ isAltered }) => isAltered)) return false;
  if (!now.isReadable) return undefined;
  if (sample?.rows.length === 0) return true;
  if (sample?.vacuum === now.vacuum && !hasNewFile) {
    if (await hasUpdatedRow(session, now, sample)) return true;
    // PostgreSQL clears old versions away only from a page that is nearly full.
    if (sample.rows.length < SAMPLED_ROWS) return false;
  }
  const steady = columns.filter(({ isAltered }) => !isAltered);
  const verdict = await hasLikeRows(session, pair, steady);
  if (verdict !== undefined || !hasNewFile) return verdict === true;
  // A column's new type accounts for the new file, whatever has been written since.
  if (sample?.columns.some((old) => columns.some(({ number, type }) => number === old.number && type !== old.type)))
    return true;
  const byAlter = `SELECT FROM ONLY ${now.name} t WHERE t.xmin IN (SELECT xmin FROM pg_catalog.pg_attribute WHERE attrelid = $1) LIMIT 1`;
  return (await session.rows(byAlter, [now.oid])).length > 0;
}

/** A row's old version points to its new one, and `currtid2` follows that. It refuses a place past the table's end. */
async function hasUpdatedRow(session: Session, { name, oid }: CurrentTable, { rows }: Sample): Promise<boolean> {
  const found = await session.rows(
    `SELECT FROM (SELECT place, pg_catalog.currtid2($1, place) AS latest FROM unnest($2::tid[]) place
       WHERE (place::text::point)[0] < pg_catalog.pg_relation_size($3::oid) / current_setting('block_size')::int OFFSET 0) p
     WHERE latest <> place LIMIT 1`,
    [name, rows.map(({ place }) => place), oid],
  );
  return found.length > 0;
}

/** For a table that has come out of a dump, whose columns have other numbers. */
export async function looksAsBefore(session: Session, pair: Pair): Promise<boolean> {
  const columns = await session.rows<CurrentColumn>(COLUMNS, [[pair.now.oid], null]);
  return (await hasLikeRows(session, pair, columns)) === true;
}

/** Whether most sampled rows have their keys' rows, with most cells that set them apart. Undefined where none can be compared. */
async function hasLikeRows(
  session: Session,
  { before, now }: Pair,
  columns: readonly Column[],
): Promise<boolean | undefined> {
  if (!before.sample) return undefined;
  const { rows } = before.sample;
  const isSame = (old: Column, own: Column): boolean =>
    own.type === old.type && (before.oid === now.oid ? own.number === old.number : own.column === old.column);
  const noted = before.sample.columns.map((old, at) => ({ ...old, at, now: columns.find((own) => isSame(old, own)) }));
  const key = keyAmong(noted);
  const isKeyless = !noted.some(({ isKey }) => isKey);
  const isTelling = ({ at }: { at: number }): boolean => {
    const cells = rows.flatMap((row) => row.cells[at] ?? []);
    return cells.length > 0 && new Set(cells).size === cells.length;
  };
  const telling = noted.filter((own) => own.now && (isKeyless || !own.isKey) && isTelling(own));
  if (key.some((own) => !own.now) || telling.length === 0) return undefined;
  const hash = hashOf(key.flatMap((own) => own.now ?? []));
  const found = await session.rows<{ key: number; cells: Cells }>(
    `SELECT ${hash} AS key, ${cellsOf(telling.flatMap((own) => own.now ?? []))} AS cells
     FROM ONLY ${now.name} t WHERE ${hash} = ANY ($1) LIMIT ${rows.length}`,
    [rows.map((row) => row.key)],
  );
  const alike = found.filter((row) => {
    const old = rows.find((own) => own.key === row.key);
    return telling.filter(({ at }, place) => old?.cells[at] === row.cells[place]).length > telling.length / 2;
  });
  return alike.length > found.length / 2;
}
