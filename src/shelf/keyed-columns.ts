// The direct way for a column whose table keeps its key: from the table to the shelf, and back with one UPDATE.
import { storedRows, storeQuery, storeTables } from "./stored-rows";
import { fieldsOf, removeEntry, saveEntry, UNANCHORED, type ValuesEntry } from "./entry";
import { ownRows, shapeIn } from "./fields";
import { fromBranch, type Job } from "./job";
import { isSameRow } from "./matching";
import { quietly, seeingAllRows } from "./quiet";
import { destinationOf, leavesOf, rowsIn, treeOf } from "./tables";
import { isRequired, textOf, typeOf, type Column } from "./value-type";
import { sqlToWriteValues } from "./write-stored";

export async function shelveColumn(
  { session, actions, origin, report }: Job,
  column: Column,
  key: readonly string[],
): Promise<void> {
  const { live } = actions;
  const fields = [...key, column.column]
    .flatMap((name) => live.find("column", `${column.table}.${name}`) ?? [])
    .map((field) => textOf(field.column, typeOf(field, live)));
  const leaves = leavesOf(column.table, live);
  const stored = await quietly(session, leaves, () => storeTables(session, leaves, fields));
  if (!stored) return;
  const present = stored.present.at(-1) ?? 0;
  const place = { table: column.table, column: column.column, type: typeOf(column, live), key: [...key], unique: true };
  await saveEntry(session, {
    ...stored,
    ...origin,
    ...place,
    kind: "column",
    present,
    ...UNANCHORED,
  });
  report.say("Shelved", present, "values", column.name);
}

/** Returns how many rows it has given a value. */
export async function restoreColumn(
  { session, actions, report }: Job,
  column: Column,
  entry: ValuesEntry,
): Promise<number> {
  const { target } = actions;
  const fields = fieldsOf(entry);
  const table = shapeIn(target, column.table);
  // Without a default, the new column is NULL already.
  const skipsNulls = !target.find("default", column.name);
  let updated = 0;
  const leftOver = await quietly(session, treeOf(column.table, target), async () => {
    updated = await session.run(await sqlToWriteValues(session, table, entry, { onClash: "replace", skipsNulls }));
    if (updated === (skipsNulls ? entry.present : entry.rows)) return undefined;
    const query = `SELECT ARRAY[${fields.all.join(", ")}] FROM ${await storedRows(session, entry, "s")}
                   WHERE s.${fields.value} IS NOT NULL AND NOT EXISTS (SELECT FROM ${ownRows(table)} t WHERE ${isSameRow(table, entry)})`;
    return storeQuery(session, query, fields.all.length);
  });
  await removeEntry(session, entry);
  const rest = leftOver?.rows ?? 0;
  if (leftOver) await saveEntry(session, { ...entry, ...leftOver, present: rest, state: "held" });
  report.say("Restored", entry.present - rest, "values", column.name, fromBranch(entry));
  report.stays(rest, "values", column.name, "their rows were deleted");
  return updated;
}

/** Reports the values that ADD COLUMN has given to the rows of tables that stay. `restored` counts those that had their own. */
export async function countDefaults(job: Job, restored: ReadonlyMap<string, number>): Promise<void> {
  const { session, actions, moves, report } = job;
  const { live, target } = actions;
  for (const id of actions.all.keys()) {
    const column = target.get(id);
    if (column?.kind !== "column" || live.has(id) || column.generated || !isRequired(column, target)) continue;
    const { table } = column;
    const stays = live.find("table", table)?.server === null && !actions.isDropped(column.parent);
    if (!stays || live.find("partition", table) || moves.reloaded.has(table)) continue;
    const { rows } = await seeingAllRows(session, [table], target, () =>
      session.row<{ rows: number }>(`SELECT count(*)::int AS rows FROM ${rowsIn(table, target)}`),
    );
    const returned = moves.restoredRows.filter((entry) => destinationOf(entry, target) === table);
    const own = returned.reduce((total, entry) => total + entry.rows, restored.get(column.name) ?? 0);
    report.say("Filled", rows - own, "values", column.name);
  }
}
