// Version 1 of the journals had no images. When its migration runs again, a row whose inputs are as they were gets the value that it had, so that random ids stay
// put. That happens straight after each statement, because the next one may copy those ids.
import { attempt } from "../../postgres/savepoint";
import { sqlToWriteValues } from "../../shelf/write-stored";
import { storedRows, storeQuery } from "../../shelf/stored-rows";
import { fieldsOf, type ValuesEntry } from "../../shelf/entry";
import type { Work } from "../../engine/transaction";
import { hasOwnWork } from "../../migrate/stashes";
import type { Insertion } from "./format";
import { exists, hide, quietlyIn } from "../../rows/store";
import { isSameRow, numberedRows, storedCell } from "../../shelf/matching";
import { readTable } from "../../rows/tables";
import { arrayOf, cellsOf, fieldOf, fieldsNamed, hasFields, ownRows, storedFields } from "../../shelf/fields";
import type { Field, Table } from "../../rows/tables";
import { cellIn, netRows, NOTED } from "../../migrate/journal/watch";
import type { Stash } from "../../migrate/record";

const digestOf = (table: Table, inputs: readonly string[]): string =>
  `md5(${arrayOf(cellsOf(fieldsNamed(table, inputs)))}::text)`;

export function hasRepeats({ repeats = [], insertions = [] }: Stash, digest: string): boolean {
  return [...repeats, ...insertions].some(({ statement }) => statement === digest);
}

/** Call it before the statement. It gives what to do straight after, if anything. */
export async function prepareRepeat(
  work: Work,
  stash: Stash,
  statement: string,
): Promise<(() => Promise<void>) | undefined> {
  const { session } = work;
  const { repeats = [], insertions: added = [] } = stash;
  const due: ValuesEntry[] = [];
  for (const { inputs, values } of repeats.filter((repeat) => repeat.statement === statement)) {
    const table = await readTable(session, values.table);
    if (!table || !hasFields(table, [...values.key, ...inputs]) || !(await exists(session, values))) continue;
    const { all, left } = fieldsOf(values);
    const query = `SELECT ${arrayOf(all.map((field) => `s.${field}`))} FROM ${numberedRows(table, values)}
      JOIN ${await storedRows(session, values, "s")} ON ${isSameRow(table, values)} WHERE s.${left} = ${digestOf(table, inputs)}`;
    const { result } = await attempt(session, () =>
      quietlyIn(session, table, () => storeQuery(session, query, all.length)),
    );
    if (result && (await hide(session, result))) due.push({ ...values, ...result, present: result.rows });
  }
  const insertions = added.filter((event) => event.statement === statement);
  if (due.length + insertions.length === 0) return undefined;
  return async () => {
    for (const values of due) {
      const table = await readTable(session, values.table);
      const sql =
        table &&
        fieldOf(table, values.column) &&
        (await sqlToWriteValues(session, table, values, { onClash: "replace" }));
      if (sql) await attempt(session, () => quietlyIn(session, table, () => session.run(sql)));
    }
    // Swapping rows would cut them off from those that the same statement added to other tables.
    const [only] = insertions.length === 1 ? insertions : [];
    if (only && (await exists(session, only.rows))) await repeatRows(work, only, hasOwnWork(stash));
  };
}

/** Swaps each row that has just been added for the earlier one that it equals in all but what varies. */
async function repeatRows(
  { session }: Work,
  { rows, key, varying, numbered }: Insertion,
  keepsNumbers: boolean,
): Promise<void> {
  const table = await readTable(session, rows.table);
  const repeated = varying.filter((column) => keepsNumbers || !numbered.includes(column));
  const names = rows.columns.map(({ column }) => column);
  if (!table || key.length === 0 || repeated.length === 0 || !hasFields(table, names)) return;
  const others = await session.rows(`SELECT FROM ${NOTED} WHERE relation <> ${table.oid} AND is_new LIMIT 1`);
  if (others.length > 0) return;
  const fields = storedFields(table);
  const steady = fieldsNamed(table, names).filter(({ column }) => !varying.includes(column));
  const ranked = (cells: string, rest: string): string =>
    `(SELECT *, ${cells} AS steady, row_number() OVER (PARTITION BY ${cells}) AS nth FROM ${rest})`;
  const fresh = ranked(arrayOf(steady.map((field) => cellIn("cells", table, field))), `(${netRows(table, true)}) net`);
  const earlier = ranked(
    arrayOf(steady.map(({ column }) => storedCell(rows, column))),
    await storedRows(session, rows, "s"),
  );
  const isFresh = fieldsNamed(table, key).map(
    (field) => `t.${field.column} = ${cellIn("s.cells", table, field)}::${field.type.name}`,
  );
  const value = (field: Field): string =>
    `${repeated.includes(field.column) ? storedCell(rows, field.column) : cellIn("s.cells", table, field)}::${field.type.name}`;
  await attempt(session, () =>
    quietlyIn(session, table, () =>
      session.run(`CREATE TEMP TABLE lockstep_swapped AS SELECT * FROM ${fresh} f JOIN ${earlier} e USING (steady, nth);
        DELETE FROM ${ownRows(table)} t USING pg_temp.lockstep_swapped s WHERE ${isFresh.join(" AND ")};
        INSERT INTO ${table.name} (${fields.map(({ column }) => column).join(", ")}) OVERRIDING SYSTEM VALUE
        SELECT ${fields.map(value).join(", ")} FROM pg_temp.lockstep_swapped s;
        DROP TABLE pg_temp.lockstep_swapped`),
    ),
  );
}
