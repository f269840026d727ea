// Rows of text fields in a large object. They never leave the server. The object is a run of chunks, and a chunk holds
// one `text[]` literal for each field, so that PostgreSQL's own array syntax does the escaping.
import * as v from "valibot";
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { unlink } from "./records";

export const Layout = v.object({
  encoding: v.string(),
  rows: v.number(),
  /** For each chunk, the length in bytes of each field. */
  chunks: v.array(v.array(v.number())),
});

export interface StoredRows extends v.InferOutput<typeof Layout> {
  readonly oid: number;
}

/** Small enough that the server reuses its memory from one chunk to the next. */
const CHUNK_BYTES = 1024 * 1024;
const SMALL_BYTES = 64 * 1024;
/** More than any page holds. A row's position is its page times this, plus its place on the page. */
const ROWS_PER_PAGE = 2048;

/** The server compresses each page of a large object, and its usual method takes longer than the writing. */
const COMPRESS_FAST = `SELECT set_config(name, 'lz4', true) FROM pg_settings
  WHERE name = 'default_toast_compression' AND 'lz4' = ANY (enumvals)`;

interface Written extends StoredRows {
  /** How many values of each field are not NULL. */
  readonly present: readonly number[];
}

/**
 * A query for one row: `rows`, `present`, and each field's array literal as the bytes `f0`, `f1` and so on.
 * Printing an array is three times as slow as joining the values with a rare character and escaping them all at once.
 * The lengths show whether a value held that character, or the one for NULL, and then the array is printed after all.
 */
function literalsOf(fields: readonly string[], range: string, encoding: string): string {
  const each = (sql: (at: number, field: string) => string): string =>
    fields.map((field, at) => sql(at, field)).join(", ");
  const escaped = (joined: string): string => String.raw`replace(replace(${joined}, E'\\', E'\\\\'), '"', E'\\"')`;
  const isTrue = (at: number): string => `octet_length(q${at}) = octet_length(e${at}) + 2 * rows + 2
    AND octet_length(n${at}) = octet_length(q${at}) + rows - present[${at + 1}]`;
  return `
    SELECT rows, present, ${each((at, field) => `convert_to(CASE WHEN ${isTrue(at)} THEN n${at} ELSE (SELECT array_agg(${field})::text FROM ${range}) END, ${literal(encoding)}) AS f${at}`)}
    FROM (SELECT count(*)::int AS rows, ARRAY[${each((at) => `count(v${at})::int`)}] AS present,
            ${each((at) => `${escaped(`string_agg(coalesce(v${at}, chr(30)), chr(31))`)} AS e${at}`)}
          FROM (SELECT ${each((at, field) => `(${field}) COLLATE "C" AS v${at}`)} FROM ${range} OFFSET 0) texts
          HAVING count(*) > 0 OFFSET 0) escaped,
      LATERAL (SELECT ${each((at) => `'{"' || replace(e${at}, chr(31), '","') || '"}' AS q${at}`)} OFFSET 0) quoted,
      LATERAL (SELECT ${each((at) => `CASE present[${at + 1}] WHEN rows THEN q${at} ELSE replace(q${at}, '"' || chr(30) || '"', 'NULL') END AS n${at}`)} OFFSET 0) nulled
    OFFSET 0`;
}

