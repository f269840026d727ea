// A row that was added on the branch stays, although the migration deletes its like. Both runs have deleted it, and the
// new one has taken along the children that the row has got since. Those stay with it.
import type { Session } from "../../postgres/session";
import type { ForeignKey } from "../foreign-keys";
import type { Table } from "../tables";
import { arrayOf, cellsOf, fieldsNamed, ownRows } from "../../shelf/fields";
import { seeingRowsOf } from "../image";
import { cellsAt, cellsOfImage, keepsKey, keyOf, MERGED, type Sides } from "./sides";

const sparedKeys = ({ referenced }: ForeignKey, parent: Table): string =>
  `SELECT ${arrayOf(cellsAt(parent, referenced, "today"))} FROM ${MERGED}
   WHERE relation = ${parent.oid} AND stays AND new IS NULL AND today IS NOT NULL`;

export async function hasSparedRows(session: Session, key: ForeignKey, parent: Table): Promise<boolean> {
  return (await session.rows(`${sparedKeys(key, parent)} LIMIT 1`)).length > 0;
}

/** Call it once the child's rows are decided. */
export async function keepChildren(session: Session, key: ForeignKey, child: Sides, parent: Table): Promise<void> {
  const { table, today, handed } = child;
  if (!today || !handed || !keepsKey(child)) return;
  const isChild = (row: string): string =>
    `${arrayOf(cellsAt(table, key.columns, row))} IN (${sparedKeys(key, parent)})`;
  const isLive = `${arrayOf(cellsOf(fieldsNamed(table, table.key)))} = ${keyOf(table, "b.cells")}`;
  const before = cellsAt(table, key.columns, "today");
  const references = cellsAt(table, key.columns, "final").map(
    (cell, at) => `${cell} = coalesce(${cell}, ${before[at]})`,
  );
  const rows = await cellsOfImage(session, today);
  const earlier = await cellsOfImage(session, handed);
  await seeingRowsOf(session, [table], () =>
    session.run(`
      INSERT INTO ${MERGED} (relation, id, today, final, stays, origin)
      SELECT ${table.oid}, (SELECT coalesce(max(id), 0) FROM ${MERGED}) + row_number() OVER (), cells, cells, true, ${keyOf(table, "b.cells")}::text
      FROM (${rows} OFFSET 0) b WHERE ${isChild("b.cells")} AND NOT EXISTS (SELECT FROM ${ownRows(table)} t WHERE ${isLive})
        AND NOT EXISTS (SELECT FROM ${MERGED} m WHERE m.relation = ${table.oid} AND m.origin = ${keyOf(table, "b.cells")}::text)
        AND NOT EXISTS (SELECT FROM (${earlier} OFFSET 0) h WHERE ${keyOf(table, "h.cells")} = ${keyOf(table, "b.cells")});
      UPDATE ${MERGED} SET ${references.join(", ")} WHERE relation = ${table.oid} AND stays AND ${isChild("today")}
        AND (handed IS NULL OR ${arrayOf(cellsAt(table, key.columns, "handed"))} <> ${arrayOf(before)})`),
  );
}
