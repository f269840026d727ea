// A sync removes the history row of a migration that the branch lacks. If Lockstep could not read that migration, its
// changes to rows stay, so the record keeps it: on the way back it gets its row again, and its tool does not run it twice.
import { keyOf } from "../../model/migrations/history-tables";
import type { History } from "../history/read";
import type { Noted, RecordedAgain } from "../record";

/** Sibling branches give such a number to different migrations, so it does not say which one ran. */
export const isCounted = (key: string): boolean => /^\d{1,9}$/.test(key);

export const doubtAbout = (name: string): string =>
  `A migration with the number of ${name} has run here before, and its changes to rows are still there.`;

/** Those of the record that are known by their history row alone. */
export function ranBefore(noted: readonly Noted[]): Noted[] {
  return noted.filter(({ digest, journal }) => digest === undefined && journal === undefined);
}

/** Those of them that the history lacks now. */
export function awayFrom({ format, rows }: History, noted: readonly Noted[]): Noted[] {
  return ranBefore(noted).filter(({ row }) => !rows.some((own) => keyOf(format, own) === keyOf(format, row)));
}

/** Those of the history's migrations with these `names` that a sync has noted the tables of. */
export function recordedAgainIn(
  { format, expected }: History,
  noted: readonly Noted[],
  names: readonly string[],
): RecordedAgain[] {
  return expected.entries.flatMap(({ name, row }) => {
    const key = keyOf(format, row);
    const handed = names.includes(name) && noted.find((each) => keyOf(format, each.row) === key)?.handed;
    return handed ? { name, key, handed } : [];
  });
}

/** What the record becomes once the histories of a dump or a command are repaired. Undefined where it stays as it is. */
export function notedAfterRepair(histories: readonly History[], noted: readonly Noted[]): Noted[] | undefined {
  const removed = histories.flatMap(({ format, stale, rows }) =>
    stale
      .filter((row) => (format.stateOf?.(row, rows) ?? "applied") === "applied")
      .map((row) => ({ name: keyOf(format, row), row: { ...row } })),
  );
  const inTables = histories.flatMap(({ format, expected }) => expected.entries.map(({ row }) => keyOf(format, row)));
  const outdated = new Set([...inTables, ...removed.map(({ name }) => name)]);
  const forgotten = ranBefore(noted).filter(({ name }) => outdated.has(name));
  if (removed.length + forgotten.length === 0) return undefined;
  return [...noted.filter((each) => !forgotten.includes(each)), ...removed];
}
