// Version 1 of the record of migrations. It is read as it is, and replaced by the first apply.
import * as v from "valibot";
import { keyOf } from "../../model/migrations/history-tables";
import type { HistoryEntry } from "../../model/migrations/tool";
import type { Row } from "../../model/migrations/row";
import type { History } from "../../migrate/history/read";
import { Patch } from "./patch";

const Digests = v.array(v.string());

export const Ledger = v.object({
  version: v.literal(1),
  /** The migrations that the database has ever had, with their history keys. */
  known: v.array(v.object({ name: v.string(), key: v.string(), settled: Digests, creates: v.array(v.string()) })),
  /** Data statements that a partial apply left out, although it may have made the columns that they fill. */
  owed: v.array(v.object({ name: v.string(), digests: Digests, wasRecorded: v.boolean() })),
  /** The keys of the history rows that Lockstep removed. */
  removed: v.array(v.string()),
  /** What migrations did to rows that were there before, and whether that has been taken back. */
  effects: v.array(v.object({ name: v.string(), isOut: v.boolean(), patches: v.array(Patch) })),
});
export type Ledger = v.InferOutput<typeof Ledger>;

export const journalIdOf = (name: string): string => `version-1:${name}`;

/** The migrations that may be applied, as version 2 notes them. The history says which of them are. */
export function notedIn(
  { known, effects }: Ledger,
  branch: readonly HistoryEntry[],
  history: History | undefined,
): { name: string; row: Row; journal?: string }[] {
  const isOut = (name: string): boolean => effects.some((each) => each.name === name && each.isOut);
  const isIn = (name: string): boolean => effects.some((each) => each.name === name && !each.isOut);
  const placeOf = (name: string): number => [...branch, { name }].findIndex((each) => each.name === name);
  const candidates = known
    .filter(({ name }) => !isOut(name) && (history !== undefined || isIn(name) || placeOf(name) < branch.length))
    .sort((a, b) => placeOf(a.name) - placeOf(b.name) || a.name.localeCompare(b.name, "en", { numeric: true }));
  return candidates.flatMap((entry) => {
    const { name, key } = entry;
    const rivals = candidates.filter((other) => other.key === key);
    // Sibling branches may have used one number. The ledger does not say which of them was there last.
    if (entry !== (rivals.find((other) => isIn(other.name)) ?? (rivals.length === 1 ? entry : undefined))) return [];
    const format = history?.format;
    const stored = format && history.rows.find((row) => keyOf(format, row) === key);
    const row = stored ?? branch.find((own) => own.name === name)?.row ?? { [format?.key[0] ?? "name"]: key };
    return { name, row, journal: isIn(name) ? journalIdOf(name) : undefined };
  });
}

/** The migrations that left the database with their changes to rows still in it. */
export function leftIn({ known, removed, effects }: Ledger): { name: string; key: string }[] {
  const named = removed.flatMap((key) => {
    const names = known.filter((each) => each.key === key);
    return names.length > 0 ? names : { name: key, key };
  });
  return named
    .filter(({ name }) => !effects.some((each) => each.name === name))
    .map(({ name, key }) => ({ name, key }));
}
