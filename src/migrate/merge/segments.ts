// Finds where, among the statements that are to run, the work of each migration that was taken back is done again.
import type { Step } from "../../model/load/steps";
import { logicIn } from "../../model/migrations/recorded";
import type { Stash } from "../record";
import { stashFor } from "../stashes";
import type { Coming } from "../tasks";
import { counterpartsOf, deedsOf, type Deed, type PendingDeed } from "./counterparts";
import type { Share } from "./held-back";
import { cutBetween, hasOnlyBorrowed, loanAmong, restOf, type Loan } from "./lending";

/** Just before a statement of a pending migration. Past its last statement, it is the migration's end. */
export interface Point {
  readonly migration: number;
  readonly statement: number;
}

/** Pending statements that take the place of migrations which were taken back together. */
export interface Segment {
  /** In the order in which they had run. */
  readonly stashes: readonly Stash[];
  readonly start: Point;
  readonly end: Point;
  /** Each of its migrations has the text that it had. */
  readonly isUnchanged: boolean;
  /** The stashes that it has only a part of. They go on waiting for the whole. */
  readonly shared: readonly Share[];
  /** Its stash has lent its rows to a part of its migration, and these statements are the rest. */
  readonly isRest?: boolean;
  /** A stash of such a part whose own work is put on top of the result, and the statements that the part lacked. */
  readonly onTop?: Loan & { readonly rest: readonly Deed[] };
}

export interface Lineage {
  /** The branch that is checked out. */
  readonly branch: string | null;
  /** The time of this sync. */
  readonly now: string;
  /** The project's tool sends the statements, so only the ends of migrations are known. */
  readonly isRelayed: boolean;
  stepsOf(stash: Stash): Promise<readonly Step[] | undefined>;
  /** Only a program that reads rows has one. */
  logicOf(stash: Stash): string | undefined;
}

export const END = Infinity;
export const isBefore = (a: Point, b: Point): boolean =>
  a.migration < b.migration || (a.migration === b.migration && a.statement < b.statement);

const titleOf = (name: string): string => name.replace(/[\d_.-]+/g, "");

