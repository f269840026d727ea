// Sets a table's rows beside those that the run on a snapshot has made, to find the rows whose old values that may lack.
import type { Session } from "../../postgres/session";
import type { Conflict } from "../../protocol/review";
import { rowsOfImage, seeingRowsOf } from "../../rows/image";
import { holdStill, readTable, type Table } from "../../rows/tables";
import { arrayOf, cellsOf, fieldsNamed, hasFields } from "../../shelf/fields";
import type { Gap, ReplayedTable } from "./replayed";
import { isInGap, isOfRun, isUpTo, type Writers } from "./writers";

export const SHOWN_ROWS = 5;

/** The types that new rows and programs usually fill from the clock or from chance. */
export const OF_CHANCE = /^(uuid|time|date)/;

export type Found = Pick<Conflict, "rows" | "sample">;

/** SQL for what is known of a row. */
interface Tests {
  readonly from: string;
  /** The transaction that wrote it last. */
  readonly xid: string;
  /** Last written up to the real run, by that, or between the snapshot and that. */
  readonly isOld: string;
  readonly isOfRun: string;
  readonly isBetween: string;
  /** The run on the snapshot has a row with its key, and also with its results. */
  readonly isKnown: string;
  readonly agrees: string;
}

export class Agreement {
  private readonly all: readonly string[];

  private constructor(
    private readonly session: Session,
    readonly replayed: ReplayedTable,
    private readonly table: Table,
    private readonly writers: Writers,
  ) {
    this.all = replayed.image.columns.map(({ column }) => column);
  }

  /** Undefined where the table has another shape than the run on the snapshot has given it. */
  static async of(session: Session, replayed: ReplayedTable, writers: Writers): Promise<Agreement | undefined> {
    const { table: name, columns } = replayed.image;
    const table = await readTable(session, name);
    const names = columns.map(({ column }) => column);
    if (!table || !hasFields(table, names)) return undefined;
    return new Agreement(session, replayed, await holdStill(session, table), writers);
  }

  /** Whether the real run has given rows other keys, so that the journal would take one row for another. */
  async hasOtherKeys(last: string): Promise<boolean> {
    const { image, isOwn, added, hasNewRows } = this.replayed;
    const { key } = image;
    if (isOwn || key.length === 0 || !(hasNewRows || key.some((column) => added.includes(column)))) return false;
    // A row that the user added before the real run may have the key that this run has given to one of its own.
    const twin = await this.joined("twin", hasNewRows ? [...key, ...this.steady(this.all)] : key);
    const { from, xid } = this.writers.of(this.table);
    return this.exists(`${from} ${twin} WHERE ${isUpTo(xid, last)} AND twin.cells IS NULL`);
  }

  /** The transactions whose ids the migration's results bear: its runs, or else others in the gap. */
  async writersOfResults(gap: Gap): Promise<string[]> {
    const { session, table } = this;
    if (!this.replayed.isRewritten) return [];
    const { from, xid, isOfRun, isBetween, agrees } = await this.testsFor(gap);
    const found = await seeingRowsOf(session, [table], () =>
      session.rows<{ xid: string }>(
        `SELECT DISTINCT (${xid})::text AS xid FROM ${from} WHERE ${isOfRun} OR (${isBetween} AND ${agrees})`,
      ),
    );
    const all = found.map((row) => row.xid);
    const runs = all.filter((each) => gap.runs.includes(each));
    return runs.length > 0 ? runs : all;
  }

  /** Whether any row has other results, for a reason that may lie before the real run. */
  async differs(gap: Gap): Promise<boolean> {
    if (this.replayed.isConfirmed || this.replayed.isUntouched) return false;
    const { from, agrees } = await this.testsFor(gap);
    return this.exists(`${from} WHERE NOT ${agrees}`);
  }

  /** The rows that were written in the gap. `isForeign`: no transaction there was the tool's. */
  async stale(gap: Gap, isForeign: boolean): Promise<Found> {
    const { isOwn, isOpen, overwritten, added, dropped, isRewritten } = this.replayed;
    const { from, isOld, isOfRun, isBetween, isKnown, agrees } = await this.testsFor(gap);
    const conditions = [];
    // A new row that the real run has spared needs no old value.
    const wasMet = isForeign && dropped.length === 0 ? `(${isKnown} OR ${isOfRun})` : "true";
    if (isOwn ? isForeign : overwritten.length + dropped.length > 0)
      conditions.push(`${isOld} AND NOT ${agrees} AND ${wasMet}`);
    if (!isOwn && dropped.length > 0 && (isForeign || !isRewritten)) conditions.push(isBetween);
    if (isOwn || !isOpen) return this.rowsWhere(from, conditions);
    const whole = await this.joined("whole", this.steady(this.all.filter((column) => !added.includes(column))));
    conditions.push(`whole.cells IS NULL AND (${isOfRun} OR ${isForeign ? "false" : isBetween})`);
    return this.rowsWhere(`${from} ${whole}`, conditions);
  }

