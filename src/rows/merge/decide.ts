// Decides what each row of MERGED comes to: left + (new - old), cell by cell.
import type { Session } from "../../postgres/session";
import { fieldsOf } from "../../shelf/entry";
import { storedRows } from "../../shelf/stored-rows";
import { ABSENT } from "../image";
import { indexOfField } from "../places";
import type { Field, Table } from "../tables";
import { arrayOf, storedFields } from "../../shelf/fields";
import { fits } from "../write";
import { cellAt, cellsAt, isInBase, isNumbered, keepsKey, MERGED, type Sides } from "./sides";

export const differ = (a: string, b: string): string => `${a} IS DISTINCT FROM ${b}`;
const isAbsent = (cell: string): string => `${cell} IS NOT DISTINCT FROM ${ABSENT}`;

/** SQL for whether the cell itself was edited after it was handed on. */
export function isEdited(at: number): string {
  const handed = `handed[${at}]`;
  const today = `today[${at}]`;
  return `(handed IS NOT NULL AND today IS NOT NULL AND ${differ(handed, today)} AND NOT ${isAbsent(handed)} AND NOT ${isAbsent(today)})`;
}

export function inAnyCell(table: Table, test: (at: number) => string): string {
  return `(${["false", ...storedFields(table).map((_, at) => test(at + 1))].join(" OR ")})`;
}

/** SQL for whether the row was edited after it was handed on. */
export const hasEdits = (table: Table): string => inAnyCell(table, isEdited);

/** SQL for whether the left cell holds something that neither the migration nor the handed row accounts for. */
export function isOwnWork(at: number): string {
  const left = `lft[${at}]`;
  const isOtherThan = (side: string): string => `(${side} IS NULL OR ${differ(left, `${side}[${at}]`)})`;
  return `(lft IS NOT NULL AND NOT ${isAbsent(left)} AND ${isOtherThan("old")} AND ${isOtherThan("handed")})`;
}

/** SQL for whether the table refuses the left cell, as its column has another type now, or fewer labels. */
export function isRejected({ table, left }: Sides, field: Field): string {
  const at = cellAt(table, field.column);
  const cell = `lft[${at}]`;
  if (field.type.base !== null && left.image.columns[indexOfField(left, field)]?.type.name === field.type.name)
    return "false";
  return `CASE WHEN ${isAbsent(cell)} OR ${cell} IS NOT DISTINCT FROM new[${at}] THEN false ELSE NOT ${fits(cell, field)} END`;
}

/** SQL for whether the left cell is not what the old migrations make of the handed one, so that they must not run on it. */
function isFromBranch(at: number): string {
  const hasAll = `lft IS NOT NULL AND old IS NOT NULL AND new IS NOT NULL AND NOT ${isAbsent(`old[${at}]`)}`;
  return `(${hasAll} AND NOT ${isAbsent(`lft[${at}]`)} AND ${differ(`lft[${at}]`, `old[${at}]`)})`;
}

/** SQL for whether a value from the branch has been changed since, by other migrations alone. */
function isMigrated(at: number): string {
  return `(migrated IS NOT NULL AND ${isFromBranch(at)} AND ${isEdited(at)} AND NOT ${differ(`migrated[${at}]`, `today[${at}]`)})`;
}

/** SQL for whether a value from the branch has been changed since, by another migration or by the user. */
export function isDoubted(sides: Sides, { column }: Field): string {
  if (!sides.doubted.has(column)) return "false";
  const at = cellAt(sides.table, column);
  const isChanged = keepsKey(sides) ? isEdited(at) : differ(`old[${at}]`, `new[${at}]`);
  return `(${isFromBranch(at)} AND ${isChanged} AND NOT ${isMigrated(at)})`;
}

/** Fills `migrated`. */
export async function followUpdates(session: Session, { table, updates }: Sides): Promise<void> {
  if (updates.length === 0) return;
  await session.run(`UPDATE ${MERGED} SET migrated = handed WHERE relation = ${table.oid}`);
  for (const entry of updates.filter(({ column }) => cellAt(table, column) > 0)) {
    const { key, value, left } = fieldsOf(entry);
    const cell = `migrated[${cellAt(table, entry.column)}]`;
    await session.run(`UPDATE ${MERGED} SET ${cell} = s.${left} FROM ${await storedRows(session, entry, "s")}
      WHERE relation = ${table.oid} AND migrated IS NOT NULL AND NOT ${differ(cell, `s.${value}`)}
        AND ${arrayOf(cellsAt(table, entry.key, "handed"))} = ${arrayOf(key.map((field) => `s.${field}`))}`);
  }
}

