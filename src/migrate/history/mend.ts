import { createTable, keyOf, sameColumn } from "../../model/migrations/history-tables";
import type { Row } from "../../model/migrations/tool";
import { ident, literal } from "../../postgres/quote";
import type { History } from "./read";

/** What to change in a history table. */
export interface Mending {
  /** The migrations that are wholly in the database. Those that the table lacks or has otherwise are written. */
  readonly present: ReadonlySet<string>;
  /** Those that have been taken back, and that the branch has. */
  readonly withdrawn: ReadonlySet<string>;
  readonly removesStale: boolean;
}

export function mendingSql(history: History, mending: Mending): string[] {
  const { format, expected, standings, stale } = history;
  const entries = expected.entries.filter(({ name }) => mending.present.has(name));
  const rowsThatAre = (...wanted: string[]): Row[] =>
    entries.filter(({ name }) => wanted.includes(standings.get(name) ?? "")).map(({ row }) => row);
  const missing = rowsThatAre("missing", "uncertain");
  if (format.onlyNewest || format.onlyHeads) {
    const isRight =
      missing.length === 0 &&
      ![...mending.withdrawn].some((name) => !format.onlyHeads || standings.get(name) !== "missing") &&
      (stale.length === 0 || !mending.removesStale);
    return isRight ? [] : replaceNewest(history, mending);
  }
  const { firstRow } = format;
  const lacksFirst = firstRow && !history.rows.some((row) => keyOf(format, row) === keyOf(format, firstRow));
  // A row of a failed run would still block the tool beside the row that replaces it.
  const keys = new Set(missing.map((row) => keyOf(format, row)));
  const withdrawn = expected.entries.filter(
    ({ name }) => mending.withdrawn.has(name) && standings.get(name) !== "missing",
  );
  const removed = [
    ...stale.filter((row) => mending.removesStale || keys.has(keyOf(format, row))),
    ...withdrawn.map(({ row }) => row),
  ];
  const cleared = new Set(removed.map((row) => keyOf(format, row)));
  const written = entries.filter(({ row }) => keys.has(keyOf(format, row)) || cleared.has(keyOf(format, row)));
  return [
    ...removed.map((row) => `DELETE FROM ${history.table} WHERE ${assignments(history, format.key, row, "IS")}`),
    ...rowsThatAre("edited").map((row) => {
      const checksum = assignments(history, format.checksum ?? [], row, "SET");
      return `UPDATE ${history.table} SET ${checksum} WHERE ${assignments(history, format.key, row, "IS")}`;
    }),
    ...insert(history, [...(lacksFirst && missing.length > 0 ? [firstRow] : []), ...written.map(({ row }) => row)]),
  ];
}

/** One version stands for all before it, so it goes no further than the first migration that is not there. */
function replaceNewest(history: History, { present }: Mending): string[] {
  const { entries } = history.expected;
  const gap = entries.findIndex(({ name }) => !present.has(name));
  const there = entries.filter(({ name }) => present.has(name));
  const heads = there.filter(({ row }) => !there.some(({ follows }) => follows?.includes(keyOf(history.format, row))));
  const newest = history.format.onlyHeads ? heads : entries.slice(0, gap < 0 ? undefined : gap).slice(-1);
  const clear = history.rows.length > 0 ? [`DELETE FROM ${history.table}`] : [];
  return [
    ...clear,
    ...insert(
      history,
      newest.map(({ row }) => row),
    ),
  ];
}

function insert(history: History, rows: readonly Row[]): string[] {
  const { format, table, expected } = history;
  if (rows.length === 0) return [];
  const values = rows.map((row, index): Record<string, string> => {
    const given = Object.entries(row).map(([column, value]) => [column, literal(value)]);
    return { ...format.filler?.(table, index), ...Object.fromEntries(given) };
  });
  // The table may be that of an older release of the tool, with fewer columns.
  const columns = Object.keys(values.at(-1) ?? {}).filter((column) => actualName(history, column) !== undefined);
  const list = columns.map((column) => ident(actualName(history, column) ?? column)).join(", ");
  const tuples = values.map((value) => `(${columns.map((column) => value[column] ?? "DEFAULT").join(", ")})`);
  const { schema } = expected.table;
  const creation = [
    schema !== "public" && `CREATE SCHEMA IF NOT EXISTS ${ident(schema)}`,
    createTable(format, expected.table),
  ];
  return [
    ...(history.columns.length === 0 ? creation.filter((sql) => sql !== false) : []),
    `INSERT INTO ${table} (${list}) VALUES\n  ${tuples.join(",\n  ")}`,
  ];
}

function assignments(history: History, columns: readonly string[], row: Row, form: "IS" | "SET"): string {
  const pairs = columns.map((column) => {
    const value = row[column] ?? null;
    const operator = form === "IS" && value === null ? "IS" : "=";
    return `${ident(actualName(history, column) ?? column)} ${operator} ${literal(value)}`;
  });
  return pairs.join(form === "IS" ? " AND " : ", ");
}

function actualName({ columns }: History, column: string): string | undefined {
  return columns.length === 0 ? column : columns.find((name) => sameColumn(name, column));
}
