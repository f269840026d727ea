// Takes back an update of a table without a key, in place, so that no row is doubled and no deleted one comes back.
import type { Session } from "../../postgres/session";
import { fieldsIn, storedCells, storedValue } from "../../shelf/matching";
import type { Table } from "../../rows/tables";
import { arrayOf, cellOf, cellsOf, fieldOf, ownRows } from "../../shelf/fields";
import type { RowsEntry } from "../../shelf/entry";
import { storedRows } from "../../shelf/stored-rows";
import { runDroppingConstraints } from "../drop-obstacles";
import type { Became } from "../journal/events";
import { pairsBetween } from "../journal/similar-rows";

/**
 * A WITH clause for `identified`: each row of the table as its `relation` and `place`, with the `id` and the `result` of
 * the stored row that it is, if any. `from` gives `results` as `s`. `resultOf` gives SQL for a column's cell in the result.
 */
export function identifying(
  table: Table,
  results: RowsEntry,
  from: string,
): { clause: string; resultOf: (column: string) => string | undefined } {
  const fields = fieldsIn(table, results);
  const clause = `
    WITH results AS MATERIALIZED (SELECT row_number() OVER () AS id, ${storedCells(results, fields)} AS cells FROM ${from}),
    present AS MATERIALIZED (
      SELECT row_number() OVER () AS id, t.tableoid AS relation, t.ctid AS place, ${arrayOf(cellsOf(fields))} AS cells
      FROM ${ownRows(table)} t),
    identified AS (
      SELECT relation, place, r.id, r.cells AS result FROM present p
        LEFT JOIN (${pairsBetween("TABLE results", "TABLE present")}) pairs ON later_id = p.id
        LEFT JOIN results r ON r.id = earlier_id)`;
  const resultOf = (column: string): string | undefined => {
    const at = fields.findIndex((field) => field.column === column);
    return at < 0 ? undefined : `i.result[${at + 1}]`;
  };
  return { clause, resultOf };
}

/** Gives the old values to the cells that are still the migration's. Returns whether they fit. */
export async function restoreInPlace(session: Session, table: Table, old: RowsEntry, became: Became): Promise<boolean> {
  const { clause, resultOf } = identifying(table, became.rows, await storedRows(session, became.rows, "s"));
  const assignments = became.columns.flatMap(({ column }) => {
    const field = fieldOf(table, column);
    if (!field || field.isGenerated) return [];
    const result = resultOf(column);
    // A column that the statement dropped or retyped has no result.
    const isAsLeft = result ? `${cellOf(field)} COLLATE "C" IS NOT DISTINCT FROM ${result}` : "true";
    return `${column} = CASE WHEN ${isAsLeft} THEN ${storedValue(old, field)} ELSE t.${column} END`;
  });
  if (assignments.length === 0) return true;
  const sql = `${clause} UPDATE ${ownRows(table)} t SET ${assignments.join(", ")}
    FROM identified i JOIN (SELECT row_number() OVER () AS id, * FROM ${await storedRows(session, old, "s")}) s ON s.id = i.id
    WHERE (t.tableoid, t.ctid) = (i.relation, i.place)`;
  return (await runDroppingConstraints(session, sql)) !== undefined;
}

/** Whether the table has as many of the old rows as of their results, as after a down section that has converted them back. */
export async function isBackAlready(session: Session, table: Table, old: RowsEntry, became: Became): Promise<boolean> {
  const fields = fieldsIn(table, became.rows);
  const found = async (rows: RowsEntry): Promise<string> => `SELECT count(*) FROM (
    (SELECT ${storedCells(rows, fields)} COLLATE "C" FROM ${await storedRows(session, rows, "s")} LIMIT ${old.rows})
    INTERSECT ALL SELECT ${arrayOf(cellsOf(fields))} COLLATE "C" FROM ${ownRows(table)} t) found`;
  const query = `SELECT (${await found(old)}) >= (${await found(became.rows)}) AS "isBack"`;
  return (await session.row<{ isBack: boolean }>(query)).isBack;
}