/** One segment for each stash that has a successor, in order. Only those that cannot be told apart share one. */
export async function segmentsOf(
  pending: readonly Coming[],
  stashes: readonly Stash[],
  lineage: Lineage,
): Promise<Segment[]> {
  const free = new Set(stashes);
  const successors = new Map<Stash, number>();
  const repaid: Segment[] = [];
  for (const [at, coming] of pending.entries()) {
    if (coming.mode === "data") continue;
    const loan = loanAmong([...free], coming.digest);
    // The part may be pending too, as when a squash was taken apart again.
    if (loan && !pending.some(({ digest }) => digest === loan.borrower.digest)) {
      free.delete(loan.lender);
      free.delete(loan.borrower);
      repaid.push(...(await segmentsOfLoan(loan, coming, at, lineage)));
      continue;
    }
    const stash = stashFor([...free], coming, coming.predecessor);
    if (!stash) continue;
    free.delete(stash);
    successors.set(stash, at);
  }
  // A program with another number and parent may send other statements, as its queries list each column of a table.
  for (const [at, { mode, text }] of pending.entries()) {
    const isTaken = [...successors.values()].includes(at) || repaid.some(({ start }) => start.migration === at);
    const logic = mode === "data" || isTaken ? undefined : logicIn(text.up);
    const stash = logic && [...free].find((each) => lineage.logicOf(each) === logic);
    if (!stash) continue;
    free.delete(stash);
    successors.set(stash, at);
  }
  const isUnchanged = (stash: Stash, at: number): boolean => {
    const { digest, lacksTool } = pending[at] ?? {};
    return stash.digest === digest || (!!lacksTool && !!stash.visit?.journal?.alike?.includes(digest ?? ""));
  };
  const whole = (stash: Stash, at: number): Segment => wholeMigration([stash], at, isUnchanged(stash, at));
  const same = [...successors].flatMap(([stash, at]) => (isUnchanged(stash, at) ? whole(stash, at) : []));
  const placed = [...same, ...repaid].sort(byStart);
  const taken = new Set(placed.map(({ start }) => start.migration));
  const edited = [...successors].flatMap(([stash, at]) => (isUnchanged(stash, at) ? [] : stash));
  if (taken.size === pending.length || edited.length + free.size === 0) return placed;

  const deeds = pending.flatMap(({ steps, mode }, migration) =>
    taken.has(migration) || mode === "data"
      ? []
      : deedsOf(steps).map((deed, statement) => ({ ...deed, migration, statement })),
  );
  const found: Segment[] = [];
  const claimed = new Set<PendingDeed>();
  for (const stash of [...edited, ...free].sort(inOrderOfRunning)) {
    const own = successors.get(stash);
    const isInSquash = pending.some(({ digest }) => digest !== undefined && digest === stash.partOf);
    const isSameBranch = isInSquash || (stash.branch != null && stash.branch === lineage.branch);
    // One without images has written no rows, so only its own line of work can take it over.
    const steps =
      own !== undefined || isSameBranch || stash.visit || stash.lacksSides ? await lineage.stepsOf(stash) : undefined;
    const {
      deeds: matched,
      isPart,
      lacking,
    } = counterpartsOf(
      deedsOf(steps ?? []),
      deeds.filter((deed) => !claimed.has(deed)),
      {
        successor: own,
        isSameBranch,
        mayBeRewrite: (at) => stash.at === lineage.now || titleOf(pending[at]?.name ?? "") === titleOf(stash.name),
      },
    );
    for (const deed of matched) claimed.add(deed);
    const first = matched[0];
    const last = matched.at(-1);
    if (first && last)
      found.push({
        stashes: [stash],
        start: first,
        end: { ...last, statement: last.statement + 1 },
        isUnchanged: false,
        shared: isPart ? [{ stash, lacking, isSameBranch }] : [],
      });
    // A sibling's migration that has only its name does not account for changes that are still in the rows.
    else if (own !== undefined && (isSameBranch || !stash.lost)) found.push(whole(stash, own));
  }
  const sorted = [...placed, ...found].sort(byStart);
  return widened(withoutOverlaps(lineage.isRelayed ? sorted.map(inWholeMigrations) : sorted), deeds);
}

function wholeMigration(stashes: readonly Stash[], migration: number, isUnchanged: boolean): Segment {
  return { stashes, start: { migration, statement: 0 }, end: { migration, statement: END }, isUnchanged, shared: [] };
}

/** The part's statements are merged with the borrower's rows and the rest with the lender's, where the two can be kept apart. */
async function segmentsOfLoan(loan: Loan, coming: Coming, migration: number, lineage: Lineage): Promise<Segment[]> {
  const { lender, borrower } = loan;
  const both = wholeMigration([borrower, lender], migration, false);
  const deeds = deedsOf(coming.steps);
  const rest = restOf(deeds, deedsOf((await lineage.stepsOf(borrower)) ?? []));
  const cut = borrower.visit && !lineage.isRelayed && !hasOnlyBorrowed(loan) ? cutBetween(deeds, rest) : undefined;
  if (!cut) return [{ ...both, onTop: { ...loan, rest } }];
  const point = { migration, statement: cut.statement };
  const ofPart = { ...both, stashes: [borrower] };
  const ofRest = { ...both, stashes: [lender], isRest: true };
  const [first, second] = cut.isPartFirst ? [ofPart, ofRest] : [ofRest, ofPart];
  return [
    { ...first, end: point },
    { ...second, start: point },
  ];
}

function byStart(a: Segment, b: Segment): number {
  return Number(isBefore(b.start, a.start)) - Number(isBefore(a.start, b.start));
}

/** The latest sync's come first. */
function inOrderOfRunning(a: Stash, b: Stash): number {
  return b.at.localeCompare(a.at) || (a.place ?? 0) - (b.place ?? 0);
}

function inWholeMigrations(segment: Segment): Segment {
  return { ...segment, start: { ...segment.start, statement: 0 }, end: { ...segment.end, statement: END } };
}

