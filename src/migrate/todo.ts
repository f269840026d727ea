// The to-do list: what to take back and what to run, from what has run and what the branch has.
import type { Summary } from "../model/migrations/facts";
import type { ObjectName } from "../model/migrations/object-names";
import { addsRowsFor, losesValues, namesAny, shareAnything, shareObjects, shareRows } from "./collisions";
import { creationsOf, firstCreations, isRemovedBy } from "./creations";
import type { Written } from "./journal/writes";

export interface Migration extends Summary {
  readonly name: string;
}

export interface Applied {
  readonly name: string;
  /** Absent where its text is not known. */
  readonly summary?: Summary;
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
  has(objectName: ObjectName): boolean;
  /** Whether a commit before the current one had the migration. Undefined outside git. */
  isAncestor(name: string): boolean | undefined;
  /** Whether another branch has it now, and the current one never had. Undefined outside git. */
  isOfAnotherLine(name: string): boolean | undefined;
  /** Whether it has run with another text, and is on the default branch of `origin`. */
  isPublishedEdit?(name: string): boolean;
  /** What its journal says that a migration has written. */
  writtenBy?(applied: Applied): Written | undefined;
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

/**
 * Two migrations are the same one if their text is. The name only decides among equal texts. A published one stays the
 * same whatever is done to its text.
 */
function pairUp<A extends Applied, M extends Migration>(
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

function isInOrder<A, M>(applied: readonly A[], branch: readonly M[], twins: ReadonlyMap<M, A>): boolean {
  return branch.every((migration, at) => twins.get(migration) === applied[at]);
}

function inOrderOf<A, M>(applied: readonly A[], twins: ReadonlyMap<M, A>): Map<M, A> {
  const places = new Map(applied.map((each, at) => [each, at]));
  return new Map([...twins].sort(([, a], [, b]) => (places.get(a) ?? 0) - (places.get(b) ?? 0)));
}

const madeBy = ({ summary }: Applied): readonly ObjectName[] => (summary ? creationsOf(summary) : []);

/** The data statements, whichever migration they are in and however often it has each. */
const statementsOf = ({ data }: Summary): string[] => data.map(({ digest }) => digest.replace(/\.\d+$/, ""));

const statementsOfAll = (all: readonly Applied[]): string[] =>
  all.flatMap(({ summary }) => (summary ? statementsOf(summary) : []));

/** Whether `all` has each of `some`, at least as often. */
function isAmong(some: readonly string[], all: readonly string[]): boolean {
  const count = (list: readonly string[], item: string): number => list.filter((each) => each === item).length;
  return some.every((item) => count(some, item) <= count(all, item));
}

/** Of a program that reads rows, a recording has only the query. Another program may send the same. */
const writesKnownRows = ({ data }: Summary): boolean => data.some(({ writes }) => writes !== undefined);

function isFoldedInto({ summary }: Applied, migration: Summary): boolean {
  return !!summary && writesKnownRows(summary) && isAmong(statementsOf(summary), statementsOf(migration));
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
function successors<A extends Applied, M extends Migration>(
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

interface Setting<M> {
  readonly branch: readonly M[];
  readonly creations: ReadonlyMap<M, readonly ObjectName[]>;
  readonly evidence: Evidence;
}

interface Squash<A, M> {
  readonly found: readonly M[];
  readonly absorbed: readonly A[];
  /** Those of `found` that may be new migrations which only repeat an old statement. */
  readonly doubted: readonly M[];
}

const NO_SQUASH = { found: [], absorbed: [], doubted: [] };

/** Where several migrations make what one makes, one side is a squash of the other. So is a new first migration. */
function squashOf<A extends Applied, M extends Migration>(
  gone: readonly A[],
  pending: readonly M[],
  { branch, creations, evidence }: Setting<M>,
): Squash<A, M> {
  const objectNames = new Map(
    gone.filter(({ isRolledBack }) => !isRolledBack).map((old) => [old, new Set(madeBy(old))]),
  );
  const sources = new Map(
    pending.map((each) => [
      each,
      [...objectNames].flatMap(([old, made]) =>
        creations.get(each)?.some((objectName) => made.has(objectName)) ? old : [],
      ),
    ]),
  );
  const isThere = (migration: M): boolean =>
    (creations.get(migration) ?? []).every(
      (objectName) => evidence.has(objectName) || isRemovedBy(objectName, branch.slice(branch.indexOf(migration) + 1)),
    );
  const unknown = gone.filter(({ summary }) => !summary);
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
  if (!last) return NO_SQUASH;

  const makers = new Set(members.flatMap((each) => sources.get(each) ?? []));
  const lastMaker = gone.findLastIndex((old) => makers.has(old));
  const kept = new Set(members.flatMap(({ data }) => data.map(({ digest }) => digest)));
  const absorbed = gone.filter((old, at) => {
    if (makers.has(old) || (old.summary?.data.length && old.summary.data.every(({ digest }) => kept.has(digest))))
      return true;
    const isStillMade = !old.summary || madeBy(old).every((objectName) => !evidence.has(objectName));
    const isEarlier = at < lastMaker || old.name < last.name;
    return (
      !old.isRolledBack &&
      !pending.some(({ name }) => name === old.name) &&
      (evidence.isAncestor(old.name) ?? (isStillMade && isEarlier))
    );
  });
  // On the way back from a squash, what lies between its parts was part of it too.
  const isUnsquashed = (each: M): boolean =>
    (members.length > makers.size || [...makers].some(({ summary }) => summary?.isCheckpoint)) &&
    (branch.indexOf(each) < branch.indexOf(last) || [...makers].some(({ name }) => each.name < name));
  const found = pending.filter((each) => members.includes(each) || (isUnsquashed(each) && isThere(each)));
  // A split may give the data statements a migration of their own, and so may a squash.
  const ran = statementsOfAll(absorbed);
  const doubted: M[] = [];
  for (const each of pending.filter((other) => !found.includes(other) && writesKnownRows(other))) {
    const own = statementsOf(each);
    const inOthers = found.flatMap(statementsOf).filter((statement) => own.includes(statement));
    if (!isThere(each) || !isAmong([...own, ...inOthers], ran)) continue;
    found.push(each);
    if (members.length <= makers.size) doubted.push(each);
  }
  return { found, absorbed, doubted };
}

/**
 * Whether to take the old migrations back and run the new ones, rather than only to record those. Recording would lose
 * the journals, or leave a statement that has run to a migration that is still to run.
 */
function isBetterRunAnew<A extends Applied, M extends Migration>(
  { found, absorbed }: Squash<A, M>,
  pending: readonly M[],
  evidence: Evidence,
): boolean {
  const ran = statementsOfAll(absorbed);
  const inFound = found.flatMap(statementsOf);
  const toRun = pending.filter((each) => !found.includes(each)).flatMap(statementsOf);
  const repeats = toRun.some((statement) => ran.includes(statement) && !inFound.includes(statement));
  const losesJournal = absorbed.some(
    ({ journal, summary }) => journal && summary && (summary.data.length > 0 || losesValues(summary)),
  );
  // A squash of shared migrations may leave out statements that a new database does not need. Their work has to stay.
  const isRewritten = ({ name }: A): boolean =>
    evidence.isAncestor(name) === false && evidence.isOfAnotherLine(name) === false;
  const staysDone = isAmong(ran, [...inFound, ...toRun]) || absorbed.every(isRewritten);
  return staysDone && (repeats || losesJournal);
}

/** The pending migrations that the schema has already, although the history does not say so. */
function foundAmong<A extends Applied, M extends Migration>(
  pending: readonly M[],
  gone: readonly A[],
  setting: Setting<M>,
): M[] {
  const { creations, evidence } = setting;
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

interface Moves<A, M> {
  readonly twins: ReadonlyMap<M, A>;
  readonly takeBack: Set<A>;
  readonly found: readonly M[];
  /** Those that run again, where the tool refuses that while a later one stays. */
  readonly again: Set<A>;
  readonly evidence: Evidence;
}

/** Adds to `takeBack` the migrations that cannot stay, because of one that goes before them or comes before them. */
function disturbed<A extends Applied, M extends Migration>(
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
