// Writes an image, or the outcome of a merge, into a table. The caller has dropped the foreign keys around it.
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { textOf } from "../shelf/value-type";
import { insertion } from "../shelf/write-stored";
import { ABSENT, rowsOfImage } from "./image";
import { cellFor, type Placed } from "./places";
import { quietlyIn } from "./store";
import type { Field, Table } from "./tables";
import { ownRows, storedFields } from "../shelf/fields";

/** Sends one change of rows. It may first drop the constraints that are in the way. */
export type Send = (sql: string) => Promise<unknown>;

export interface RowChanges {
  /** A query for the `part` (tableoid) and the `place` (ctid) of each row that goes. */
  readonly removed?: string;
  /** A query for the `cells` of each row that comes, in the order of the table's stored fields. An absent one gets its default. */
  readonly added: string;
}

function insertionOfCells(
  table: Table,
  fields: readonly Field[],
  cell: (field: Field) => string,
  from: string,
): string {
  const values = fields.map((field) => `(${cell(field)})::${field.type.name}`);
  return insertion(table, fields, values, from);
}

/** No trigger or rule fires. A row that changes is removed and added, so that rows may swap their unique values. */
export async function writeRows(session: Session, table: Table, changes: RowChanges, send: Send): Promise<void> {
  const fields = storedFields(table);
  const gaps = `array_positions(s.cells, ${ABSENT})`;
  const kinds = await session.rows<{ gaps: number[] }>(`SELECT DISTINCT ${gaps} AS gaps FROM (${changes.added}) s`);
  await quietlyIn(session, table, async () => {
    if (changes.removed !== undefined)
      await send(
        `DELETE FROM ${ownRows(table)} t USING (${changes.removed}) s WHERE t.ctid = s.place AND t.tableoid = s.part`,
      );
    for (const kind of kinds) {
      const given = fields.filter((_, at) => !kind.gaps.includes(at + 1));
      const from = `(${changes.added}) s WHERE ${gaps} = '{${kind.gaps.join()}}'`;
      await send(insertionOfCells(table, given, (field) => `s.cells[${fields.indexOf(field) + 1}]`, from));
    }
  });
}

/** Gives an empty table the rows of an image that has all of its columns. */
export async function loadImage(session: Session, placed: Placed): Promise<void> {
  const { image, table } = placed;
  if (!image.rows) return;
  const sql = insertionOfCells(
    table,
    storedFields(table),
    (field) => cellFor(placed, field),
    await rowsOfImage(session, image),
  );
  await quietlyIn(session, table, () => session.run(sql));
}

const FITS = "pg_temp.lockstep_fits";

/** Makes the function that `fits` calls. Drop it with `dropFitTest` before the transaction ends. */
export async function createFitTest(session: Session): Promise<void> {
  const code = `DECLARE read text; BEGIN
    IF value IS NULL THEN RETURN true; END IF;
    EXECUTE 'SELECT ' || reading INTO read USING value; RETURN read IS NOT DISTINCT FROM value;
    EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN RETURN false; END`;
  await session.run(
    `CREATE FUNCTION ${FITS}(value text, reading text) RETURNS boolean LANGUAGE plpgsql AS ${literal(code)}`,
  );
}

export async function dropFitTest(session: Session): Promise<void> {
  await session.run(`DROP FUNCTION ${FITS}`);
}

/** SQL for whether a field takes a text, and gives the very same one back. */
export function fits(cell: string, { type }: Field): string {
  return `${FITS}(${cell}, ${literal(textOf(`$1::${type.name}`, type))})`;
}
