// Tells a squash or a split of migrations that have run from new work.
import { losesValues } from "../collisions";
import { isRemovedBy } from "../creations";
import { isAmong, madeBy, statementsOf, statementsOfAll, writesKnownRows } from "./contents";
import type { Applied, Evidence, Migration, Surroundings } from "./inputs";

export interface Squash<A, M> {
  readonly found: readonly M[];
  readonly absorbed: readonly A[];
  /** Those of `found` that may be new migrations which only repeat an old statement. */
  readonly doubted: readonly M[];
}

export const NO_SQUASH = { found: [], absorbed: [], doubted: [] };

/** Where several migrations make what one makes, one side is a squash of the other. So is a new first migration. */
export function squashOf<A extends Applied, M extends Migration>(
  gone: readonly A[],
  pending: readonly M[],
  { branch, creations, evidence }: Surroundings<M>,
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
export function isBetterRunAnew<A extends Applied, M extends Migration>(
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
