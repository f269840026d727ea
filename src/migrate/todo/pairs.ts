// Which migration of the branch is one that has run, or takes its place.
import type { Summary } from "../../model/migrations/facts";
import { creationsOf } from "../creations";
import { isFoldedInto, madeBy, statementsOf, writesKnownRows } from "./contents";
import type { Applied, Evidence, Migration } from "./inputs";

/**
 * Two migrations are the same one if their text is. The name only decides among equal texts. A published one stays the
 * same whatever is done to its text.
 */
export function pairUp<A extends Applied, M extends Migration>(
  applied: readonly A[],
  branch: readonly M[],
  evidence: Evidence,
): Map<M, A> {
  const twins = new Map<M, A>();
  const free = new Map<string | undefined, A[]>();
  for (const each of applied.filter(({ isRolledBack }) => !isRolledBack)) {
    const edited = evidence.isPublishedEdit?.(each.name) && branch.find(({ name }) => name === each.name);
    if (edited && !twins.has(edited)) twins.set(edited, each);
    else free.set(each.summary?.digest, [...(free.get(each.summary?.digest) ?? []), each]);
  }
  for (const isByName of [true, false]) {
    for (const migration of branch.filter((each) => !twins.has(each))) {
      const candidates = free.get(migration.digest) ?? [];
      const at = candidates.findIndex(({ name }) => !isByName || name === migration.name);
      for (const twin of at < 0 ? [] : candidates.splice(at, 1)) twins.set(migration, twin);
    }
  }
  return twins;
}

export function isInOrder<A, M>(applied: readonly A[], branch: readonly M[], twins: ReadonlyMap<M, A>): boolean {
  return branch.every((migration, at) => twins.get(migration) === applied[at]);
}

export function inOrderOf<A, M>(applied: readonly A[], twins: ReadonlyMap<M, A>): Map<M, A> {
  const places = new Map(applied.map((each, at) => [each, at]));
  return new Map([...twins].sort(([, a], [, b]) => (places.get(a) ?? 0) - (places.get(b) ?? 0)));
}

/** A program's digest is that of its file, which changes with its number, its parent or its class's name. */
function sendsTheSame({ name, summary: old }: Applied, migration: Migration): boolean {
  const workOf = (summary: Summary): string => JSON.stringify([statementsOf(summary), summary.effects]);
  if (!old || workOf(old) !== workOf(migration)) return false;
  const titleOf = (numbered: string): string => numbered.replace(/\d+/g, "");
  return old.effects.length > 0 || writesKnownRows(old) || titleOf(name) === titleOf(migration.name);
}

/**
 * An edited migration keeps its name. One that was renumbered or generated anew sends the same statements or makes the
 * same things, and the old one is no other branch's work.
 */
export function successors<A extends Applied, M extends Migration>(
  gone: readonly A[],
  pending: readonly M[],
  evidence: Evidence,
): Map<M, A> {
  const pairs = new Map<M, A>();
  const isOwn = ({ name }: A): boolean => evidence.isOfAnotherLine(name) === false;
  const tests = [
    (old: A, { name }: M) => old.name === name,
    (old: A, { digest }: M) => old.summary?.digest === digest,
    (old: A, migration: M) => isOwn(old) && sendsTheSame(old, migration),
    (old: A, migration: M) => isOwn(old) && madeBy(old).some((made) => creationsOf(migration).includes(made)),
    (old: A, migration: M) => isOwn(old) && isFoldedInto(old, migration),
  ];
  for (const isSuccessor of tests) {
    for (const migration of pending.filter((each) => !pairs.has(each))) {
      const old = gone.find((each) => ![...pairs.values()].includes(each) && isSuccessor(each, migration));
      if (old) pairs.set(migration, old);
    }
  }
  return pairs;
}
