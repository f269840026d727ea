import { createTable, keyOf, sameColumn } from "../../model/migrations/history-tables";
import type { Row } from "../../model/migrations/row";
import { ident, literal } from "../../postgres/quote";
import type { History } from "./read";

/** What to change in a history table. */
export interface Repair {
  /** The migrations that are wholly in the database. Those that the table lacks or has otherwise are written. */
  readonly present: ReadonlySet<string>;
  /** Those that have been taken back, and that the branch has. */
  readonly withdrawn: ReadonlySet<string>;
  readonly removesStale: boolean;
}

export function repairSql(history: History, repair: Repair): string[] {
  const { format, expected, standings, stale } = history;
  const entries = expected.entries.filter(({ name }) => repair.present.has(name));
  const rowsThatAre = (...wanted: string[]): Row[] =>
    entries.filter(({ name }) => wanted.includes(standings.get(name) ?? "")).map(({ row }) => row);
  const missing = rowsThatAre("missing", "uncertain");
  if (format.onlyNewest || format.onlyHeads) {
    const isRight =
      missing.length === 0 &&
      ![...repair.withdrawn].some((name) => !format.onlyHeads || standings.get(name) !== "missing") &&
      (stale.length === 0 || !repair.removesStale);
    return isRight ? [] : replaceNewest(history, repair);
  }
  const { firstRow } = format;
  const lacksFirst = firstRow && !history.rows.some((row) => keyOf(format, row) === keyOf(format, firstRow));
  const byKey = new Map(history.rows.map((row) => [keyOf(format, row), row]));
  const stored = (row: Row): Row => byKey.get(keyOf(format, row)) ?? row;
  const misnamed = format.identify ? rowsThatAre("uncertain") : [];
  // A row of a failed run would still block the tool beside the row that replaces it.
  const keys = new Set(missing.filter((row) => !misnamed.includes(row)).map((row) => keyOf(format, row)));
  const withdrawn = expected.entries.filter(
    ({ name }) => repair.withdrawn.has(name) && standings.get(name) !== "missing",
  );
  const removed = [
    ...stale.filter((row) => repair.removesStale || keys.has(keyOf(format, row))),
    ...withdrawn.map(({ row }) => stored(row)),
  ];
  const cleared = new Set(removed.map((row) => keyOf(format, row)));
  // What only a baseline stood for needs a row of its own once that goes.
  const losesCover = (row: Row): boolean =>
    !byKey.has(keyOf(format, row)) && removed.some((gone) => format.covers?.(gone, row));
  const written = entries.filter(
    ({ row }) => keys.has(keyOf(format, row)) || cleared.has(keyOf(format, row)) || losesCover(row),
  );
  const isRow = (row: Row): string => assignments(history, format.rowId ? [format.rowId] : format.key, row, "IS");
  const update = (row: Row, columns: readonly string[]): string =>
    `UPDATE ${history.table} SET ${assignments(history, columns, row, "SET")} WHERE ${isRow(stored(row))}`;
  const keyColumns = format.identify ? format.key.filter((column) => actualName(history, column)) : [];
  return [
    ...removed.map((row) => `DELETE FROM ${history.table} WHERE ${isRow(row)}`),
    ...rowsThatAre("edited").map((row) => update(row, [...(format.checksum ?? []), ...keyColumns])),
    ...misnamed.map((row) => update(row, format.key)),
    ...insert(history, [...(lacksFirst && missing.length > 0 ? [firstRow] : []), ...written.map(({ row }) => row)]),
  ];
}

/** One version stands for all before it, so it goes no further than the first migration that is not there. */
function replaceNewest(history: History, { present }: Repair): string[] {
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