/** Both segments as one. */
export function joined(first: Segment, second: Segment): Segment {
  return {
    stashes: [...first.stashes, ...second.stashes].sort(
      (a, b) => a.at.localeCompare(b.at) || (a.place ?? 0) - (b.place ?? 0),
    ),
    start: first.start,
    end: isBefore(first.end, second.end) ? second.end : first.end,
    isUnchanged: first.isUnchanged && second.isUnchanged,
    shared: [...first.shared, ...second.shared],
  };
}

function withoutOverlaps(sorted: readonly Segment[]): Segment[] {
  const apart: Segment[] = [];
  for (const segment of sorted) {
    const last = apart.at(-1);
    if (last && isBefore(segment.start, last.end)) apart[apart.length - 1] = joined(last, segment);
    else apart.push(segment);
  }
  return apart;
}

/** A segment takes in the rest of its migrations, but for data statements that are new: the user's work goes through those. */
function widened(segments: readonly Segment[], deeds: readonly PendingDeed[]): Segment[] {
  const wide: Segment[] = [];
  for (const [at, segment] of segments.entries()) {
    const { migration } = segment.end;
    const previous = wide.at(-1)?.end;
    const next = segments[at + 1]?.start;
    const fresh = deeds.find(
      (deed) => deed.migration === migration && !isBefore(deed, segment.end) && deed.writes.length > 0,
    );
    const limits = [next, fresh].flatMap((point) => (point?.migration === migration ? point.statement : []));
    const follows = previous?.migration === segment.start.migration;
    wide.push({
      ...segment,
      start: follows ? previous : { migration: segment.start.migration, statement: 0 },
      end: { migration, statement: Math.min(END, ...limits) },
    });
  }
  return wide;
}

/** Whether the second segment's migrations had run right after the first's, and do so again. */
function areNeighbours(first: Segment, second: Segment): boolean {
  const last = first.stashes.at(-1);
  const next = second.stashes[0];
  const isNext =
    first.end.statement === END
      ? second.start.migration === first.end.migration + 1 && second.start.statement === 0
      : !isBefore(first.end, second.start);
  return isNext && !!last?.visit && !!next?.visit && last.at === next.at && (last.place ?? 0) + 1 === next.place;
}

/** Rows that the base had no place for may not fit in between either, so their migrations come back as one. */
export function withTiesJoined(segments: readonly Segment[]): Segment[] {
  const all: Segment[] = [];
  for (const segment of segments) {
    const last = all.at(-1);
    const hasSetAside = segment.stashes.some(({ visit }) => visit?.setAside.length);
    if (last && hasSetAside && areNeighbours(last, segment)) all[all.length - 1] = joined(last, segment);
    else all.push(segment);
  }
  return all;
}

/** What may be written back from a migration on: its whole run of unchanged neighbours, or else its own segment alone. */
export function unchangedRunsAt(
  segments: readonly Segment[],
  pending: readonly Coming[],
  migration: number,
): Segment[][] {
  const unchanged = segments.filter(
    (segment) =>
      segment.isUnchanged &&
      segment.stashes.every(({ visit, place }) => visit && place !== undefined) &&
      partsBetween(pending, segment).every(({ mode }) => mode === "written"),
  );
  const at = unchanged.findIndex(({ start }) => start.migration === migration);
  const first = unchanged[at];
  if (!first) return [];
  const follows = (index: number): boolean => {
    const earlier = unchanged[index - 1];
    const later = unchanged[index];
    return !!earlier && !!later && areNeighbours(earlier, later);
  };
  let end = at + 1;
  while (follows(end)) end++;
  // A run that has been tried from an earlier migration is not tried again from each later one.
  return end > at + 1 && !follows(at) ? [unchanged.slice(at, end), [first]] : [[first]];
}

/** The statements between two points, as migrations of their own. */
export function partsBetween(pending: readonly Coming[], { start, end }: Pick<Segment, "start" | "end">): Coming[] {
  return pending.slice(start.migration, end.migration + 1).map((coming, offset) => {
    const from = offset === 0 ? start.statement : 0;
    const to = start.migration + offset === end.migration ? end.statement : END;
    return { ...coming, steps: coming.steps.slice(from, to) };
  });
}
