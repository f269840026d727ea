import type { Status } from "./review";

/** No change is pending, and nothing is left that an apply cannot do. */
export function isInSync({ changes, unsynced }: Pick<Status, "changes" | "unsynced">): boolean {
  return unsynced.length === 0 && changes.every(({ optional }) => optional);
}
