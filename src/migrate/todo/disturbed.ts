// The migrations that are the same on both sides, and still have to go back and run again.
import type { Summary } from "../../model/migrations/facts";
import { addsRowsFor, losesValues, namesAny, shareAnything, shareObjects, shareRows } from "../collisions";
import type { Applied, Evidence, Migration } from "./inputs";
import { inOrderOf } from "./pairs";

interface Moves<A, M> {
  readonly twins: ReadonlyMap<M, A>;
  readonly takeBack: Set<A>;
  readonly found: readonly M[];
  /** Those that run again, where the tool refuses that while a later one stays. */
  readonly again: Set<A>;
  readonly evidence: Evidence;
}

/** Adds to `takeBack` the migrations that cannot stay, because of one that goes before them or comes before them. */
export function disturbed<A extends Applied, M extends Migration>(
  applied: readonly A[],
  branch: readonly M[],
  { twins, takeBack, found, again, evidence }: Moves<A, M>,
): Map<M, A> {
  const moved = new Map<M, A>();
  const places = new Map(applied.map((each, at) => [each, at]));
  const placeOf = (each: A | undefined): number => (each && places.get(each)) ?? Infinity;
  const deedsOf = (each: A): Summary | undefined => evidence.writtenBy?.(each)?.summary ?? each.summary;
  const move = (migration: M, own: A): void => {
    moved.set(migration, own);
    takeBack.add(own);
  };
  /** The migration, and the later ones of the tool's that would have to go back with it. */
  const withFollowers = (first: M, own: A): [M, A][] => {
    const all: [M, A][] = [[first, own]];
    for (const [migration, later] of inOrderOf(applied, twins)) {
      if (later.journal || takeBack.has(later) || placeOf(later) <= placeOf(own)) continue;
      if (evidence.isStrict || all.some(([other]) => shareObjects(other, migration) || shareRows(other, migration)))
        all.push([migration, later]);
    }
    return all;
  };
  for (let size = -1; size !== moved.size;) {
    size = moved.size;
    for (const [at, migration] of branch.entries()) {
      const own = twins.get(migration);
      if (!own || moved.has(migration)) continue;
      const collides = (other: Summary | undefined): boolean =>
        !!other && (own.journal ? shareAnything(deedsOf(own) ?? migration, other) : shareObjects(migration, other));
      const comesLate = (other: M): boolean =>
        !found.includes(other) && (moved.has(other) || placeOf(twins.get(other)) > placeOf(own));
      const isAbove = [...takeBack].some(
        (other) =>
          placeOf(other) < placeOf(own) &&
          ((again.has(other) && own.journal) || collides(own.journal ? deedsOf(other) : other.summary)),
      );
      const disturbs = (other: M): boolean => collides(other) || (!twins.has(other) && addsRowsFor(other, migration));
      if (isAbove || branch.slice(0, at).some((other) => comesLate(other) && disturbs(other))) {
        move(migration, own);
        continue;
      }
      // The rows that a journal brings back have not been through what the tool ran meanwhile.
      if (own.journal || migration.data.length === 0) continue;
      const below = [...takeBack].filter(
        (other) => placeOf(other) < placeOf(own) && other.journal && !other.isRolledBack,
      );
      if (!below.map(deedsOf).some((deeds) => deeds && shareRows(deeds, migration))) continue;
      const going = withFollowers(migration, own);
      // Going back past lost values may need a decision. That is worth it only for whole rows.
      const hasWholeRows = below.some((other) => namesAny(migration, evidence.writtenBy?.(other)?.emptied ?? []));
      if (!hasWholeRows && going.some(([each]) => losesValues(each))) continue;
      for (const [each, ran] of going) move(each, ran);
      if (evidence.isStrict) again.add(own);
    }
  }
  return moved;
}
