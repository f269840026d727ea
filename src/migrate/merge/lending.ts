// A migration that was taken back lends its rows to a text that has only a part of it. When the whole comes again, there
// are two stashes: the lender's, and the borrower's with the work that was done on the part.
import type { Work } from "../../engine/transaction";
import type { Session } from "../../postgres/session";
import type { Conflict } from "../../protocol/review";
import { isAmong, rowsOfImage, type Image } from "../../rows/image";
import { exists } from "../../rows/store";
import { arrayOf } from "../../shelf/fields";
import { fieldsOf, objectOf, saveEntry, type TableEntry } from "../../shelf/entry";
import { storedRows } from "../../shelf/stored-rows";
import type { Stash } from "../record";
import type { Deed } from "./counterparts";
import { doubtOver } from "./doubts";
import { objectNameOfColumn } from "./held-back";

export interface Loan {
  readonly lender: Stash;
  readonly borrower: Stash;
}

/** Where the whole's statements are cut in two: the part's own on one side, and the rest on the other. */
export interface Cut {
  readonly statement: number;
  readonly isPartFirst: boolean;
}

/** `stashes` come newest first, and `digest` is the whole's. */
export function loanAmong(stashes: readonly Stash[], digest: string | undefined): Loan | undefined {
  const lender = stashes.find((stash) => stash.digest === digest);
  const lentTo = lender?.visit?.lent?.to;
  const borrower = stashes.find((stash) => lender && stash.at > lender.at && lentTo?.includes(stash.digest ?? ""));
  return lender && borrower && { lender, borrower };
}

/** Whether the rows that the borrower has left are just those that it got. */
export function hasOnlyBorrowed({ lender, borrower }: Loan): boolean {
  const left = borrower.visit?.left.tables ?? [];
  return left.length > 0 && left.every((image) => isAmong(lender.visit?.lent?.tables ?? [], image));
}

export function restOf(whole: readonly Deed[], part: readonly Deed[]): Deed[] {
  return whole.filter(({ hash }) => !part.some((deed) => deed.hash === hash));
}

/** Undefined where statements that make or write something alternate between the part and the rest. */
export function cutBetween(whole: readonly Deed[], rest: readonly Deed[]): Cut | undefined {
  const telling = whole.filter(({ makes, writes }) => makes.length + writes.length > 0);
  const [turn, ...later] = telling.filter(
    (deed, at) => at > 0 && rest.includes(deed) !== rest.some((each) => each === telling[at - 1]),
  );
  return turn && later.length === 0 ? { statement: whole.indexOf(turn), isPartFirst: rest.includes(turn) } : undefined;
}

async function stillWaiting<T extends TableEntry>(session: Session, entries: readonly T[]): Promise<T[]> {
  const waiting: T[] = [];
  for (const entry of entries) if (await exists(session, entry)) waiting.push(entry);
  return waiting;
}

/** The lender as a stash of the rest alone. What it lent is what it has handed on. */
export async function asRest({ session }: Work, lender: Stash): Promise<Stash> {
  const { visit } = lender;
  if (!visit?.lent) return lender;
  const handed = { tables: visit.lent.tables, sequences: visit.handed.sequences };
  return {
    ...lender,
    values: await stillWaiting(session, lender.values),
    rows: await stillWaiting(session, lender.rows),
    removed: [],
    visit: { ...visit, handed, setAside: [], isExact: false, journal: undefined },
  };
}

/**
 * Without a cut, the lender's own work comes back as it was lent. The borrower's stash has no record of where the user has
 * deleted that since, or set it back. So this finds the rows that were lent with such work, and left otherwise.
 */
export async function doubtsAboutLoan({ session }: Work, { lender, borrower }: Loan): Promise<Conflict[]> {
  const doubts: Conflict[] = [];
  const waiting = await stillWaiting(session, [...lender.values, ...lender.rows]);
  for (const lent of lender.visit?.lent?.tables ?? []) {
    const left = borrower.visit?.left.tables.find(({ table }) => table === lent.table);
    if (!left) continue;
    const isLent = (entry: TableEntry): boolean => entry.table === lent.table && !waiting.includes(entry);
    const has = (name: string): boolean => left.columns.some(({ column }) => column === name);
    const rowsOf = async (image: Image, names: readonly string[]): Promise<string> => {
      const cells = names.map((name) => `s.f${image.columns.findIndex(({ column }) => column === name)}`);
      return `SELECT ${arrayOf(cells)} AS cells FROM ${await rowsOfImage(session, image)}`;
    };
    const changedIn = async (names: readonly string[]): Promise<string> =>
      `SELECT cells FROM (${await rowsOf(lent, names)} EXCEPT ALL ${await rowsOf(left, names)}) changed`;
    const queries: string[] = [];
    if (lender.rows.some(isLent)) queries.push(await changedIn(lent.columns.map(({ column }) => column).filter(has)));
    for (const { column } of lender.values.filter((entry) => isLent(entry) && [...lent.key, entry.column].every(has))) {
      const key = `cells[1:${lent.key.length}]`;
      // An edit that the borrower has kept goes on top.
      const kept = borrower.values.find(
        (entry) => entry.table === lent.table && entry.column === column && entry.unique,
      );
      const keys =
        kept &&
        (await exists(session, kept)) &&
        `SELECT ${arrayOf(fieldsOf(kept).key.map((field) => `s.${field}`))} FROM ${await storedRows(session, kept, "s")}`;
      const isLeft = `${key} IN (${await rowsOf(left, lent.key)})`;
      queries.push(
        `${await changedIn([...lent.key, column])} WHERE ${isLeft} AND ${keys ? `${key} NOT IN (${keys})` : "true"}`,
      );
    }
    const counts = queries.map((query) => `(SELECT count(*)::int FROM (${query}) q)`);
    const { count } = await session.row<{ count: number }>(`SELECT greatest(${["0", ...counts].join()}) AS count`);
    const reason = `they were changed or deleted on a commit that has only a part of ${lender.name}, and may come back as they were before`;
    if (count > 0) doubts.push(doubtOver(lent.table, count, reason));
  }
  return doubts;
}

/** Without a cut, the borrower's work is put on top of the whole. What the rest would have had to convert stays on the shelf. */
export async function withoutUnconverted(work: Work, borrower: Stash, rest: readonly Deed[]): Promise<Stash> {
  const converted = rest.flatMap(({ converts }) => converts);
  const stuck = borrower.values.filter(({ table, column }) => converted.includes(objectNameOfColumn(table, column)));
  for (const entry of stuck) {
    if (!(await exists(work.session, entry))) continue;
    await saveEntry(work.session, { ...entry, owner: undefined, state: "held" });
    const why = `they were written while ${borrower.name} lacked the statement that converts that column`;
    work.report.stays(entry.present, "values", objectOf(entry), why);
  }
  return { ...borrower, values: borrower.values.filter((entry) => !stuck.includes(entry)) };
}
