// An image is all rows of one table at one moment, in the store. Images with equal rows share one file.
import * as v from "valibot";
import { batchesOf, inBatches } from "../postgres/batches";
import { concealedCell } from "../postgres/secrets";
import type { Session } from "../postgres/session";
import { Layout, storedRows, storeQuery, storeTables } from "../shelf/stored-rows";
import { ValueType } from "../shelf/value-type";
import { Store } from "../store/store";
import { hideImage, quietlyIn } from "./store";
import { readTables, type Field, type Table } from "./tables";
import { arrayOf, cellsOf, ownRows, storedFields } from "../shelf/fields";

/** For example `{ table: "public.fares", key: ["id"], columns: [id, amount], sum: "2 -80131…", rows: { file: "9f86…" } }`. */
export const Image = v.object({
  table: v.string(),
  tableOid: v.number(),
  /** How often the database had been restored from a dump. The OID and the columns' numbers hold only until the next time. */
  restores: v.number(),
  key: v.array(v.string()),
  /** In the order of the file's fields. A `number` of 0 says nothing. */
  columns: v.array(v.object({ column: v.string(), number: v.number(), type: ValueType })),
  /** The number of rows, and a sum over them that no order of rows or columns changes. Empty where it is not known. */
  sum: v.string(),
  /** Absent for no rows. */
  rows: v.optional(v.object({ ...Layout.entries, oid: v.number() })),
});
export type Image = v.InferOutput<typeof Image>;

/** SQL for a cell that an image does not have. NULL is a value like any other. */
export const ABSENT = "E'\\x01lockstep: no cell\\x01'";

const NO_ROWS = "0 0";

const byName = (a: { column: string }, b: { column: string }): number => (a.column < b.column ? -1 : 1);

const shapeOf = (columns: readonly Pick<Field, "column" | "type">[]): string =>
  JSON.stringify(columns.toSorted(byName).map(({ column, type }) => [column, type.name]));

export const countOf = ({ sum }: Image): number => Number(sum.split(" ")[0]);

export const hasShapeOf = (image: Image, table: Table): boolean =>
  shapeOf(image.columns) === shapeOf(storedFields(table));

export const haveSameRows = (a: Image, b: Image): boolean =>
  a.sum !== "" && a.sum === b.sum && shapeOf(a.columns) === shapeOf(b.columns);

/** Whether `all` have an image of a table of that name, with the same rows. */
export const isAmong = (all: readonly Image[], image: Image): boolean =>
  all.some((other) => other.table === image.table && haveSameRows(other, image));

/** No write lands in the tables until the transaction ends. Gives them as they are once that holds. */
export async function holdAllStill(session: Session, tables: readonly Table[]): Promise<Table[]> {
  if (tables.length === 0) return [];
  await session.run(`LOCK TABLE ${tables.map(ownRows).join(", ")} IN SHARE ROW EXCLUSIVE MODE`);
  return readTables(
    session,
    tables.map(({ oid }) => oid),
  );
}

/** Runs `work` with no policy hiding a row of the tables. */
export function seeingRowsOf<T>(session: Session, tables: readonly Table[], work: () => Promise<T>): Promise<T> {
  const [forced, ...others] = tables.filter(({ forcesPolicies }) => forcesPolicies);
  return forced ? quietlyIn(session, forced, () => seeingRowsOf(session, others, work)) : work();
}

/** Images without their rows, which is enough to tell whether a table has changed. */
export async function summariesOf(session: Session, tables: readonly Table[]): Promise<Image[]> {
  const restores = await Store.of(session).restores();
  const filled = tables.filter(({ isBlank }) => !isBlank);
  const sums = new Map<number, string>();
  for (const some of batchesOf(filled)) {
    const rows = await seeingRowsOf(session, some, () =>
      inBatches<{ oid: number; sum: string }>(session, some.map(sumQuery)),
    );
    for (const { oid, sum } of rows) sums.set(oid, sum);
  }
  return tables.map((table) => ({
    table: table.name,
    tableOid: table.oid,
    restores,
    key: [...table.key],
    columns: storedFields(table).map(({ column, number, type }) => ({ column, number, type })),
    sum: sums.get(table.oid) ?? NO_ROWS,
  }));
}

function sumQuery(table: Table): string {
  const columns = storedFields(table)
    .toSorted(byName)
    .map(({ column }) => `t.${column}`);
  const hash = `pg_catalog.hashtextextended(ROW(${columns.join(", ")})::text, 0)`;
  return `SELECT ${table.oid}::oid AS oid, count(*) || ' ' || coalesce(sum(${hash}), 0) AS sum FROM ${ownRows(table)} t`;
}

/** Adds the rows to the summary of a table. They are not read again where one of the `known` images has them. */
export async function withRows(
  session: Session,
  summary: Image,
  table: Table,
  known: readonly Image[] = [],
): Promise<Image> {
  if (summary.sum === NO_ROWS) return summary;
  const twin = known.find((other) => other.rows && haveSameRows(other, summary));
  if (twin) {
    const columns = twin.columns.flatMap(({ column }) => summary.columns.filter((own) => own.column === column));
    return { ...summary, columns, rows: twin.rows };
  }
  // COPY needs a field, even for a table without columns.
  const cells = summary.columns.length > 0 ? cellsOf(storedFields(table)).map(concealedCell) : ["NULL::text"];
  const stored = await seeingRowsOf(session, [table], () =>
    table.isPartitioned
      ? storeQuery(session, `SELECT ${arrayOf(cells)} FROM ${table.name} t`, cells.length)
      : storeTables(session, [table.name], cells, "t"),
  );
  return { ...summary, rows: await hideImage(session, stored, table.name) };
}

export async function takeImages(
  session: Session,
  tables: readonly Table[],
  known: readonly Image[] = [],
): Promise<Image[]> {
  const summaries = await summariesOf(session, tables);
  const images: Image[] = [];
  for (const [at, table] of tables.entries()) {
    const summary = summaries[at];
    if (summary) images.push(await withRows(session, summary, table, known));
  }
  return images;
}

/** A FROM item `s` with the image's rows, as the texts `f0`, `f1` and so on. */
export async function rowsOfImage(session: Session, { rows, columns }: Image): Promise<string> {
  if (rows) return storedRows(session, rows, "s");
  return `(SELECT ${columns.map((_, at) => `NULL::text AS f${at}`).join(", ")} WHERE false) s`;
}
