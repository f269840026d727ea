// Columns that the database should have and does not, and the migrations that account for them.
import type { Summary } from "../model/migrations/facts";
import type { ObjectName } from "../model/migrations/object-names";
import { creationsOf, isRemovedBy } from "./creations";
import type { Applied } from "./todo/inputs";

type Has = (objectName: ObjectName) => boolean;

/** What the migrations leave behind of all that they make. */
function madeBy(summaries: readonly Summary[]): ObjectName[] {
  const removing = summaries.map((summary) => summary.effects.some(({ does }) => does === "drop" || does === "rename"));
  return summaries.flatMap((summary, at) => {
    const later = summaries.filter((_, other) => other > at && removing[other]);
    return creationsOf(summary).filter((objectName) => !isRemovedBy(objectName, later));
  });
}

/** Made by a migration that has run, and removed by none that is known. With no record at all, any of the branch's may have run. */
export function lostOf(applied: readonly Applied[], branch: readonly Summary[], has: Has): ObjectName[] {
  const summaries = applied.length > 0 ? applied.flatMap(({ summary }) => summary ?? []) : branch;
  return madeBy(summaries).filter((objectName) => !has(objectName));
}

/**
 * Of another commit's migrations, the most that the schema bears out: all that they make is there, and one of them
 * renames something that is lost. One that only changes rows leaves no evidence, so it is never among them.
 */
export function ranUnrecorded<M extends { readonly summary: Summary }>(
  others: readonly M[],
  lost: readonly ObjectName[],
  has: Has,
): M[] {
  const making = others.filter(({ summary }) => creationsOf(summary).length > 0);
  for (let count = making.length; count > 0; count--) {
    const summaries = making.slice(0, count).map(({ summary }) => summary);
    const renaming = summaries.map((each) => ({
      ...each,
      effects: each.effects.filter(({ does }) => does === "rename"),
    }));
    if (!lost.some((objectName) => isRemovedBy(objectName, renaming))) return [];
    if (madeBy(summaries).every(has)) return making.slice(0, count);
  }
  return [];
}
