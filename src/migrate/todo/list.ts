// The to-do list: what to take back and what to run, from what has run and what the branch has.
import type { Summary } from "../../model/migrations/facts";
import { losesValues, shareObjects } from "../collisions";
import { creationsOf, firstCreations } from "../creations";
import { isAmong, isFoldedInto, madeBy, statementsOf, statementsOfAll } from "./contents";
import { disturbed } from "./disturbed";
import type { Applied, Evidence, Migration, Surroundings } from "./inputs";
import { inOrderOf, isInOrder, pairUp, successors } from "./pairs";
import { isBetterRunAnew, NO_SQUASH, squashOf, type Squash } from "./squash";

export interface Todo<A, M> {
  /** The branch's migrations that stay as they are, in the order in which they ran. Each has what it is applied as. */
  readonly keep: ReadonlyMap<M, A>;
  /** Newest first. */
  readonly takeBack: readonly A[];
  readonly run: readonly M[];
  /** For a migration that runs in the place of one that is taken back: that one. */
  readonly succeeds: ReadonlyMap<M, A>;
  /** The schema shows that the database has these, so they are only recorded. */
  readonly found: readonly M[];
  /** Squashed into one of those. Their work stays, and only their rows go. */
  readonly absorbed: readonly A[];
  /** Those of `keep` and `found` whose data statements may or may not have run. */
  readonly doubted: readonly M[];
}

export function todoOf<A extends Applied, M extends Migration>(
  applied: readonly A[],
  branch: readonly M[],
  evidence: Evidence,
): Todo<A, M> {
  const twins = pairUp(applied, branch, evidence);
  const paired = new Set(twins.values());
  const gone = applied.filter((each) => !paired.has(each));
  const pending = branch.filter((each) => !twins.has(each));
  if (gone.length + pending.length === 0 && isInOrder(applied, branch, twins))
    return {
      keep: inOrderOf(applied, twins),
      takeBack: [],
      run: [],
      succeeds: new Map(),
      found: [],
      absorbed: [],
      doubted: [],
    };

  const creations = firstCreations(branch);
  const inPlace = squashOf(gone, pending, { branch, creations, evidence });
  const byTool = applied.filter((each) => paired.has(each) && !each.journal);
  const isBuiltOn = (old: A, migration: Summary): boolean =>
    byTool.some(
      (each) =>
        applied.indexOf(each) > applied.indexOf(old) &&
        (evidence.isStrict || (each.summary && shareObjects(each.summary, migration))),
    );
  const canGoBack = (old: A): boolean =>
    !!old.summary && (!!old.journal || !losesValues(old.summary)) && !isBuiltOn(old, old.summary);
  const isRunAnew =
    !inPlace.found.some((each) => each === branch[0]) &&
    inPlace.absorbed.every(canGoBack) &&
    isBetterRunAnew(inPlace, pending, evidence);
  const squash: Squash<A, M> = isRunAnew ? NO_SQUASH : inPlace;
  const absorbed = [...squash.absorbed];
  const leaving = gone.filter((each) => !absorbed.includes(each));
  const succeeds = successors(
    leaving,
    pending.filter((each) => !squash.found.includes(each)),
    evidence,
  );
  const unmatched = pending.filter((each) => !squash.found.includes(each) && !succeeds.has(each));
  const found = [...squash.found, ...foundAmong(unmatched, leaving, { branch, creations, evidence })];
  const doubted = found.filter(
    (each) => squash.doubted.includes(each) || !isAmong(statementsOf(each), statementsOfAll(absorbed)),
  );

  // An old migration cannot be run again if the tool has built on it, as what the tool ran cannot be taken back whole.
  for (const [migration, old] of succeeds) {
    if (old.isRolledBack || !isBuiltOn(old, migration)) continue;
    succeeds.delete(migration);
    twins.set(migration, old);
    const taken = new Set([...succeeds.values(), ...twins.values(), ...absorbed]);
    const foldedIn = leaving.filter((each) => !taken.has(each) && !each.isRolledBack && isFoldedInto(each, migration));
    absorbed.push(...foldedIn);
    if (!isAmong(statementsOf(migration), statementsOfAll([old, ...foldedIn]))) doubted.push(migration);
  }

  const staying = new Set([...twins.values(), ...absorbed]);
  const takeBack = new Set(applied.filter((each) => !staying.has(each)));
  const again = new Set(evidence.isStrict ? succeeds.values() : []);
  for (const [migration, old] of disturbed(applied, branch, { twins, takeBack, found, again, evidence })) {
    twins.delete(migration);
    succeeds.set(migration, old);
  }
  const inBranchOrder = (some: readonly M[]): M[] => branch.filter((each) => some.includes(each));
  return {
    keep: inOrderOf(applied, twins),
    takeBack: applied.filter((each) => takeBack.has(each)).reverse(),
    run: branch.filter((each) => !twins.has(each) && !found.includes(each)),
    succeeds,
    found: inBranchOrder(found),
    absorbed,
    doubted: inBranchOrder(doubted).filter((each) => !succeeds.has(each)),
  };
}

/** The pending migrations that the schema has already, although the history does not say so. */
function foundAmong<A extends Applied, M extends Migration>(
  pending: readonly M[],
  gone: readonly A[],
  { creations, evidence }: Surroundings<M>,
): M[] {
  if (gone.some(({ summary }) => !summary)) return [];
  const explained = new Set(gone.flatMap(madeBy));
  const isThere = (migration: M): boolean => {
    const own = creations.get(migration) ?? [];
    return own.length > 0 && own.every((objectName) => evidence.has(objectName) && !explained.has(objectName));
  };
  if (evidence.hasHistory) return pending.filter(isThere);
  const last = pending.findLastIndex(isThere);
  const lacks = (migration: M): boolean =>
    (creations.get(migration) ?? []).some((objectName) => !evidence.has(objectName)) ||
    migration.effects.some(
      ({ does, objectName }) =>
        does === "drop" && evidence.has(objectName) && !creationsOf(migration).includes(objectName),
    );
  const next = pending.findIndex((migration, at) => at > last && lacks(migration));
  return last < 0 ? [] : pending.slice(0, next < 0 ? undefined : next);
}