/** A value that was handed on as it is has the other migration's effect. One that had waited has not, and comes back as it was. */
function migratedCell({ table, today }: Sides, field: Field): string {
  const at = cellAt(table, field.column);
  const hasSameType = today?.image.columns[indexOfField(today, field)]?.type.name === field.type.name;
  return `CASE WHEN ${hasSameType} AND NOT ${differ(`lft[${at}]`, `handed[${at}]`)} THEN today[${at}] ELSE lft[${at}] END`;
}

function finalCell(sides: Sides, field: Field, isChance: boolean): string {
  const at = cellAt(sides.table, field.column);
  const left = `lft[${at}]`;
  const old = `(coalesce(old, handed))[${at}]`;
  const fresh = `(coalesce(new, today))[${at}]`;
  const hasFresh = "coalesce(new, today) IS NOT NULL";
  // Without a key that lasts, an edit shows only in what the migration makes of it.
  const showsEdits = !keepsKey(sides) && isInBase(sides, field) && !isChance;
  const isHeld = sides.held.includes(field.column) && isOwnWork(at);
  return `CASE WHEN lft IS NULL THEN (coalesce(new, old, today))[${at}]
    WHEN NOT ${hasFresh} THEN ${left}
    WHEN ${isAbsent(left)} OR ${isHeld} OR ${isRejected(sides, field)} THEN ${fresh}
    WHEN ${isMigrated(at)} THEN ${migratedCell(sides, field)}
    WHEN ${isDoubted(sides, field)} THEN ${left}
    WHEN ${isEdited(at)} THEN ${fresh}
    WHEN new IS NULL OR coalesce(old, handed) IS NULL OR ${isNumbered(field)} THEN ${left}
    WHEN NOT ${differ(left, old)} OR (${showsEdits} AND NOT ${isAbsent(old)} AND ${differ(fresh, old)}) THEN ${fresh}
    WHEN ${left} IS NULL AND ${field.isRequired} THEN ${fresh}
    ELSE ${left} END`;
}

/** `chance` are the columns in which two runs never agree. */
export function finalCells(sides: Sides, chance: readonly Field[]): string[] {
  return storedFields(sides.table).map((field) => finalCell(sides, field, chance.includes(field)));
}

function stays(sides: Sides): string {
  const fields = storedFields(sides.table);
  const rejected = ["false", ...fields.map((field) => isRejected(sides, field))].join(" OR ");
  return `CASE WHEN lft IS NULL THEN new IS NOT NULL AND (old IS NULL OR (today IS NOT NULL AND handed IS NULL) OR ${hasEdits(sides.table)})
    WHEN new IS NOT NULL THEN true
    WHEN old IS NOT NULL THEN false
    WHEN handed IS NOT NULL THEN today IS NOT NULL
    ELSE ${!sides.withholdsRows} AND NOT (${rejected}) END`;
}

export async function chanceFieldsOf(session: Session, sides: Sides): Promise<Field[]> {
  if (keepsKey(sides)) return [];
  const fields = storedFields(sides.table);
  const tests = fields.map((_, at) => `count(*) > 1 AND bool_and(${differ(`old[${at + 1}]`, `new[${at + 1}]`)})`);
  const { isChance } = await session.row<{ isChance: (boolean | null)[] }>(
    `SELECT ARRAY[${tests.join(", ")}]::bool[] AS "isChance" FROM ${MERGED}
     WHERE relation = ${sides.table.oid} AND lft IS NOT NULL AND old IS NOT NULL AND new IS NOT NULL`,
  );
  return fields.filter((_, at) => isChance[at]);
}

export async function decide(session: Session, sides: Sides, chance: readonly Field[]): Promise<void> {
  await session.run(`UPDATE ${MERGED} SET final = ${arrayOf(finalCells(sides, chance))}, stays = ${stays(sides)}
    WHERE relation = ${sides.table.oid}`);
}
