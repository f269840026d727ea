// Nothing says when the tool ran another branch's migration. One that uses a table's former name ran before the rename.
import type { Summary } from "../model/migrations/facts";
import { partsOfObjectName, type ObjectName } from "../model/migrations/object-names";
import type { Applied } from "./todo/inputs";

const tableOf = (objectName: ObjectName): string | undefined =>
  partsOfObjectName(objectName).at(objectName.startsWith("relation:") ? -1 : -2);

/** The tables whose columns or rows it changes. */
function tablesChangedBy({ effects, data }: Summary): (string | undefined)[] {
  const columns = effects.flatMap(({ objectName }) => (objectName.startsWith("column:") ? objectName : []));
  return [...columns, ...data.flatMap(({ writes = [] }) => writes)].map(tableOf);
}

/** Moves those that are `foreign` to the branch before the first rename that they cannot have followed. */
export function beforeTheirRenames<A extends Applied>(
  applied: readonly A[],
  isForeign: (migration: A) => boolean,
  has: (objectName: ObjectName) => boolean,
): A[] {
  const foreign = applied.filter((each) => isForeign(each) && !each.journal);
  const effects = foreign.flatMap(({ summary }) => summary?.effects ?? []);
  const isTheirs = (table: string | undefined): boolean =>
    effects.some(({ objectName }) => objectName.startsWith("relation:") && tableOf(objectName) === table);
  for (const [at, renamer] of foreign.length > 0 ? applied.entries() : []) {
    if (isForeign(renamer) || renamer.journal) continue;
    const gone = (renamer.summary?.effects ?? []).flatMap(({ does, objectName }) =>
      does === "rename" && objectName.startsWith("relation:") && !has(objectName) && !isTheirs(tableOf(objectName))
        ? [tableOf(objectName)]
        : [],
    );
    if (gone.length === 0) continue;
    const last = applied.findLastIndex(
      (each) =>
        foreign.includes(each) && each.summary && tablesChangedBy(each.summary).some((table) => gone.includes(table)),
    );
    if (last < at) continue;
    const moved = applied.slice(at, last + 1).filter((each) => foreign.includes(each));
    return [...applied.slice(0, at), ...moved, ...applied.slice(at).filter((each) => !moved.includes(each))];
  }
  return [...applied];
}
