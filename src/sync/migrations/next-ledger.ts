import type { Verdict } from "./assess";
import { isRecorded } from "./assess";
import type { Effects, Ledger } from "./ledger";
import type { Patch } from "./patch";
import type { Situation } from "./situation";

/** Enough of what a migration makes to tell later whether the model still has it. */
const CREATIONS_KEPT = 3;

interface Outcome {
  isThere(verdict: Verdict): boolean;
  /** The keys of the history rows that were removed. */
  readonly removed: readonly string[];
  readonly patches: readonly Patch[];
  readonly played: readonly string[];
}

/** The ledger after an apply. */
export function nextLedger(situation: Situation, outcome: Outcome): Ledger {
  const { ledger, verdicts, memoryOf, keyOf } = situation;
  const there = verdicts.filter(outcome.isThere).map(({ migration }) => migration);
  const newNames = new Map(there.map((migration) => [memoryOf(migration).knownAs, migration.name]));
  const names = new Set(verdicts.map(({ migration }) => migration.name));
  const keys = new Set(there.map(keyOf));
  const known = there.map((migration) => ({
    name: migration.name,
    key: keyOf(migration),
    settled: [...new Set([...(memoryOf(migration).settled ?? []), ...migration.data.map(({ digest }) => digest)])],
    creates: migration.traces.flatMap(({ does, mark }) => (does === "create" ? mark : [])).slice(0, CREATIONS_KEPT),
  }));
  const owed = verdicts
    .filter((verdict) => !outcome.isThere(verdict) && verdict.due.length > 0)
    .map(({ migration, due, standing }) => ({
      name: migration.name,
      digests: due.map(({ digest }) => digest),
      wasRecorded: isRecorded(standing),
    }));
  // Once a migration has left, what it made says nothing about squashing.
  const others = ledger.known
    .filter(({ name }) => !newNames.has(name))
    .map((entry) => (names.has(entry.name) ? entry : { ...entry, creates: [] }));
  return {
    version: 1,
    known: [...others, ...known],
    owed: [...ledger.owed.filter(({ name }) => !names.has(name)), ...owed],
    removed: [...new Set([...ledger.removed, ...outcome.removed])].filter((key) => !keys.has(key)),
    effects: nextEffects(situation, outcome, newNames),
  };
}

function nextEffects(
  { ledger, absorbed }: Situation,
  { patches, played }: Outcome,
  newNames: ReadonlyMap<string | undefined, string>,
): Effects[] {
  const effects = new Map<string, Effects>();
  for (const earlier of ledger.effects) {
    const isRedone = earlier.isOut && newNames.has(earlier.name) && !played.includes(earlier.name);
    if (isRedone || absorbed.includes(earlier)) continue;
    const name = newNames.get(earlier.name) ?? earlier.name;
    effects.set(
      name,
      played.includes(earlier.name) ? { name, isOut: !earlier.isOut, patches: [] } : { ...earlier, name },
    );
  }
  for (const patch of patches.flatMap(lastingPartOf)) {
    const name = newNames.get(patch.migration) ?? patch.migration;
    const { isOut = false, patches: earlier = [] } = effects.get(name) ?? {};
    effects.set(name, { name, isOut, patches: [...earlier, patch] });
  }
  return [...effects.values()].filter((each) => each.patches.length > 0);
}

/** What has to be taken back when the migration leaves. The shelf sees to its own tables and columns. */
function lastingPartOf(patch: Patch): Patch[] {
  if (patch.migration === "") return [];
  if (patch.kind !== "rows") return [patch];
  const tables = patch.tables.filter(({ fillsOwn }) => !fillsOwn);
  // Numbers that have been handed out stay taken, as the rows that have them may come back.
  return tables.length > 0 ? [{ ...patch, tables, sequences: [] }] : [];
}
