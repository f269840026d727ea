// The order of the review's rows: what matters first, then the migrations as they happen, then the rest by table.
import { CONCERNS, type Concern } from "../protocol/attention";
import type { ReviewedChange } from "../protocol/review";

export interface Row {
  readonly key: string;
  /** The heading of the rows that it is among. */
  readonly group: string;
  /** What the changes of a heading are called in a sentence. */
  readonly subject?: string;
  /** The change, or all the shown changes of the group. */
  readonly ids: readonly string[];
  readonly change?: ReviewedChange;
  /** A migration's place in the to-do list. */
  readonly step?: number;
  readonly isNested?: boolean;
}

/** A review as short as this opens with every before and after in view, and needs no rows picked out. */
export const FEW_CHANGES = 8;

const isStep = ({ action }: ReviewedChange): boolean => action === "migrate";
const isOfMigration = (change: ReviewedChange): boolean => isStep(change) || change.cause !== undefined;

export function rowsOf(
  shown: readonly ReviewedChange[],
  all: readonly ReviewedChange[],
  concernsOf: (change: ReviewedChange) => readonly Concern[],
): Row[] {
  const ranks = new Map(shown.map((change) => [change, CONCERNS.findIndex((own) => own === concernsOf(change)[0])]));
  const matters = (change: ReviewedChange): boolean => (ranks.get(change) ?? -1) >= 0;
  const rankOf = (change: ReviewedChange): number => (matters(change) ? (ranks.get(change) ?? 0) : CONCERNS.length);
  const isLong = shown.length > FEW_CHANGES && !shown.every(matters);
  const leading = isLong ? shown.filter(matters).sort((a, b) => rankOf(a) - rankOf(b)) : [];
  const lead = headed("Look at these first", "the changes to look at first", leading).map((row) =>
    // It keeps its place in the list of migrations too.
    row.change && isOfMigration(row.change) ? { ...row, key: `first ${row.key}` } : row,
  );
  const rest = shown.filter((change) => !isOfMigration(change) && !(isLong && matters(change)));
  const tables = [...groupBy(rest, ({ group }) => group)]
    // A column reads better before the index on it.
    .map(([group, members]) => ({
      group,
      members: members.sort((a, b) => rankOf(a) - rankOf(b) || a.needs.length - b.needs.length),
    }))
    .map((table) => ({ ...table, rank: table.members[0] ? rankOf(table.members[0]) : 0 }))
    .sort((a, b) => a.rank - b.rank || (a.group < b.group ? -1 : 1));
  return [
    ...lead,
    ...migrationRows(shown, all),
    ...tables.flatMap(({ group, members }) => headed(group, undefined, members)),
  ];
}

function migrationRows(shown: readonly ReviewedChange[], all: readonly ReviewedChange[]): Row[] {
  const isShown = new Set(shown);
  const caused = groupBy(shown, ({ cause }) => cause);
  const steps = all.filter(isStep);
  const numbers = new Map(steps.filter(({ optional }) => !optional).map((change, at) => [change, at + 1]));
  const listed = steps.flatMap((step) => [...(isShown.has(step) ? [step] : []), ...(caused.get(step.id) ?? [])]);
  const unlisted = shown.filter(({ cause }) => cause !== undefined && !steps.some(({ id }) => id === cause));
  return headed("Migrations", "the migrations", [...listed, ...unlisted]).map((row) => ({
    ...row,
    step: row.change && numbers.get(row.change),
    isNested: row.change?.cause !== undefined,
  }));
}

function headed(group: string, subject: string | undefined, members: readonly ReviewedChange[]): Row[] {
  if (members.length === 0) return [];
  return [
    { key: `${subject ?? "group"} ${group}`, group, subject, ids: members.map(({ id }) => id) },
    ...members.map((change) => ({ key: change.id, group, ids: [change.id], change })),
  ];
}

function groupBy<Key>(
  changes: readonly ReviewedChange[],
  keyOf: (change: ReviewedChange) => Key,
): Map<Key, ReviewedChange[]> {
  const groups = new Map<Key, ReviewedChange[]>();
  for (const change of changes) if (!groups.get(keyOf(change))?.push(change)) groups.set(keyOf(change), [change]);
  return groups;
}
