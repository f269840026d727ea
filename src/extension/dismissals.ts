// A dismissal belongs to its change, and lasts until that change itself differs.
import * as v from "valibot";
import type { Status } from "../protocol/review";

const Current = v.object({
  version: v.literal(2),
  database: v.string(),
  /** By id: what the change was, and where it was dismissed. */
  changes: v.record(v.string(), v.object({ digest: v.string(), branch: v.nullable(v.string()) })),
});
export type Dismissals = v.InferOutput<typeof Current>;

/** One dismissal for all the differences that had this digest. */
const First = v.object({ version: v.literal(1), digest: v.string(), all: v.boolean(), ids: v.array(v.string()) });

/** What was stored, as it applies from `status` on. Undefined for a newer Lockstep's, which is left as it is. */
export function dismissalsAfter(stored: unknown, status: Status): Dismissals | undefined {
  const none: Dismissals = { version: 2, database: status.database, changes: {} };
  if (v.is(First, stored)) {
    const isAll = stored.all && stored.digest === status.digest;
    return withDismissed(none, status, isAll ? status.changes.map(({ id }) => id) : stored.ids);
  }
  if (!v.is(Current, stored)) return stored === undefined ? none : undefined;
  if (stored.database !== status.database) return none;
  const digests = new Map(status.changes.map(({ id, digest }) => [id, digest]));
  // A change that another branch lacks may come again. One that its own branch lacks has been dealt with.
  const lasting = Object.entries(stored.changes).filter(([id, { digest, branch }]) =>
    digests.has(id) ? digests.get(id) === digest : branch !== status.branch,
  );
  return { ...none, changes: Object.fromEntries(lasting) };
}

/** `ids` are all the changes of `status` that are dismissed now. */
export function withDismissed({ changes }: Dismissals, status: Status, ids: readonly string[]): Dismissals {
  const present = new Set(status.changes.map(({ id }) => id));
  const dismissed = new Set(ids);
  const others = Object.entries(changes).filter(([id]) => !present.has(id));
  const own = status.changes
    .filter(({ id }) => dismissed.has(id))
    .map(({ id, digest }) => [id, changes[id] ?? { digest, branch: status.branch }] as const);
  return { version: 2, database: status.database, changes: Object.fromEntries([...others, ...own]) };
}
