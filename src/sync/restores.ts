import type { Actions } from "../plan/actions";
import { shortName } from "../plan/wording";
import type { DataEffect, DescribedChange } from "../protocol/review";
import { counted, ONE_OF } from "../protocol/wording";
import { claimOf, placeOf, type Claim, type ShelfState } from "../shelf/claims";
import { isBlank, objectOf, type TableEntry } from "../shelf/entry";
import { fromBranch } from "../shelf/job";

/** A change that only brings data back, to a place that no change of the schema makes for it. */
export interface Restore extends DescribedChange {
  readonly entries: readonly number[];
}

function warningsOn({ emptied, isUnread }: TableEntry, claim: Claim): string[] {
  if (claim === "retry") return ["These rows did not fit when they were last tried."];
  const event = emptied
    ? `The table ${shortName(emptied)} ${isUnread ? "could not be read, and may have been" : "was"} emptied and filled again`
    : "The table was made outside Lockstep";
  return claim === "offered" ? [`${event} since this was shelved, so its rows may be others with the same keys.`] : [];
}

export function restoreEffect(entry: TableEntry): DataEffect {
  const [count, unit] =
    entry.kind === "rows"
      ? ([entry.rows, "rows"] as const)
      : ([entry.kind === "column" ? entry.present : entry.rows, "values"] as const);
  return {
    kind: "restores",
    count,
    unit,
    text: `restores ${counted(count, entry.kind === "originals" ? "original value" : ONE_OF[unit])}${fromBranch(entry)}`,
  };
}

/** `changeOf` gives the id of the change that an object is part of. */
export function restoresOf(
  shelf: ShelfState,
  { live, target }: Actions,
  changeOf: (id: string) => string | undefined,
): Restore[] {
  const restores = new Map<string, Restore>();
  for (const entry of shelf.entries) {
    if (entry.kind === "sequence" || isBlank(entry)) continue;
    const claim = claimOf(entry, live, target, shelf);
    if (claim === "follows" || claim === "stays") continue;
    const object = objectOf(entry);
    const id = `restore:${object}`;
    const earlier = restores.get(id);
    // What is surely due is not mixed with what is in doubt; that is offered once the first is done.
    if (earlier && earlier.optional !== (claim !== "due") && claim !== "due") continue;
    const others = earlier?.optional === (claim !== "due") ? earlier : undefined;
    const place = entry.kind === "rows" ? `table:${placeOf(entry, target)}` : `column:${object}`;
    restores.set(id, {
      id,
      action: "restore",
      kind: "restore",
      object,
      group: shortName(entry.table),
      title: `Restore shelved ${entry.kind === "rows" ? "rows" : "values"} of ${shortName(object)}`,
      risk: "rewrites",
      needs: [changeOf(place) ?? []].flat(),
      optional: claim !== "due",
      before: null,
      after: null,
      sql: [],
      effects: [...(others?.effects ?? []), restoreEffect(entry)],
      warnings: warningsOn(entry, claim),
      entries: [...(others?.entries ?? []), entry.oid],
    });
  }
  return [...restores.values()];
}
