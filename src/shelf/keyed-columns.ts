// The direct way for a column whose table keeps its key: from the table to the shelf, and back with one UPDATE.
import { storedRows, storeQuery, storeTables } from "./chunks";
import { fieldsOf, removeEntry, saveEntry, type ValuesEntry } from "./entry";
import { fromBranch, type Job } from "./job";
import { quietly } from "./quiet";
import { leavesOf, rowsIn, treeOf } from "./tables";
import { textOf, typeOf, type Column } from "./value-type";

export async function shelveColumn(
  { session, fates, origin, report }: Job,
  column: Column,
  key: readonly string[],
): Promise<void> {
  const { live } = fates;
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
    state: "waiting",
    tableOid: null,
    obstacles: null,
  });
  report.say("Shelved", present, "values", column.name);
}

export async function restoreColumn(
  { session, fates, report }: Job,
  column: Column,
  entry: ValuesEntry,
): Promise<void> {
  const { target } = fates;
  const fields = fieldsOf(entry);
  const table = `${rowsIn(column.table, target)} t`;
  const sameKey = entry.key
    .map((name, at) => `t.${name} = s.${fields.key[at]}::${target.find("column", `${column.table}.${name}`)?.type}`)
    .join(" AND ");
  // Without a default, the new column is NULL already.
  const skipsNulls = !target.find("default", column.name);
  const isPresent = `s.${fields.value} IS NOT NULL`;
  const leftOver = await quietly(session, treeOf(column.table, target), async () => {
    const updated = await session.run(
      `UPDATE ${table} SET ${column.column} = s.${fields.value}::${column.type} FROM ${storedRows(entry, "s")}
       WHERE ${sameKey}${skipsNulls ? ` AND ${isPresent}` : ""}`,
    );
    if (updated === (skipsNulls ? entry.present : entry.rows)) return undefined;
    const query = `SELECT ARRAY[${fields.all.join(", ")}] FROM ${storedRows(entry, "s")}
                   WHERE ${isPresent} AND NOT EXISTS (SELECT FROM ${table} WHERE ${sameKey})`;
    return storeQuery(session, query, fields.all.length);
  });
  await removeEntry(session, entry);
  const rest = leftOver?.rows ?? 0;
  if (leftOver) await saveEntry(session, { ...entry, ...leftOver, present: rest, state: "held" });
  report.say("Restored", entry.present - rest, "values", column.name, fromBranch(entry));
  report.stays(rest, "values", column.name, "their rows were deleted");
}
