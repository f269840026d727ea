// What Lockstep remembers of migrations in one database. A history table says which are applied now. This says which
// data statements have ever run on these rows, which neither that table nor the schema can.
import * as v from "valibot";
import type { MigrationFacts } from "../../model/migrations/facts";
import { sameValue } from "../../schema/kind";
import { StoredRecord } from "../../shelf/records";
import { Patch } from "./patch";

const Digests = v.array(v.string());

export const Ledger = v.object({
  version: v.literal(1),
  /** The migrations that the database has had, with their history keys and the data statements that are dealt with. */
  known: v.array(v.object({ name: v.string(), key: v.string(), settled: Digests, creates: v.array(v.string()) })),
  /** Data statements that a partial apply left out, although it may have made the columns that they fill. */
  owed: v.array(v.object({ name: v.string(), digests: Digests, wasRecorded: v.boolean() })),
  /** The keys of the history rows that Lockstep removed. */
  removed: v.array(v.string()),
  /** What migrations did to rows that were there before. While one is out, its patches are those that bring it back. */
  effects: v.array(v.object({ name: v.string(), isOut: v.boolean(), patches: v.array(Patch) })),
});
export type Ledger = v.InferOutput<typeof Ledger>;
export type Effects = Ledger["effects"][number];

export const EMPTY_LEDGER: Ledger = { version: 1, known: [], owed: [], removed: [], effects: [] };
export const LEDGER = new StoredRecord("migrations", 1, Ledger);

/** What the ledger says of one migration. */
export interface Memory {
  /** The name that it is known by, which is another if it has been renumbered since. */
  readonly knownAs?: string;
  /** The digests of its data statements that have run, or that were passed over with the user's knowledge. */
  readonly settled?: readonly string[];
  readonly owed: readonly string[];
  /** Lockstep removed a history row with its key. */
  readonly wasRemoved: boolean;
  /** Its key is a count, which a sibling branch may have used for another migration. */
  readonly isCounted: boolean;
  /** A sibling branch did. */
  readonly keyWasAnothers: boolean;
}

export function memoryIn(
  ledger: Ledger,
  migrations: readonly MigrationFacts[],
): (migration: MigrationFacts, key: string, isRecorded: boolean) => Memory {
  const names = new Set(migrations.map(({ name }) => name));
  const byName = new Map(ledger.known.map((entry) => [entry.name, entry]));
  const others = ledger.known.filter(({ name }) => !names.has(name));
  const titleOf = (name: string): string => name.replace(/^V?[\d._-]+/, "");
  return ({ name, data }, key, isRecorded) => {
    const digests = data.map(({ digest }) => digest);
    const isTwin = (other: Ledger["known"][number]): boolean =>
      digests.length > 0 &&
      sameValue(other.settled, digests) &&
      (other.key === key || titleOf(other.name) === titleOf(name));
    const entry = byName.get(name) ?? others.find(isTwin);
    const debt = ledger.owed.find((owed) => owed.name === name);
    return {
      knownAs: entry?.name,
      settled: entry?.settled,
      // A migration that its tool has recorded since has run.
      owed: debt && (debt.wasRecorded || !isRecorded) ? debt.digests : [],
      wasRemoved: ledger.removed.includes(key),
      isCounted: /^\d{1,9}$/.test(key),
      keyWasAnothers: !entry && others.some((other) => other.key === key),
    };
  };
}
