// The to-do list: what to take back and what to run, from what has run and what the branch has.
import type { Outline } from "../model/migrations/facts";
import type { Mark } from "../model/migrations/marks";
import { addsRowsFor, shareAnything, shareObjects } from "./collisions";
import { creationsOf, firstCreations, isRemovedBy } from "./creations";

export interface Migration extends Outline {
  readonly name: string;
}

export interface Applied {
  readonly name: string;
  /** Absent where its text is not known. */
  readonly outline?: Outline;
  /** The id of its journal, if Lockstep ran it. */
  readonly journal?: string;
  /** Lockstep ran it, and someone has removed its row from the history since. */
  readonly isRolledBack?: boolean;
}

/** What is known besides the lists. */
export interface Evidence {
  /** Whether the history has any row, or Lockstep any record. */
  readonly hasHistory: boolean;
  /** The tool refuses to run a migration again while one that came after it stays. */
  readonly isStrict?: boolean;
  /** Whether the database has the table or column, and not because Lockstep made it for the model. */
  has(mark: Mark): boolean;
  /** Whether a commit before the current one had the migration. Undefined outside git. */
  isAncestor(name: string): boolean | undefined;
  /** Whether any branch has it now. Undefined outside git. */
  isOnABranch(name: string): boolean | undefined;
}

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
  const twins = pairUp(applied, branch);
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
  const squash = squashOf(gone, pending, { branch, creations, evidence });
  const leaving = gone.filter((each) => !squash.absorbed.includes(each));
  const succeeds = successors(
    leaving,
    pending.filter((each) => !squash.found.includes(each)),
    evidence,
  );
  const strangers = pending.filter((each) => !squash.found.includes(each) && !succeeds.has(each));
  const found = [...squash.found, ...foundAmong(strangers, leaving, { branch, creations, evidence })];
  const ran = new Set(squash.absorbed.flatMap(({ outline }) => outline?.data.map(({ digest }) => digest) ?? []));
  const doubted = found.filter(({ data }) => data.some(({ digest }) => !ran.has(digest)));

  // An old migration cannot be run again if the tool has built on it, as what the tool ran cannot be taken back whole.
  for (const [migration, old] of succeeds) {
    const later = applied.slice(applied.indexOf(old) + 1).filter((each) => paired.has(each) && !each.journal);
    const isBuiltOn = later.some(({ outline }) => evidence.isStrict || (outline && shareObjects(outline, migration)));
    if (old.isRolledBack || !isBuiltOn) continue;
    succeeds.delete(migration);
    twins.set(migration, old);
    const known = new Set(old.outline?.data.map(({ digest }) => digest));
    if (migration.data.some(({ digest }) => !known.has(digest))) doubted.push(migration);
  }

  const staying = new Set([...twins.values(), ...squash.absorbed]);
  const takeBack = new Set(applied.filter((each) => !staying.has(each)));
  const again = new Set(evidence.isStrict ? succeeds.values() : []);
  for (const [migration, old] of disturbed(applied, branch, { twins, takeBack, found, again })) {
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
    absorbed: squash.absorbed,
    doubted: inBranchOrder(doubted).filter((each) => !succeeds.has(each)),
  };
}

/** Two migrations are the same one if their text is. The name only decides among equal texts. */
function pairUp<A extends Applied, M extends Migration>(applied: readonly A[], branch: readonly M[]): Map<M, A> {
  const twins = new Map<M, A>();
  const free = new Map<string | undefined, A[]>();
  for (const each of applied.filter(({ isRolledBack }) => !isRolledBack))
    free.set(each.outline?.digest, [...(free.get(each.outline?.digest) ?? []), each]);
  for (const isByName of [true, false]) {
    for (const migration of branch.filter((each) => !twins.has(each))) {
      const candidates = free.get(migration.digest) ?? [];
      const at = candidates.findIndex(({ name }) => !isByName || name === migration.name);
      for (const twin of at < 0 ? [] : candidates.splice(at, 1)) twins.set(migration, twin);
    }
  }
  return twins;
}

function isInOrder<A, M>(applied: readonly A[], branch: readonly M[], twins: ReadonlyMap<M, A>): boolean {
  return branch.every((migration, at) => twins.get(migration) === applied[at]);
}

function inOrderOf<A, M>(applied: readonly A[], twins: ReadonlyMap<M, A>): Map<M, A> {
  const places = new Map(applied.map((each, at) => [each, at]));
  return new Map([...twins].sort(([, a], [, b]) => (places.get(a) ?? 0) - (places.get(b) ?? 0)));
}

const madeBy = ({ outline }: Applied): Mark[] => (outline ? creationsOf(outline) : []);

/** An edited migration keeps its name. One that was generated anew makes the same things, and no branch has the old one. */
function successors<A extends Applied, M extends Migration>(
  gone: readonly A[],
  pending: readonly M[],
  evidence: Evidence,
): Map<M, A> {
  const pairs = new Map<M, A>();
  const tests = [
    (old: A, { name }: M) => old.name === name,
    (old: A, { digest }: M) => old.outline?.digest === digest,
    (old: A, migration: M) =>
      madeBy(old).some((mark) => creationsOf(migration).includes(mark)) && evidence.isOnABranch(old.name) === false,
  ];
  for (const isSuccessor of tests) {
    for (const migration of pending.filter((each) => !pairs.has(each))) {
      const old = gone.find((each) => ![...pairs.values()].includes(each) && isSuccessor(each, migration));
      if (old) pairs.set(migration, old);
    }
  }
  return pairs;
}

