// A value that was written after a migration converted its column is in that migration's terms, and there is no old value
// to put in its place. This counts those that stay when the migration goes. It writes nothing.
import { shortName } from "../plan/wording";
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { counted } from "../protocol/wording";
import { exists } from "../rows/store";
import { hasKeyOf, isSameRow, numberedRows } from "../shelf/matching";
import { lookAtTable, type Field, type Table } from "../rows/tables";
import { cellOf, fieldOf, hasFields, ownRows } from "../shelf/fields";
import { fieldsOf, type TableEntry, type ValuesEntry } from "../shelf/entry";
import { queryBlocks } from "../shelf/stored-rows";
import type { ValueType } from "../shelf/value-type";
import { UnreadableFile } from "../store/files";
import type { Became, Conversion, Event, EventOf } from "./journal/events";
import { findTable, inPresentNames, type TableEvent } from "./journal/places";
import { identifying } from "./take-back/keyless";

/** For more, only the numbers of rows are compared, as reading them all would take seconds. */
const MOST_BYTES = 4 * 1024 * 1024;

export interface Staying {
  readonly column: string;
  readonly count: number;
  /** `least`: there may be more. `rough`: there are some, and the count is not to be told. */
  readonly precision: "exact" | "least" | "rough";
}

interface Account {
  readonly entry: TableEntry;
  /** A query for how many of the table's values that `shows` picks are `found` among the stored rows `from`. */
  readonly query: (from: string, shows: string) => string;
}

interface Converted {
  readonly field: Field;
  readonly conversion: Conversion;
  /** The stored rows that account for the values which were there at the time. */
  readonly accounts: readonly Account[];
  readonly former?: ValueType;
}

/** The warnings for one migration, one for each column. */
export function warningsOnStaying(migration: string, all: readonly Staying[]): string[] {
  const largest = new Map(all.toSorted((a, b) => a.count - b.count).map((each) => [each.column, each]));
  return [...largest.values()].map(({ column, count, precision }) => {
    const amount = { exact: counted(count, "value"), least: `At least ${counted(count, "value")}`, rough: "Values" };
    const isOne = count === 1 && precision !== "rough";
    const [was, outcome] = isOne ? ["was", "It stays as it is"] : ["were", "They stay as they are"];
    return `${amount[precision]} of ${shortName(column)} ${was} written after ${migration} converted that column. ${outcome}, in that migration's terms.`;
  });
}

/** For the review: the warnings for each of the journals that are to be taken back, which come newest first. */
export async function foreseeStaying(
  session: Session,
  journals: readonly { readonly name: string; readonly events: readonly Event[] }[],
): Promise<Map<string, string[]>> {
  const warnings = new Map<string, string[]>();
  const later: TableEvent[] = [];
  for (const { name, events } of journals) {
    const staying: Staying[] = [];
    for (const event of events.toReversed()) {
      if (!("table" in event)) continue;
      const found = converts(event) && (await findTable(session, event, lookAtTable));
      if (found) {
        const since: TableEvent[] = [];
        for (const other of later.filter(({ tableOid }) => tableOid === event.tableOid))
          since.push(inPresentNames(other, (await findTable(session, other, lookAtTable)) ?? found));
        staying.push(...(await stayingAfter(session, found.table, inPresentNames(event, found), since)));
      }
      if (["inserted", "deleted", "updated", "retyped"].includes(event.kind)) later.push(event);
    }
    warnings.set(name, warningsOnStaying(name, staying));
  }
  return warnings;
}

export function converts(event: TableEvent): boolean {
  if (event.kind === "retyped") return event.conversion !== undefined;
  const columns = event.kind === "updated" ? event.columns : event.kind === "deleted" ? event.became?.columns : [];
  return columns?.some(({ conversion }) => conversion) ?? false;
}

/** The values that taking the event back leaves as they are. `later` are the table's events that are still to be taken back first. */
export async function stayingAfter(
  session: Session,
  table: Table,
  event: TableEvent,
  later: readonly TableEvent[] = [],
): Promise<Staying[]> {
  const all: Staying[] = [];
  for (const converted of convertedBy(event, table, later)) {
    // The role may not read the table, or a stored key may not fit its column any more. Taking it back tells of that.
    const { result } = await attempt(session, () => countStaying(session, table, converted, later));
    if (result && result.count > 0) all.push(result);
  }
  return all;
}

