// A stash is the developer's own work that waits for a migration which was taken back.
import type { Transaction } from "../engine/transaction";
import { checkoutsIn } from "../git/repository";
import type { Session } from "../postgres/session";
import { objectOf, type TableEntry } from "../shelf/entry";
import { removeItem } from "../store/items";
import type { Stash } from "./record";

interface Identity {
  readonly name: string;
  readonly key: string;
  readonly digest?: string;
}

/** The stash that waits for a migration. `predecessor` is the name of the one whose place it takes. */
export function stashFor(
  stashes: readonly Stash[],
  { name, key, digest }: Identity,
  predecessor?: string,
): Stash | undefined {
  const tests: ((stash: Stash) => boolean)[] = [
    (stash) => stash.name === (predecessor ?? name) && (predecessor !== undefined || stash.digest === digest),
    (stash) => stash.digest !== undefined && stash.digest === digest,
    (stash) => stash.name === name,
    (stash) => stash.digest === undefined && stash.name === stash.key && stash.key === key,
  ];
  return tests.reduce<Stash | undefined>((found, test) => found ?? stashes.find(test), undefined);
}

/** A migration has one stash. An older one is there if the tool ran it again, and its own work was not put back, or if values are dormant. */
export async function withStash(session: Session, stashes: readonly Stash[], stash: Stash): Promise<Stash[]> {
  const older = stashes.find((other) => other.name === stash.name && other.digest === stash.digest);
  const others = stashes.filter((other) => other !== older);
  if (older?.isDormant) return [Object.assign(stash, { values: [...older.values, ...stash.values] }), ...others];
  const blank = stash.values.filter(
    (entry) => entry.present === 0 && older?.values.some((other) => objectOf(other) === objectOf(entry)),
  );
  for (const { oid } of blank) await removeItem(session, oid);
  const merged = <T extends TableEntry>(own: readonly T[], earlier: readonly T[] = []): T[] => [
    ...own,
    ...earlier.filter((other) => !own.some((entry) => objectOf(entry) === objectOf(other))),
  ];
  const values = merged(
    stash.values.filter((entry) => !blank.includes(entry)),
    older?.values,
  );
  return [Object.assign(stash, { values, rows: merged(stash.rows, older?.rows) }), ...others];
}

export const hasOwnWork = ({ values, rows, removed }: Stash): boolean =>
  values.length + rows.length + removed.length > 0;

/** The branch on which the tool has run migrations. Null where another was checked out after the last that Lockstep saw. */
export async function branchIfSure({ context, origin }: Transaction): Promise<string | null> {
  const previous = (await checkoutsIn(context.project.root)).at(-1);
  return [context.checkout.branch, previous].includes(origin.branch) ? origin.branch : null;
}
