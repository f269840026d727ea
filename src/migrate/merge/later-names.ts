// Migrations that come back together may rename what an earlier one of them has made.
import type { Event } from "../journal/events";
import { Made } from "../journal/made";
import { followed } from "../own-work";
import type { Stash } from "../record";

/** What the events have made, as it is named after `later` ones. */
export function madeBy(events: readonly Event[], later: readonly Event[]): Made {
  const made = new Made();
  for (const event of [...events, ...later.filter(({ kind }) => kind === "renamed")]) made.follow(event);
  return made;
}

/** The stash as it is named after `later` events. */
export function withNames(stash: Stash, later: readonly Event[]): Stash {
  const now = <T extends Stash["rows" | "values"][number]>(entry: T): T =>
    later.reduce((named, event) => (event.kind === "renamed" ? followed(named, event.renames) : named), entry);
  const removed = stash.removed.map(({ key, rows }) => ({ key, rows: now(rows) }));
  return { ...stash, rows: stash.rows.map(now), values: stash.values.map(now), removed };
}
