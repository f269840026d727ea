import { keyOf, readRows, type ExpectedHistory } from "../../model/migrations/history-tables";
import type { HistoryEntry, HistoryFormat } from "../../model/migrations/tool";
import type { Row } from "../../model/migrations/row";
import { qualified } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { HISTORY_FORMATS } from "../../tools";

export interface Expected extends ExpectedHistory {
  readonly table: { readonly schema: string; readonly name: string };
  /** Whether a row that the model does not list is none of Lockstep's business. */
  spares?(row: Row): boolean;
  /** The migrations of other branches, where they are programs. */
  readonly others?: readonly HistoryEntry[];
}

/**
 * - `edited`: recorded with another checksum.
 * - `uncertain`: all that speaks for it is a newer version that belongs to another branch, or a row under another key.
 */
export type Standing = "recorded" | "edited" | "uncertain" | "missing";

/** A history table of the live database, beside what the model says it should hold. */
export interface History {
  readonly expected: Expected;
  readonly format: HistoryFormat;
  /** Qualified and quoted. */
  readonly table: string;
  /** None: the table does not exist. */
  readonly columns: readonly string[];
  readonly rows: readonly Row[];
  /** By the name of each migration of the model. */
  readonly standings: ReadonlyMap<string, Standing>;
  /** Rows of migrations that the model does not have, and of runs that failed. */
  readonly stale: readonly Row[];
}

const COLUMNS = `SELECT attname AS name FROM pg_catalog.pg_attribute
  WHERE attrelid = pg_catalog.to_regclass($1) AND attnum > 0 AND NOT attisdropped`;

export async function readHistory(session: Session, expected: Expected): Promise<History> {
  const format = HISTORY_FORMATS.get(expected.tool);
  if (!format) throw new Error(`${expected.tool} keeps no history.`);
  const table = qualified(expected.table.schema, expected.table.name);
  const columns = (await session.rows<{ name: string }>(COLUMNS, [table])).map(({ name }) => name);
  const stored = columns.length > 0 ? await readRows(session, table, format) : [];
  const identified = identifiedAmong(stored, expected, format);
  const rows = format.onlyHeads ? withAncestors(stored, expected, format) : identified;
  // An older table has no place for the key, and the tool fills that in when it upgrades the table.
  const misnamed = new Set(identified.filter((row, at) => row !== stored[at] && hasKeyColumns(format, stored[at])));

  const stateOf = (row: Row): string => format.stateOf?.(row, rows) ?? "applied";
  const applied = new Map(rows.filter((row) => stateOf(row) === "applied").map((row) => [keyOf(format, row), row]));
  const wanted = new Set(
    [format.firstRow ?? {}, ...expected.entries.map(({ row }) => row)].map((row) => keyOf(format, row)),
  );
  const isUnknown = (row: Row): boolean => !wanted.has(keyOf(format, row)) && !expected.spares?.(row);
  const stale = rows.filter((row) => stateOf(row) === "failed" || (stateOf(row) === "applied" && isUnknown(row)));

  const standingOf = (entry: HistoryEntry): Standing => {
    const own = applied.get(keyOf(format, entry.row));
    if (own && !hasChecksum(format, own, entry)) return "edited";
    if (own) return misnamed.has(own) ? "uncertain" : "recorded";
    const cover = format.covers && rows.find((row) => format.covers?.(row, entry.row));
    if (!cover) return "missing";
    return stale.includes(cover) ? "uncertain" : "recorded";
  };
  const standings = new Map(expected.entries.map((entry) => [entry.name, standingOf(entry)]));
  return { expected, format, table, columns, rows, standings, stale };
}

const hasKeyColumns = ({ key }: HistoryFormat, row: Row = {}): boolean => key.every((column) => column in row);

function withKeyOf({ key }: HistoryFormat, row: Row, other: Row): Row {
  return { ...row, ...Object.fromEntries(key.map((column) => [column, other[column] ?? null])) };
}

/** Each row under the key of the migration that it is about. */
function identifiedAmong(stored: readonly Row[], { entries }: Expected, format: HistoryFormat): readonly Row[] {
  if (!format.identify) return stored;
  const wanted = new Set(entries.map(({ row }) => keyOf(format, row)));
  const taken = new Set(stored.map((row) => keyOf(format, row)));
  let free = entries.map(({ row }) => row).filter((row) => !taken.has(keyOf(format, row)));
  return stored.map((row) => {
    const migration = wanted.has(keyOf(format, row)) ? undefined : format.identify?.(row, free);
    if (migration) free = free.filter((other) => other !== migration);
    if (migration) return withKeyOf(format, row, migration);
    // Rows with no key at all must still be told apart.
    return keyOf(format, row) ? row : { ...row, [format.key[0] ?? ""]: `row ${row[format.rowId ?? ""]}` };
  });
}

/**
 * Migrations from Lockstep's own record or from git, each with its row as the table has it now. A baseline that the branch lacks is
 * left out: its row stays, and stands for the branch's migrations.
 */
export function asRecorded<T extends { readonly row: Row }>(noted: readonly T[], history: History | undefined): T[] {
  if (!history) return [...noted];
  const { format, rows, expected } = history;
  const keys = new Set(rows.map((row) => keyOf(format, row)));
  const wanted = new Set(expected.entries.map(({ row }) => keyOf(format, row)));
  return noted.flatMap((each) => {
    const key = keyOf(format, each.row);
    if (!keys.has(key)) return { ...each, row: format.identify?.(each.row, rows) ?? each.row };
    const own = wanted.has(key) ? undefined : rows.findLast((row) => keyOf(format, row) === key);
    return own && format.stateOf?.(own, rows) === "foreign" && format.covers?.(own, own) ? [] : each;
  });
}

function withAncestors(heads: readonly Row[], { entries, others = [] }: Expected, format: HistoryFormat): Row[] {
  const known = new Map([...others, ...entries].map((entry) => [keyOf(format, entry.row), entry]));
  const rows = new Map(heads.map((row) => [keyOf(format, row), row]));
  for (const key of rows.keys())
    for (const parent of known.get(key)?.follows ?? [])
      rows.set(parent, known.get(parent)?.row ?? { [format.key[0] ?? ""]: parent });
  return [...rows.values()].reverse();
}

export function hasChecksum({ checksum = [] }: HistoryFormat, row: Row, entry: HistoryEntry): boolean {
  return checksum.every(
    (column) => row[column] === entry.row[column] || entry.alsoMatches?.includes(row[column] ?? ""),
  );
}
