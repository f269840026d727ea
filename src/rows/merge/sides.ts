// The sides of one table in a merge, and the temporary tables in which their rows meet.
import type { Session } from "../../postgres/session";
import type { ValuesEntry } from "../../shelf/entry";
import { ABSENT, rowsOfImage, seeingRowsOf, type Image } from "../image";
import { cellFor, hasSameKey, indexOfField, type Placed } from "../places";
import type { Field, Table } from "../tables";
import { arrayOf, cellsOf, ownRows, storedFields } from "../../shelf/fields";

/** The three sides. Their rows are in the terms of the migrations' end. */
export type Side = "left" | "old" | "new";

/** What other migrations have done to a table since it was handed on. */
export interface Rewrites {
  /** In their order: the old and the new values of a column, under the table's key. */
  readonly updates: readonly ValuesEntry[];
  /** The columns that one has written in rows which are not known, each with that migration's name. */
  readonly doubted: ReadonlyMap<string, string>;
}

/** The table itself holds the new side: what the new migrations have made of today's rows. */
export interface Sides extends Rewrites {
  readonly table: Table;
  /** The rows as they were left. */
  readonly left: Placed;
  /** What the old migrations make of the handed rows. Absent where that is the new side. */
  readonly old?: Placed;
  /** The rows as they were handed on, and as they were before this run. Absent for a table that the migrations make. */
  readonly handed?: Placed;
  readonly today?: Placed;
  /** Where the key was replaced: for each side, a query for each `key` and the `origin`, which is the key it had before. */
  readonly origins: Partial<Record<Side, () => Promise<string>>>;
  /** What the old migrations made when they really ran. Present where they cannot run again, and the new ones stand in. */
  readonly results?: Placed;
  /** Rows that only the left side has are not to come back from it. */
  readonly withholdsRows: boolean;
  /** The table's columns in which the user's own work is not to come back. */
  readonly held: readonly string[];
}

/** The rows of the table that is being merged. `mate` is the row that it has just been paired with. */
export const ROWS = "pg_temp.lockstep_sides";
/**
 * One row for each row that the sides do not agree on, with its cells on each side, and those that it has in the table (`raw`).
 * `left_own`, `old_own` and `raw` are as they were before references were given the parents' final keys.
 * `migrated` is the handed row after other migrations' updates. `unsure` are the places that `correctStandIn` could not decide.
 * `is_marked` holds a costly test of the row, so that a query with a term for each column need not repeat that.
 */
export const MERGED = "pg_temp.lockstep_merged";

const DISPUTED = "pg_temp.lockstep_disputed";

export async function openSides(session: Session): Promise<void> {
  await session.run(`
    CREATE TABLE ${ROWS} (id bigint GENERATED ALWAYS AS IDENTITY, side text, cells text[], own text[], part oid, place tid,
      origin text, is_base boolean DEFAULT false, mate bigint, grp bigint);
    CREATE TABLE ${MERGED} (relation oid, id bigint, lft text[], old text[], new text[], handed text[], today text[],
      left_own text[], old_own text[], raw text[], part oid, place tid, origin text, final text[], stays boolean,
      migrated text[], unsure int[], is_marked boolean DEFAULT false)`);
}

export async function closeSides(session: Session): Promise<void> {
  await session.run(`DROP TABLE ${ROWS}, ${MERGED}`);
}

/** Where a column's cell is in a row's cells. */
export const cellAt = (table: Table, column: string): number =>
  storedFields(table).findIndex((field) => field.column === column) + 1;

export const cellsAt = (table: Table, columns: readonly string[], row: string): string[] =>
  columns.map((column) => `${row}[${cellAt(table, column)}]`);

export const keyOf = (table: Table, row: string): string => arrayOf(cellsAt(table, table.key, row));

/** The left side's columns that the table lacks. Their cells follow those of the table's. */
export function homelessOf({ left }: Sides): (Image["columns"][number] & { readonly at: number })[] {
  return left.image.columns.flatMap((own, at) => (left.fields[at] ? [] : { ...own, at }));
}

