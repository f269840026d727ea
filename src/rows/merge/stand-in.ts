// Where the new migrations have stood in for the old, the old side has an edit's effect too, which would cancel it. What the
// old ones made when they really ran corrects that, wherever the user has not been at work since.
import type { Session } from "../../postgres/session";
import { ABSENT } from "../image";
import { arrayOf, storedFields } from "../../shelf/fields";
import { differ } from "./decide";
import { cellsOfImage, keyOf, MERGED, type Sides } from "./sides";

export async function correctStandIn(session: Session, { table, results, left }: Sides): Promise<void> {
  if (!results) return;
  const places = storedFields(table).map((_, at) => at + 1);
  const identity = (row: string): string => (table.key.length > 0 ? keyOf(table, row) : `${row}[1:${places.length}]`);
  const isAsMade = (at: number): string => `NOT ${differ(`left_own[${at}]`, `r.cells[${at}]`)}`;
  // That is chance, or work from in between.
  const varies = (at: number): string => differ(`old[${at}]`, `new[${at}]`);
  const isUntouched = ["true", ...places.map((at) => `(${isAsMade(at)} OR ${varies(at)})`)].join(" AND ");
  // In a row that was edited, a value may differ because its source does. One that was converted in place is its own source.
  const isConverted = (at: number): string => `handed[${at}] <> ${ABSENT} AND ${differ(`handed[${at}]`, `lft[${at}]`)}`;
  const made = await cellsOfImage(session, results);
  const from = `FROM (${made} OFFSET 0) r WHERE relation = ${table.oid} AND ${identity("left_own")} = ${identity("r.cells")}`;
  const hasAllSides = "lft IS NOT NULL AND old IS NOT NULL AND new IS NOT NULL";
  await session.run(`UPDATE ${MERGED} SET is_marked = ${isUntouched} ${from}`);
  // The untouched rows show which columns the edit is about.
  const shows = places.map((at) => `bool_or(NOT ${varies(at)} AND ${differ(`old[${at}]`, `lft[${at}]`)})`);
  const { hasEffect } = await session.row<{ hasEffect: (boolean | null)[] }>(
    `SELECT ARRAY[${shows.join(", ")}]::bool[] AS "hasEffect" FROM ${MERGED} WHERE relation = ${table.oid} AND is_marked AND ${hasAllSides}`,
  );
  const isOpen = (at: number): string =>
    `${isAsMade(at)} AND NOT ${varies(at)} AND ${differ(`old[${at}]`, `lft[${at}]`)}`;
  const isEdits = (at: number): string =>
    `(is_marked OR ${hasEffect[at - 1] === true} OR coalesce(${isConverted(at)}, false))`;
  const cells = places.map((at) => `CASE WHEN ${isOpen(at)} AND ${isEdits(at)} THEN lft[${at}] ELSE old[${at}] END`);
  const unsure = places.map((at) => `CASE WHEN ${isOpen(at)} AND NOT ${isEdits(at)} THEN ${at} END`);
  await session.run(`
    UPDATE ${MERGED} SET old = ${arrayOf(cells)} || old[${places.length + 1}:], unsure = ARRAY[${unsure.join(", ")}]::int[] ${from} AND ${hasAllSides};
    UPDATE ${MERGED} SET old = lft ${from} AND lft IS NOT NULL AND old IS NULL AND new IS NULL AND is_marked AND handed IS NULL`);

  // Where the user has neither added a row nor deleted one, a row that the left side lacks is the edit's.
  const keys = (rows: string): string => `SELECT ${identity("r.cells")} FROM (${rows}) r`;
  const lacking = `${keys(made)} EXCEPT ${keys(await cellsOfImage(session, left))} LIMIT 1`;
  if (results.image.rows?.rows === left.image.rows?.rows && (await session.rows(lacking)).length === 0)
    await session.run(
      `UPDATE ${MERGED} SET old = NULL WHERE relation = ${table.oid} AND lft IS NULL AND new IS NOT NULL AND handed IS NULL`,
    );
}
