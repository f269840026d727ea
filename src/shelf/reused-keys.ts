// Finds the entries whose keys now belong to other rows: those of their own table, or of one that they refer to.
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { mayFindAny } from "./stored-rows";
import { isBlank, type Entry, type TableEntry, type ValuesEntry } from "./entry";
import { canRead } from "./quiet";
import type { Emptied } from "./reseeding";
import { destinationOf, rowsIn } from "./tables";
import { textOf, typeOf } from "./value-type";

/** Fields of an entry that name a row of a table. */
interface Link {
  readonly table: string;
  readonly columns: readonly string[];
  readonly fields: readonly number[];
}

/** Those entries, as they are to be stored. The foreign keys are `target`'s, as those come back with the data. */
export async function entriesWithReusedKeys(
  session: Session,
  entries: readonly Entry[],
  emptied: readonly Emptied[],
  { live, target }: { readonly live: ObjectIndex; readonly target: ObjectIndex },
): Promise<TableEntry[]> {
  const doubted: TableEntry[] = [];
  for (const entry of emptied.length > 0 ? entries : []) {
    if (entry.kind === "sequence" || (entry.state !== "waiting" && !entry.owner)) continue;
    for (const link of linksOf(entry, target)) {
      // The record of migrations outlasts a restore, and is wrong without what they overwrote and what waits for them.
      const since = emptied.find(
        ({ name, at, isRestored }) => name === link.table && at > entry.shelvedAt && !(isRestored && entry.owner),
      );
      if (!since || !(isBlank(entry) || (await matchesRows(session, entry, link, live)))) continue;
      doubted.push({ ...entry, owner: undefined, state: "doubtful", emptied: link.table, isUnread: since.isUnread });
      break;
    }
  }
  return doubted;
}

function linksOf(entry: TableEntry, target: ObjectIndex): Link[] {
  const [table, held] =
    entry.kind === "rows"
      ? [destinationOf(entry, target), [undefined, ...entry.columns.map(({ column }) => column)]]
      : [entry.table, [...entry.key, entry.column]];
  const parents = target.partsOfKind(`table:${table}`, "foreign-key").flatMap((key) => {
    const fields = key.columns.map((column) => held.indexOf(column));
    const isHeld = entry.kind === "rows" || key.columns.includes(entry.column);
    const known = fields.flatMap((field, at) => (field < 0 ? [] : { field, column: key.referencedColumns[at] ?? "" }));
    return isHeld && known.length > 0
      ? { table: key.references, columns: known.map(({ column }) => column), fields: known.map(({ field }) => field) }
      : [];
  });
  return entry.kind === "rows" ? parents : [linkToOwnRows(entry), ...parents];
}

function linkToOwnRows({ table, key }: ValuesEntry): Link {
  return { table, columns: key, fields: key.map((_, at) => at) };
}

/** Whether the table may have a row with the key of one of the values. */
export function hasItsRows(session: Session, entry: ValuesEntry, live: ObjectIndex): Promise<boolean> {
  return matchesRows(session, entry, linkToOwnRows(entry), live);
}

async function matchesRows(session: Session, entry: TableEntry, link: Link, live: ObjectIndex): Promise<boolean> {
  if (!live.find("table", link.table)) return false;
  const columns = link.columns.flatMap((name) => live.find("column", `${link.table}.${name}`) ?? []);
  if (!(await canRead(session, link.table))) return true;
  // The text of other types depends on the session's settings, and outside a sync those are the user's.
  const isComparable = columns.every(({ type }) => /^(smallint|integer|bigint|uuid|text|character varying)/.test(type));
  const own = columns.map((column) => `${textOf(`t.${column.column}`, typeOf(column, live))} COLLATE "C"`);
  const isSame =
    isComparable && columns.length === link.columns.length
      ? `ARRAY[${own.join(", ")}]::text[] = ARRAY[${link.fields.map((at) => `s.f${at}`).join(", ")}]::text[]`
      : "true";
  return mayFindAny(session, entry, (from) => `SELECT FROM ${from} JOIN ${rowsIn(link.table, live)} t ON ${isSame}`);
}