/** Whether a row's key says which row of before the migrations it is. */
export const keepsKey = ({ handed, today }: Pick<Sides, "handed" | "today">): boolean =>
  !!handed && !!today && hasSameKey(handed) && hasSameKey(today);

/** Whether the column was there before the migrations ran. */
export const isInBase = ({ today }: Sides, field: Field): boolean => !!today && indexOfField(today, field) >= 0;

export const isNumbered = ({ source, type }: Field): boolean =>
  source?.startsWith("nextval") === true && /^(smallint|integer|bigint)$/.test(type.base ?? "");

/** The fields that all three sides have. */
export function sharedFields({ table, left, old }: Sides): Field[] {
  return storedFields(table).filter((field) => [left, old].every((side) => !side || indexOfField(side, field) >= 0));
}

/** A query for the `cells` of an image's rows, in the order of the table's stored fields. */
export async function cellsOfImage(session: Session, placed: Placed, more: readonly string[] = []): Promise<string> {
  const cells = [...storedFields(placed.table).map((field) => cellFor(placed, field)), ...more];
  return `SELECT ${arrayOf(cells)} AS cells FROM ${await rowsOfImage(session, placed.image)}`;
}

/** Fills ROWS with the three sides. With `skipsAgreed`, it leaves out the rows that all of them have equally often. */
export async function loadSides(
  session: Session,
  sides: Sides,
  { skipsAgreed }: { skipsAgreed: boolean },
): Promise<void> {
  const { table, left, old } = sides;
  const homeless = homelessOf(sides);
  const inOld = homeless.map(({ column }) => {
    const at = old?.image.columns.findIndex((own) => own.column === column) ?? -1;
    return at < 0 ? ABSENT : `s.f${at}`;
  });
  const live = `SELECT ${arrayOf([...cellsOf(storedFields(table)), ...homeless.map(() => ABSENT)])} COLLATE "default" AS cells,
    t.tableoid AS part, t.ctid AS place FROM ${ownRows(table)} t`;
  const leftRows = await cellsOfImage(
    session,
    left,
    homeless.map(({ at }) => `s.f${at}`),
  );
  const oldRows = old ? await cellsOfImage(session, old, inOld) : live;
  const hash = `pg_catalog.hashtextextended(cells::text, 0)`;
  // The sums are 0 only where the three counts are equal. Writing a million rows thrice would take far longer.
  const tally = [
    `SELECT ${hash} AS hash, 1 AS a, 1 AS b FROM (${leftRows}) r`,
    `SELECT ${hash}, -1, 0 FROM (${oldRows}) r`,
    `SELECT ${hash}, 0, -1 FROM (${live}) r`,
  ].join(" UNION ALL ");
  const disputed = `CREATE TABLE ${DISPUTED} AS SELECT hash FROM (${tally}) t GROUP BY hash HAVING sum(a) <> 0 OR sum(b) <> 0;
    ANALYZE ${DISPUTED};`;
  const isWanted = skipsAgreed ? `${hash} IN (TABLE ${DISPUTED})` : "true";
  await seeingRowsOf(session, [table], () =>
    session.run(`TRUNCATE ${ROWS}; ${skipsAgreed ? disputed : ""}
      INSERT INTO ${ROWS} (side, cells) SELECT 'left', cells FROM (${leftRows}) r WHERE ${isWanted};
      INSERT INTO ${ROWS} (side, cells) SELECT 'old', cells FROM (${oldRows}) r WHERE ${isWanted};
      INSERT INTO ${ROWS} (side, cells, part, place) SELECT 'new', cells, part, place FROM (${live}) r WHERE ${isWanted};
      DROP TABLE IF EXISTS ${DISPUTED}; ANALYZE ${ROWS} (side, id)`),
  );
}

/** Takes out the rows that are the same on all sides, and that the table has just so. */
export async function dropAgreed(session: Session): Promise<void> {
  const count = (side: Side): string => `count(*) FILTER (WHERE side = '${side}')`;
  await session.run(`DELETE FROM ${ROWS} r USING (SELECT cells FROM ${ROWS} GROUP BY cells
    HAVING ${count("left")} = ${count("old")} AND ${count("old")} = ${count("new")} AND count(own) = 0) agreed WHERE r.cells = agreed.cells`);
}