async function countStaying(
  session: Session,
  table: Table,
  converted: Converted,
  later: readonly TableEvent[],
): Promise<Staying | undefined> {
  const { field } = converted;
  const shows = showsAsItIs(session, converted);
  const added = later.flatMap((event) => (event.kind === "inserted" ? event : []));
  const isPlain = later.every((event) => event.kind === "inserted" || !touches(event, field.column));
  const accounts = [...converted.accounts, ...added.map((event) => accountOfAdded(table, event))];
  const stored = accounts.map(({ entry }) => entry);
  for (const entry of stored) if (!(await exists(session, entry))) return undefined;
  const isSmall = stored.every(({ bytes }) => bytes < MOST_BYTES);
  const isKeyed = added.every(({ key }) => key.length > 0 && hasFields(table, key));
  const rows = table.key.length > 0 ? table.name : ownRows(table);
  let { count } = await session.row<{ count: number }>(`SELECT count(*)::int AS count FROM ${rows} t WHERE ${shows}`);
  const column = `${table.name}.${field.column}`;
  // Later changes would pass for the developer's, where only their values tell the rows apart.
  const isByValues = converted.accounts.some(({ entry }) => entry.kind === "rows" || !entry.unique);
  if (!isSmall || !isKeyed || (isByValues && later.length > 0))
    return { column, count: count - stored.reduce((sum, entry) => sum + entry.rows, 0), precision: "least" };
  try {
    for (const { entry, query } of count > 0 ? accounts : []) {
      const blocks = queryBlocks<{ found: number }>(session, entry, (from) => query(from, shows), 2 * MOST_BYTES);
      for await (const [row] of blocks) count -= row?.found ?? 0;
    }
  } catch (error) {
    if (error instanceof UnreadableFile) return undefined;
    throw error;
  }
  return { column, count, precision: isPlain ? "exact" : "rough" };
}

function accountOfAdded(table: Table, { rows: entry, key }: EventOf<"inserted">): Account {
  const query: Account["query"] = (from, shows) =>
    `SELECT count(*)::int AS found FROM ${table.name} t, ${from} WHERE ${hasKeyOf(table, entry, key)} AND ${shows}`;
  return { entry, query };
}

/** Whether the event changed the column's values, or took rows away. */
function touches(event: TableEvent, column: string): boolean {
  if (event.kind === "updated") return event.columns.some((own) => own.column === column);
  return event.kind === "deleted" || (event.kind === "retyped" && event.column === column);
}

/** SQL for whether the row `t` has a value that is in the migration's terms, and that the column's old type takes. */
function showsAsItIs({ version }: Session, { field, conversion: { to }, former }: Converted): string {
  const cell = cellOf(field);
  if (to !== undefined) return `${cell} COLLATE "C" = ${literal(to)}`;
  if (!former || version < 16) return `${cell} IS NOT NULL`;
  const type = literal(former.name);
  return `CASE WHEN to_regtype(${type}) IS NULL THEN ${cell} IS NOT NULL ELSE pg_input_is_valid(${cell}, ${type}) END`;
}

function convertedBy(event: TableEvent, table: Table, later: readonly TableEvent[]): Converted[] {
  if (event.kind === "deleted") return event.became ? convertedWithoutKey(table, event.became) : [];
  if (event.kind !== "updated" && event.kind !== "retyped") return [];
  if (!hasFields(table, event.key)) return [];
  const columns: readonly EventOf<"updated">["columns"][number][] = event.kind === "updated" ? event.columns : [event];
  return columns.flatMap(({ column, conversion, values, spared }): Converted[] => {
    const field = fieldOf(table, column);
    if (!field || !conversion) return [];
    const cell = `${cellOf(field)} COLLATE "C"`;
    const isAccounted = (entry: ValuesEntry): string => {
      const { value, left } = fieldsOf(entry);
      if (later.some((other) => other.kind !== "deleted" && touches(other, column))) return "true";
      // A row that the statement spared has no old value to go back to. Nor has one whose old value is the branch's own.
      return entry.kind === "column"
        ? `${cell} = s.${value}`
        : `(${cell} IS DISTINCT FROM s.${value} OR ${cell} = s.${left})`;
    };
    const accounts = [values ?? [], spared ?? []].flat().map((entry): Account => ({
      entry,
      query: (from, shows) => `SELECT count(*)::int AS found FROM ${numberedRows(table, entry)}, ${from}
        WHERE ${isSameRow(table, entry)} AND ${shows} AND ${isAccounted(entry)}`,
    }));
    return [{ field, conversion, accounts, former: event.kind === "retyped" ? event.from : undefined }];
  });
}

function convertedWithoutKey(table: Table, { rows, columns }: Became): Converted[] {
  return columns.flatMap(({ column, conversion }): Converted[] => {
    const field = fieldOf(table, column);
    if (!field || !conversion) return [];
    const query: Account["query"] = (from, shows) => {
      const { clause, resultOf } = identifying(table, rows, from);
      return `${clause} SELECT count(*)::int AS found FROM ${ownRows(table)} t
        JOIN identified i ON (i.relation, i.place) = (t.tableoid, t.ctid)
        WHERE ${shows} AND ${cellOf(field)} COLLATE "C" = ${resultOf(column) ?? "NULL"}`;
    };
    return [{ field, conversion, accounts: [{ entry: rows, query }] }];
  });
}
