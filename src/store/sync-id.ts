import * as v from "valibot";

/**
 * Tells a sync from the other syncs of its database, and orders them: the later one has the greater text. All that a sync
 * shelves or stashes has its id.
 *
 * It is the time of the sync, as in "2026-03-01T09:30:00.000Z", unless the clock has gone back. A virtual machine's does,
 * and so may that of a container which shares the store. The id then goes on from the last one in the log.
 */
export const SyncId = v.string();
export type SyncId = v.InferOutput<typeof SyncId>;

export function syncIdAfter(last: SyncId | undefined): SyncId {
  const earliest = last === undefined ? 0 : Date.parse(last) + 1;
  return new Date(Math.max(Date.now(), earliest)).toISOString();
}