interface Setting<M> {
  readonly branch: readonly M[];
  readonly creations: ReadonlyMap<M, readonly Mark[]>;
  readonly evidence: Evidence;
}

/** Where several migrations make what one makes, one side is a squash of the other. So is a new first migration. */
function squashOf<A extends Applied, M extends Migration>(
  gone: readonly A[],
  pending: readonly M[],
  { branch, creations, evidence }: Setting<M>,
): { found: M[]; absorbed: A[] } {
  const marks = new Map(gone.filter(({ isRolledBack }) => !isRolledBack).map((old) => [old, new Set(madeBy(old))]));
  const sources = new Map(
    pending.map((each) => [
      each,
      [...marks].flatMap(([old, made]) => (creations.get(each)?.some((mark) => made.has(mark)) ? old : [])),
    ]),
  );
  const isThere = (migration: M): boolean =>
    (creations.get(migration) ?? []).every(
      (mark) => evidence.has(mark) || isRemovedBy(mark, branch.slice(branch.indexOf(migration) + 1)),
    );
  const unknown = gone.filter(({ outline }) => !outline);
  const members = pending.filter((migration) => {
    const own = sources.get(migration) ?? [];
    const isShared =
      own.length > 1 ||
      pending.some((other) => other !== migration && sources.get(other)?.some((old) => own.includes(old)));
    const isEdit = !isShared && gone.some(({ name }) => name === migration.name);
    const isFirst =
      migration === branch[0] &&
      (own.length > 0 || (unknown.length > 0 && creations.get(migration)?.some(evidence.has)));
    return (
      !isEdit && (isFirst || (isShared && (isThere(migration) || own.some(({ name }) => evidence.isAncestor(name)))))
    );
  });
  const [last] = members.slice(-1);
  if (!last) return { found: [], absorbed: [] };

  const makers = new Set(members.flatMap((each) => sources.get(each) ?? []));
  const lastMaker = gone.findLastIndex((old) => makers.has(old));
  const kept = new Set(members.flatMap(({ data }) => data.map(({ digest }) => digest)));
  const absorbed = gone.filter((old, at) => {
    if (makers.has(old) || (old.outline?.data.length && old.outline.data.every(({ digest }) => kept.has(digest))))
      return true;
    const isStillMade = !old.outline || madeBy(old).every((mark) => !evidence.has(mark));
    const isEarlier = at < lastMaker || old.name < last.name;
    return (
      !old.isRolledBack &&
      !pending.some(({ name }) => name === old.name) &&
      (evidence.isAncestor(old.name) ?? (isStillMade && isEarlier))
    );
  });
  // On the way back from a squash, what lies between its parts was part of it too.
  const isUnsquashed = (each: M): boolean =>
    members.length > makers.size &&
    (branch.indexOf(each) < branch.indexOf(last) || [...makers].some(({ name }) => each.name < name));
  return { found: pending.filter((each) => members.includes(each) || (isUnsquashed(each) && isThere(each))), absorbed };
}

/** The pending migrations that the schema has already, although the history does not say so. */
function foundAmong<A extends Applied, M extends Migration>(
  pending: readonly M[],
  gone: readonly A[],
  setting: Setting<M>,
): M[] {
  const { creations, evidence } = setting;
  if (gone.some(({ outline }) => !outline)) return [];
  const explained = new Set(gone.flatMap(madeBy));
  const isThere = (migration: M): boolean => {
    const own = creations.get(migration) ?? [];
    return own.length > 0 && own.every((mark) => evidence.has(mark) && !explained.has(mark));
  };
  if (evidence.hasHistory) return pending.filter(isThere);
  const last = pending.findLastIndex(isThere);
  const lacks = (migration: M): boolean =>
    (creations.get(migration) ?? []).some((mark) => !evidence.has(mark)) ||
    migration.traces.some(
      ({ does, mark }) => does === "drop" && evidence.has(mark) && !creationsOf(migration).includes(mark),
    );
  const next = pending.findIndex((migration, at) => at > last && lacks(migration));
  return last < 0 ? [] : pending.slice(0, next < 0 ? undefined : next);
}

/** Adds to `takeBack` the migrations that cannot stay, because of one that goes before them or comes before them. */
function disturbed<A extends Applied, M extends Migration>(
  applied: readonly A[],
  branch: readonly M[],
  {
    twins,
    takeBack,
    found,
    again,
  }: { twins: ReadonlyMap<M, A>; takeBack: Set<A>; found: readonly M[]; again: ReadonlySet<A> },
): Map<M, A> {
  const moved = new Map<M, A>();
  const places = new Map(applied.map((each, at) => [each, at]));
  const placeOf = (each: A | undefined): number => (each && places.get(each)) ?? Infinity;
  for (let size = -1; size !== moved.size;) {
    size = moved.size;
    for (const [at, migration] of branch.entries()) {
      const own = twins.get(migration);
      if (!own || moved.has(migration)) continue;
      const collides = (other: Outline | undefined): boolean =>
        !!other && (own.journal ? shareAnything : shareObjects)(migration, other);
      const comesLate = (other: M): boolean =>
        !found.includes(other) && (moved.has(other) || placeOf(twins.get(other)) > placeOf(own));
      const isAbove = [...takeBack].some(
        (other) => placeOf(other) < placeOf(own) && ((again.has(other) && own.journal) || collides(other.outline)),
      );
      const disturbs = (other: M): boolean => collides(other) || (!twins.has(other) && addsRowsFor(other, migration));
      if (!isAbove && !branch.slice(0, at).some((other) => comesLate(other) && disturbs(other))) continue;
      moved.set(migration, own);
      takeBack.add(own);
    }
  }
  return moved;
}