  /** The rows in which the run or later work would have covered what was written in the gap. */
  async covered(gap: Gap, isForeign: boolean): Promise<Found> {
    const { isOwn, overwritten, dropped, traceless, isConfirmed } = this.replayed;
    const { from, isOld, isOfRun, isBetween, isKnown, agrees } = await this.testsFor(gap);
    const isEditedSince = `NOT ${isOld} AND ${isKnown}`;
    const conditions = [];
    if (!isConfirmed && (isOwn || overwritten.length + dropped.length > 0))
      conditions.push(`${isEditedSince} AND NOT ${agrees}`);
    if (!isOwn && traceless.length > 0) conditions.push(isOfRun, isEditedSince, isForeign ? "false" : isBetween);
    return this.rowsWhere(from, conditions);
  }

  private async testsFor(gap: Gap): Promise<Tests> {
    const { image, isOwn, overwritten, added, dropped, varying, hasNewRows } = this.replayed;
    const written = [...overwritten, ...added];
    const comparable = (columns: readonly string[]): string[] =>
      isOwn || (hasNewRows && image.key.length === 0)
        ? this.steady(columns)
        : columns.filter((column) => !varying.includes(column));
    const unwritten = this.all.filter((column) => !written.includes(column));
    const key = comparable(image.key.length > 0 ? image.key : unwritten);
    // A column that it has added tells of the one that it was computed from.
    const results = comparable(isOwn ? this.all : dropped.length > 0 ? written : overwritten);
    const { from, xid } = this.writers.of(this.table);
    return {
      from: `${from} ${await this.joined("known", key)} ${await this.joined("same", [...key, ...results])}`,
      xid,
      isOld: isUpTo(xid, gap.last),
      isOfRun: isOfRun(xid, gap),
      isBetween: isInGap(xid, gap),
      isKnown: "(known.cells IS NOT NULL)",
      agrees: "(same.cells IS NOT NULL)",
    };
  }

  private steady(columns: readonly string[]): string[] {
    return fieldsNamed(this.table, columns).flatMap(({ column, type }) =>
      OF_CHANCE.test(type.base ?? "") || this.replayed.varying.includes(column) ? [] : column,
    );
  }

  /** Joins the row of the run on the snapshot that has the same values in these columns. */
  private async joined(alias: string, columns: readonly string[]): Promise<string> {
    const stored = await rowsOfImage(this.session, this.replayed.image);
    const theirs = arrayOf(columns.map((column) => `s.f${this.all.indexOf(column)}`));
    const ours = arrayOf(cellsOf(fieldsNamed(this.table, columns)));
    return `LEFT JOIN (SELECT DISTINCT ${theirs} AS cells FROM ${stored}) ${alias} ON ${alias}.cells = ${ours} COLLATE "default"`;
  }

  private async exists(rows: string): Promise<boolean> {
    const { session, table } = this;
    const { found } = await seeingRowsOf(session, [table], () =>
      session.row<{ found: boolean }>(`SELECT count(*) > 0 AS found FROM ${rows}`),
    );
    return found;
  }

  private async rowsWhere(from: string, conditions: readonly string[]): Promise<Found> {
    const { session, table, all } = this;
    const cells = arrayOf(cellsOf(fieldsNamed(table, all)));
    const sql = `SELECT ${cells} AS cells, count(*) OVER ()::int AS rows FROM ${from}
      WHERE (${conditions.join(") OR (")}) ORDER BY 1 LIMIT ${SHOWN_ROWS}`;
    const shown =
      conditions.length === 0
        ? []
        : await seeingRowsOf(session, [table], () => session.rows<{ cells: (string | null)[]; rows: number }>(sql));
    return { rows: shown[0]?.rows ?? 0, sample: { columns: all, rows: shown.map((row) => row.cells) } };
  }
}
