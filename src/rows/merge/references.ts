// Each run draws its own keys. A reference is given the final key of the row that it meant on its own side.
import type { Session } from "../../postgres/session";
import type { ForeignKey } from "../foreign-keys";
import type { Field, Table } from "../tables";
import { arrayOf, fieldOf, ownRows, storedFields } from "../../shelf/fields";
import { writeRows, type Send } from "../write";
import { cellAt, cellsAt, isInBase, keepsKey, MERGED, ROWS, type Side, type Sides } from "./sides";

const OWN: Readonly<Record<Side, string>> = { left: "left_own", old: "old_own", new: "raw" };
const IN_MERGED: Readonly<Record<Side, string>> = { left: "lft", old: "old", new: "new" };
const SIDES: readonly Side[] = ["left", "old", "new"];

/** A query for each key of the parent that `was` on one side, and is another `now`. */
function movedKeys({ referenced }: ForeignKey, parent: Table, side: Side): string {
  const was = arrayOf(cellsAt(parent, referenced, OWN[side]));
  const now = arrayOf(cellsAt(parent, referenced, "final"));
  return `SELECT ${was} AS was, ${now} AS now FROM ${MERGED} WHERE relation = ${parent.oid} AND ${OWN[side]} IS NOT NULL
    AND array_position(${was}, NULL) IS NULL AND ${was} <> ${now}`;
}

/** A generated column has no cell. */
export function hasCells({ columns, referenced }: ForeignKey, child: Table, parent: Table): boolean {
  return (
    columns.every((column) => cellAt(child, column) > 0) && referenced.every((column) => cellAt(parent, column) > 0)
  );
}

export async function hasMovedKeys(session: Session, key: ForeignKey, parent: Table): Promise<boolean> {
  const moved = SIDES.map((side) => movedKeys(key, parent, side)).join(" UNION ALL ");
  return (await session.rows(`${moved} LIMIT 1`)).length > 0;
}

const assignments = (key: ForeignKey, child: Table, row: string): string =>
  cellsAt(child, key.columns, row)
    .map((cell, at) => `${cell} = moved.now[${at + 1}]`)
    .join(", ");

/** Before the child's rows are matched. */
export async function followInSides(session: Session, key: ForeignKey, child: Table, parent: Table): Promise<void> {
  for (const side of SIDES)
    await session.run(`UPDATE ${ROWS} r SET own = coalesce(own, cells), ${assignments(key, child, "cells")}
      FROM (${movedKeys(key, parent, side)}) moved
      WHERE r.side = '${side}' AND ${arrayOf(cellsAt(child, key.columns, "(coalesce(r.own, r.cells))"))} = moved.was`);
}

/** For a key in a circle, whose parent is decided only after its child. `cells` decide the child's row anew. */
export async function followInMerged(
  session: Session,
  key: ForeignKey,
  { child, parent, cells }: { readonly child: Table; readonly parent: Table; readonly cells: readonly string[] },
): Promise<void> {
  for (const side of SIDES)
    await session.run(`UPDATE ${MERGED} m SET ${assignments(key, child, IN_MERGED[side])} FROM (${movedKeys(key, parent, side)}) moved
      WHERE m.relation = ${child.oid} AND m.${OWN[side]} IS NOT NULL AND ${arrayOf(cellsAt(child, key.columns, `m.${OWN[side]}`))} = moved.was`);
  const decided = key.columns.map((column) => `final[${cellAt(child, column)}] = ${cells[cellAt(child, column) - 1]}`);
  await session.run(`UPDATE ${MERGED} SET ${decided.join(", ")} WHERE relation = ${child.oid}`);
}

const mayBeDrawn = ({ type }: Field): boolean => /^(uuid|text|character)/.test(type.base ?? "");
/** No shorter text is taken to be the same thing wherever it stands. */
const UNMISTAKABLE_LENGTH = 16;

/** A random id that a migration has copied, with no foreign key to say so, follows its original too. */
export async function followCopies(session: Session, all: readonly Sides[]): Promise<void> {
  const places = all.flatMap((sides) =>
    storedFields(sides.table).flatMap((field) =>
      mayBeDrawn(field) && !isInBase(sides, field)
        ? { oid: sides.table.oid, at: cellAt(sides.table, field.column) }
        : [],
    ),
  );
  if (places.length < 2) return;
  const drawn = places.map(
    ({
      oid,
      at,
    }) => `SELECT raw[${at}] AS was, final[${at}] AS now FROM ${MERGED} WHERE relation = ${oid} AND old IS NOT NULL
      AND length(raw[${at}]) >= ${UNMISTAKABLE_LENGTH} AND raw[${at}] <> old_own[${at}] AND raw[${at}] <> final[${at}]`,
  );
  await session.run(`CREATE TABLE pg_temp.lockstep_drawn AS
    SELECT was, min(now) AS now FROM (${drawn.join(" UNION ALL ")}) d GROUP BY was HAVING min(now) = max(now); ANALYZE pg_temp.lockstep_drawn`);
  for (const { oid, at } of places)
    await session.run(`UPDATE ${MERGED} m SET final[${at}] = d.now FROM pg_temp.lockstep_drawn d
      WHERE m.relation = ${oid} AND m.final[${at}] = d.was AND m.final[${at}] IS DISTINCT FROM m.lft[${at}]`);
  await session.run("DROP TABLE pg_temp.lockstep_drawn");
}

/** A row that a migration has made stays while others refer to it. Call it once all rows are written. */
export async function keepReferenced(
  session: Session,
  keys: readonly ForeignKey[],
  all: readonly Sides[],
  send: Send,
): Promise<void> {
  for (let isMore = true; isMore;) {
    isMore = false;
    for (const key of keys) {
      const sides = all.find(({ table }) => table.oid === key.parent);
      if (!sides || key.referenced.some((column) => cellAt(sides.table, column) === 0)) continue;
      const { table } = sides;
      const values = key.referenced.map(
        (column) => `m.final[${cellAt(table, column)}]::${fieldOf(table, column)?.type.name}`,
      );
      const has = (rows: string, columns: readonly string[]): string =>
        `EXISTS (SELECT FROM ${rows} t WHERE ${columns.map((column, at) => `t.${column} = ${values[at]}`).join(" AND ")})`;
      const isMade = !sides.handed || keepsKey(sides) ? "handed IS NULL AND old IS NOT NULL" : "false";
      const candidates = `SELECT id, final FROM ${MERGED} WHERE relation = ${table.oid} AND NOT stays
        AND CASE WHEN lft IS NULL THEN new IS NOT NULL ELSE ${isMade} END OFFSET 0`;
      const kept = await session.rows<{
        id: string;
      }>(`UPDATE ${MERGED} SET stays = true WHERE relation = ${table.oid} AND id IN (
        SELECT id FROM (${candidates}) m WHERE ${has(key.childName, key.columns)} AND NOT ${has(ownRows(table), key.referenced)}) RETURNING id`);
      if (kept.length === 0) continue;
      const ids = kept.map(({ id }) => id).join();
      const added = `SELECT final AS cells FROM ${MERGED} WHERE relation = ${table.oid} AND id = ANY ('{${ids}}')`;
      await writeRows(session, table, { added }, send);
      isMore = true;
    }
  }
}
