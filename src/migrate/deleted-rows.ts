// Rows that an applied migration has deleted come back when that goes. Values that belong to them wait for that too.
import type { Session } from "../postgres/session";
import { exists } from "../rows/store";
import { readTable, type Table } from "../rows/tables";
import { arrayOf } from "../shelf/fields";
import { fieldsOf, type ValuesEntry } from "../shelf/entry";
import { storedRows, storeQuery } from "../shelf/stored-rows";
import { removeItem } from "../store/items";
import type { Event } from "./journal/events";

/** SQL for whether one of the `events` has deleted the row whose key has these `cells`. */
export async function wasDeletedBy(
  session: Session,
  events: readonly Event[],
  table: Table,
  cells: readonly string[],
): Promise<string> {
  const keys: string[] = [];
  for (const event of events) {
    if (event.kind !== "deleted" || (event.tableOid !== table.oid && event.table !== table.name)) continue;
    if (event.key.length === 0 || event.key.length !== cells.length || !(await exists(session, event.rows))) continue;
    const fields = event.key.map((column) => `d.f${event.rows.columns.findIndex((own) => own.column === column) + 1}`);
    keys.push(`SELECT ${arrayOf(fields)} FROM ${await storedRows(session, event.rows, "d")}`);
  }
  return keys.length > 0 ? `${arrayOf(cells)} IN (${keys.join(" UNION ALL ")})` : "false";
}

/** Stores an entry's values in two parts: for the rows that the `events` have deleted, and for the others. */
export async function splitByDeletion(
  session: Session,
  entry: ValuesEntry,
  events: readonly Event[],
): Promise<{ deleted?: ValuesEntry; others?: ValuesEntry }> {
  const { key, all, value } = fieldsOf(entry);
  const table = entry.unique ? await readTable(session, entry.table) : undefined;
  const isDeleted = table ? await wasDeletedBy(session, events, table, key) : "false";
  if (isDeleted === "false") return { others: entry };
  const part = async (condition: string): Promise<ValuesEntry | undefined> => {
    const query = `SELECT ${arrayOf(all)} FROM ${await storedRows(session, entry, "s")} WHERE ${condition}`;
    const stored = await storeQuery(session, query, all.length);
    return stored && { ...entry, ...stored, present: stored.present[all.indexOf(value)] ?? 0 };
  };
  const parts = { deleted: await part(isDeleted), others: await part(`NOT ${isDeleted}`) };
  await removeItem(session, entry.oid);
  return parts;
}