/** Stores `fields`, each SQL for a text, of every row of plain tables. Undefined for no rows. */
export async function storeTables(
  session: Session,
  tables: readonly string[],
  fields: readonly string[],
  alias = "",
): Promise<Written | undefined> {
  const small =
    tables.length === 1 && (await storeSmall(session, `ONLY ${tables.join()} ${alias}`, tables.join(), fields));
  if (small) return small;
  const { oid, encoding } = await session.row<{ oid: number; encoding: string }>(
    "SELECT lo_create(0) AS oid, getdatabaseencoding() AS encoding",
  );
  const chunks: number[][] = [];
  let [rows, offset, present] = [0, 0, fields.map(() => 0)];
  const names = fields.map((_, at) => `f${at}`);
  const tid = (position: number): string => `'(${Math.floor(position / ROWS_PER_PAGE)},${position % ROWS_PER_PAGE})'`;

  async function storeRange(table: string, from: number, to: number): Promise<void> {
    const range = `ONLY ${table} ${alias} WHERE ctid >= ${tid(from)} AND ctid < ${tid(to)}`;
    const { result, refusal } = await attempt(session, () =>
      session.rows<{ rows: number; present: number[]; lengths: number[] }>(`
        SELECT rows, present, ARRAY[${names.map((name) => `length(${name})`).join(", ")}] AS lengths,
          lo_put(${oid}, ${offset}, ${names.join(" || ")})
        FROM (${literalsOf(fields, range, encoding)}) chunk`),
    );
    if (refusal) {
      // One value holds 1 GB at most, and compressed rows can be far larger than their pages say.
      if (!["54000", "XX000"].includes(refusal.code ?? "") || to - from < 2) throw refusal;
      const middle = Math.floor((from + to) / 2);
      await storeRange(table, from, middle);
      return storeRange(table, middle, to);
    }
    for (const chunk of result) {
      chunks.push(chunk.lengths);
      rows += chunk.rows;
      offset += sum(chunk.lengths);
      present = present.map((count, at) => count + (chunk.present[at] ?? 0));
    }
  }

  for (const table of tables) {
    const { pages, bytes } = await session.row<{ pages: number; bytes: number }>(
      `SELECT (pg_relation_size($1) / current_setting('block_size')::int)::int AS pages, pg_table_size($1)::float8 AS bytes`,
      [table],
    );
    const step = Math.ceil((pages * CHUNK_BYTES) / bytes);
    if (bytes > CHUNK_BYTES) await session.run(COMPRESS_FAST);
    for (let page = 0; page < pages; page += step) {
      await storeRange(table, page * ROWS_PER_PAGE, Math.min(pages, page + step) * ROWS_PER_PAGE);
    }
    if (bytes > CHUNK_BYTES) await session.run("SET LOCAL default_toast_compression TO DEFAULT");
  }
  if (rows > 0) return { oid, encoding, rows, chunks, present };
  await unlink(session, oid);
  return undefined;
}

/** In one statement, as the statements cost more than a few rows do. Undefined for a table that is large or empty. */
async function storeSmall(
  session: Session,
  from: string,
  table: string,
  fields: readonly string[],
): Promise<Written | undefined> {
  const each = (sql: (at: number, field: string) => string): string =>
    fields.map((field, at) => sql(at, field)).join(", ");
  const [stored] = await session.rows<Omit<Written, "chunks"> & { lengths: number[] }>(
    `SELECT lo_from_bytea(0, ${fields.map((_, at) => `f${at}`).join(" || ")}) AS oid, getdatabaseencoding() AS encoding, rows, present,
       ARRAY[${each((at) => `length(f${at})`)}] AS lengths
     FROM (SELECT count(*)::int AS rows, ARRAY[${each((at) => `count(v${at})::int`)}] AS present,
             ${each((at) => `convert_to(array_agg(v${at})::text, getdatabaseencoding()) AS f${at}`)}
           FROM (SELECT ${each((at, field) => `${field} AS v${at}`)} FROM ${from}
                 WHERE (SELECT pg_table_size($1) <= ${SMALL_BYTES}) OFFSET 0) texts HAVING count(*) > 0) chunk`,
    [table],
  );
  if (!stored) return undefined;
  const { lengths, ...rest } = stored;
  return { ...rest, chunks: [lengths] };
}

/** Stores the rows of a query that gives one `text[]` of `width` fields a row. */
export async function storeQuery(session: Session, query: string, width: number): Promise<Written | undefined> {
  await session.run("CREATE TEMP TABLE IF NOT EXISTS lockstep_outgoing (fields text[]) ON COMMIT DROP");
  if ((await session.run(`INSERT INTO pg_temp.lockstep_outgoing ${query}`)) === 0) return undefined;
  const fields = Array.from({ length: width }, (_, at) => `fields[${at + 1}]`);
  const written = await storeTables(session, ["pg_temp.lockstep_outgoing"], fields);
  await session.run("TRUNCATE pg_temp.lockstep_outgoing");
  return written;
}

/** A FROM item with the stored rows, in their order, as the text columns `f0`, `f1` and so on. */
export function storedRows({ oid, encoding, chunks }: StoredRows, alias: string): string {
  let offset = 0;
  const places = chunks.map(
    (lengths) => `('{${[offset, ...lengths.map((length) => (offset += length))].join(",")}}'::bigint[])`,
  );
  const fields = (chunks[0] ?? []).map((_, at) => ({
    name: `f${at}`,
    array: `convert_from(lo_get(${oid}, at[${at + 1}], (at[${at + 2}] - at[${at + 1}])::int), ${literal(encoding)})::text[]`,
  }));
  return `(SELECT ${fields.map(({ name, array }) => `unnest(${array}) AS ${name}`).join(", ")}
           FROM (VALUES ${places.join(", ")}) chunk(at) OFFSET 0) ${alias}`;
}

export function sizeOf({ chunks }: Pick<StoredRows, "chunks">): number {
  return sum(chunks.flat());
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
