import { keyOf, readRows, type ExpectedHistory } from "../../model/migrations/history-tables";
import type { HistoryEntry, HistoryFormat, Row } from "../../model/migrations/tool";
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
 * - `uncertain`: all that speaks for it is a newer version, and that belongs to another branch.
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
  const rows = format.onlyHeads ? withAncestors(stored, expected, format) : stored;

  const stateOf = (row: Row): string => format.stateOf?.(row, rows) ?? "applied";
  const applied = new Map(rows.filter((row) => stateOf(row) === "applied").map((row) => [keyOf(format, row), row]));
  const wanted = new Set(
    [format.firstRow ?? {}, ...expected.entries.map(({ row }) => row)].map((row) => keyOf(format, row)),
  );
  const isUnknown = (row: Row): boolean => !wanted.has(keyOf(format, row)) && !expected.spares?.(row);
  const stale = rows.filter((row) => stateOf(row) === "failed" || (stateOf(row) === "applied" && isUnknown(row)));

  const standingOf = (entry: HistoryEntry): Standing => {
    const own = applied.get(keyOf(format, entry.row));
    if (own) return hasChecksum(format, own, entry) ? "recorded" : "edited";
    const cover = format.covers && rows.find((row) => format.covers?.(row, entry.row));
    if (!cover) return "missing";
    return stale.includes(cover) ? "uncertain" : "recorded";
  };
  const standings = new Map(expected.entries.map((entry) => [entry.name, standingOf(entry)]));
  return { expected, format, table, columns, rows, standings, stale };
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
