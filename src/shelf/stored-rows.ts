// Rows of text fields in a file of the store, as COPY writes them. SQL gets them back in blocks, with one `text[]` for
// each field: a write loads the blocks into a temporary table, and a look passes them as parameters.
import { Readable } from "node:stream";
import * as v from "valibot";
import { notePassed } from "../garbage";
import { arrayLiterals, countNulls, inBlocks } from "../postgres/copy-text";
import { literal } from "../postgres/quote";
import { revealedCell } from "../postgres/secrets";
import type { Session } from "../postgres/session";
import { UnreadableFile } from "../store/files";
import { addItem } from "../store/items";
import { putRows } from "../store/rows";
import type { Item } from "../store/state";
import { Store } from "../store/store";

export const Layout = v.object({
  file: v.string(),
  encoding: v.string(),
  rows: v.number(),
  /** How many fields a row has. */
  width: v.number(),
  /** Before compression. */
  bytes: v.number(),
});
export type Layout = v.InferOutput<typeof Layout>;

export interface StoredRows extends Layout {
  /** The id of its item in the store. */
  readonly oid: number;
}

interface Written extends StoredRows {
  /** How many values of each field are not NULL. */
  readonly present: readonly number[];
}

/** Small enough that the server reuses its memory from one block to the next. */
const BLOCK_BYTES = 512 * 1024;
/** A search may read a whole table for each block. */
const SEARCH_BLOCK_BYTES = 16 * BLOCK_BYTES;
const LOADED = "pg_temp.lockstep_stored_rows";

/** Stores `fields`, each SQL for a text, of every row of plain tables. Undefined for no rows. */
export function storeTables(
  session: Session,
  tables: readonly string[],
  fields: readonly string[],
  alias = "",
  use?: Item["use"],
): Promise<Written | undefined> {
  const queries = tables.map((table) => `SELECT ${fields.join(", ")} FROM ONLY ${table} ${alias}`);
  return storeResults(session, queries, fields.length, use);
}

/** Stores the rows of a query that gives one `text[]` of `width` fields a row. */
export function storeQuery(session: Session, query: string, width: number): Promise<Written | undefined> {
  const fields = Array.from({ length: width }, (_, at) => `fields[${at + 1}]`);
  // Without the OFFSET, the array would be built again for each field.
  return storeResults(
    session,
    [`SELECT ${fields.join(", ")} FROM (SELECT * FROM (${query}) q OFFSET 0) q(fields)`],
    width,
  );
}

async function storeResults(
  session: Session,
  queries: readonly string[],
  width: number,
  use?: Item["use"],
): Promise<Written | undefined> {
  const nulls = new Array<number>(width).fill(0);
  const stored = await putRows(session, await Store.of(session).files(), queries, (block) => {
    countNulls(block, nulls);
    return block;
  });
  if (!stored) return undefined;
  const oid = await addItem(session, stored.file, use);
  return { oid, ...stored, encoding: session.encoding, width, present: nulls.map((count) => stored.rows - count) };
}

/** A FROM item with the stored rows, in their order, as the text columns `f0`, `f1` and so on. Only for a write. */
export async function storedRows(session: Session, rows: Layout, alias: string): Promise<string> {
  const blocks = await load(session, rows);
  const arrays = eachField(
    rows,
    (at) => `(SELECT cells FROM ${LOADED} WHERE (file, block, field) = (${literal(rows.file)}, b.n, ${at}))`,
  );
  return `(SELECT ${unnested(arrays)} FROM generate_series(0, ${blocks - 1}) b(n) OFFSET 0) ${alias}`;
}

/** Returns the number of blocks. */
async function load(session: Session, rows: Layout): Promise<number> {
  const { exists } = await session.row<{ exists: boolean }>(`SELECT to_regclass('${LOADED}') IS NOT NULL AS exists`);
  // One table for all, as each table takes locks, and a transaction has only so many.
  if (!exists) {
    await session.run(`
      CREATE TABLE ${LOADED} (file text, block int, field int, cells text[], PRIMARY KEY (file, block, field)) ON COMMIT DROP;
      ALTER TABLE ${LOADED} ALTER cells SET STORAGE EXTERNAL`);
  }
  const count = `SELECT count(*)::int AS blocks FROM ${LOADED} WHERE file = $1 AND field = 0`;
  let { blocks } = await session.row<{ blocks: number }>(count, [rows.file]);
  if (blocks > 0) return blocks;
  // The stream reads ahead, so the next block is made while the server takes this one.
  for await (const values of Readable.from(parametersOf(session, rows, BLOCK_BYTES), { highWaterMark: 1 })) {
    const fields = eachField(rows, (at) => `(${literal(rows.file)}, ${blocks}, ${at}, ${parameter(rows, at)})`);
    await session.rows(`INSERT INTO ${LOADED} VALUES ${fields.join(", ")}`, values);
    blocks++;
    for (const { length } of values) notePassed(length);
  }
  return blocks;
}

/** The results of a query on each block in turn. `query` gets a FROM item as `storedRows` gives it. It writes nothing. */
export async function* queryBlocks<Row extends object>(
  session: Session,
  rows: Layout,
  query: (from: string) => string,
  blockBytes = BLOCK_BYTES,
): AsyncGenerator<Row[]> {
  const sql = query(`(SELECT ${unnested(eachField(rows, (at) => parameter(rows, at)))} OFFSET 0) s`);
  for await (const values of parametersOf(session, rows, blockBytes)) yield await session.rows<Row>(sql, values);
}

/** Whether the query gives a row for any of the stored rows `s`, or their file cannot be read. It writes nothing. */
export async function mayFindAny(session: Session, rows: Layout, query: (from: string) => string): Promise<boolean> {
  try {
    for await (const found of queryBlocks(session, rows, (from) => `${query(from)} LIMIT 1`, SEARCH_BLOCK_BYTES))
      if (found.length > 0) return true;
    return false;
  } catch (error) {
    if (error instanceof UnreadableFile) return true;
    throw error;
  }
}

async function* parametersOf(session: Session, rows: Layout, blockBytes: number): AsyncGenerator<Buffer[]> {
  for await (const block of inBlocks(Store.of(session).read(rows.file), blockBytes))
    yield arrayLiterals(block, rows.width);
}

function parameter({ encoding }: Layout, at: number): string {
  return `pg_catalog.convert_from($${at + 1}, ${literal(encoding)})::text[]`;
}

function unnested(arrays: readonly string[]): string {
  return arrays.map((array, at) => `${revealedCell(`unnest(${array})`)} AS f${at}`).join(", ");
}

function eachField({ width }: Layout, sql: (at: number) => string): string[] {
  return Array.from({ length: width }, (_, at) => sql(at));
}
