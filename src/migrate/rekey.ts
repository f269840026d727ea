// Values that lost their key are stored under all other columns of their rows, so an edit of any of those would cut them
// off. By the time that they go back, fewer of those columns may tell the rows apart.
import * as v from "valibot";
import type { Session } from "../postgres/session";
import { exists, hide } from "../rows/store";
import { isSameRow, numberedRows } from "../shelf/matching";
import type { Table } from "../rows/tables";
import { arrayOf, cellsOf, fieldsNamed, hasFields } from "../shelf/fields";
import { fieldsOf, readEntries, type ValuesEntry } from "../shelf/entry";
import { Layout, storedRows, storeQuery } from "../shelf/stored-rows";
import { removeItem } from "../store/items";
import type { Link } from "./journal/events";

/**
 * The entry itself, or a copy under the columns that find most rows: the table's present key, or those that are not
 * the migration's `own`, whose changes no journal has. The caller removes a copy once it has used it.
 */
export async function underBestKey(
  session: Session,
  table: Table,
  entry: ValuesEntry,
  own: readonly string[],
): Promise<ValuesEntry> {
  if (entry.unique) return entry;
  if (await wasKey(session, entry, table.key)) return copyUnder(session, entry, [...table.key], true);
  const others = entry.key.filter((column) => !own.includes(column));
  if (others.length === entry.key.length) return entry;
  const found = await countFound(session, table, entry);
  if (found === entry.rows) return entry;
  const copy = await copyUnder(session, entry, others, false);
  if ((await countFound(session, table, copy)) > found) return copy;
  await removeItem(session, copy.oid);
  return entry;
}

/** For a table that has just got a key: the migrations' values that were stored without it, under that key. */
export async function linksTo(session: Session, table: Table): Promise<Link[]> {
  const links: Link[] = [];
  for (const entry of await readEntries(session)) {
    if (entry.kind === "sequence" || entry.kind === "rows" || entry.unique || !entry.owner) continue;
    if (entry.tableOid !== table.oid || !hasFields(table, entry.key) || (await wasKey(session, entry, table.key)))
      continue;
    const keyed = await underBestKey(session, table, entry, table.key);
    const cells = [...cellsOf(fieldsNamed(table, table.key)), ...storedValues(keyed)];
    const query = `SELECT ${arrayOf(cells)} FROM ${numberedRows(table, keyed)}, ${await storedRows(session, keyed, "s")}
      WHERE ${isSameRow(table, keyed)}`;
    const stored = await hide(session, await storeQuery(session, query, cells.length));
    if (keyed !== entry) await removeItem(session, keyed.oid);
    if (stored?.rows !== entry.rows) continue;
    const values = { ...entry, ...stored, present: entry.present, owner: undefined, key: [...table.key], unique: true };
    links.push({ of: entry.oid, columns: entry.key, values });
  }
  return links;
}

/** Stored values, under the cells that their rows have now. It is made while the new key is still there to find the rows. */
export class EditedRows {
  private static readonly all = new WeakMap<object, EditedRows>();
  private readonly layouts = new Map<number, Layout>();

  /** The key may have come with a later migration than the one whose values these are, so there is one for a whole `sync`. */
  static of(sync: object): EditedRows {
    const own = EditedRows.all.get(sync) ?? new EditedRows();
    EditedRows.all.set(sync, own);
    return own;
  }

  async follow(session: Session, table: Table, { of, columns, values }: Link): Promise<void> {
    if (!hasFields(table, [...columns, ...values.key]) || !(await exists(session, values))) return;
    const cells = [...cellsOf(fieldsNamed(table, columns)), ...storedValues(values), "n.ordinal"];
    const query = `SELECT ${arrayOf(cells)} FROM ${numberedRows(table, { key: columns, unique: false })},
      ${await storedRows(session, values, "s")} WHERE ${isSameRow(table, values)}`;
    const stored = await hide(session, await storeQuery(session, query, cells.length));
    if (stored) this.layouts.set(of, v.parse(Layout, stored));
  }

  present(entry: ValuesEntry): ValuesEntry {
    return { ...entry, ...this.layouts.get(entry.oid) };
  }
}

/** The value, and for originals what took its place. */
function storedValues(entry: ValuesEntry): string[] {
  const { value, left } = fieldsOf(entry);
  return entry.kind === "originals" ? [`s.${value}`, `s.${left}`] : [`s.${value}`];
}

function storedKey(entry: ValuesEntry, key: readonly string[]): string[] {
  return key.map((column) => `s.f${entry.key.indexOf(column)}`);
}

/** Whether the entry has that key of each row. A new key may have come, or got its values, only after the old one was dropped. */
async function wasKey(session: Session, entry: ValuesEntry, key: readonly string[]): Promise<boolean> {
  if (key.length === 0 || !key.every((column) => entry.key.includes(column))) return false;
  const cells = storedKey(entry, key).join(", ");
  const { rows } = await session.row<{ rows: number }>(`SELECT count(*)::int AS rows
    FROM (SELECT DISTINCT ${cells} FROM ${await storedRows(session, entry, "s")} WHERE num_nulls(${cells}) = 0) keys`);
  return rows === entry.rows;
}

async function countFound(session: Session, table: Table, entry: ValuesEntry): Promise<number> {
  const { rows } = await session.row<{ rows: number }>(`SELECT count(*)::int AS rows
    FROM ${numberedRows(table, entry)}, ${await storedRows(session, entry, "s")} WHERE ${isSameRow(table, entry)}`);
  return rows;
}

async function copyUnder(session: Session, entry: ValuesEntry, key: string[], unique: boolean): Promise<ValuesEntry> {
  const keyCells = storedKey(entry, key);
  const ordinal = `(row_number() OVER (PARTITION BY ${arrayOf(keyCells)} ORDER BY s.nth))::text`;
  const cells = [...keyCells, ...storedValues(entry), ...(unique ? [] : [ordinal])];
  const from = `(SELECT row_number() OVER () AS nth, * FROM ${await storedRows(session, entry, "s")}) s`;
  const stored = await hide(session, await storeQuery(session, `SELECT ${arrayOf(cells)} FROM ${from}`, cells.length));
  return stored ? { ...entry, ...stored, present: entry.present, key, unique } : entry;
}
