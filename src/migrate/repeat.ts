// When a migration runs again, a row whose inputs are as they were gets the value that it had, so that random ids stay
// put. That happens straight after each statement, because the next one may copy those ids.
import { attempt } from "../postgres/savepoint";
import { storedRows, storeQuery } from "../shelf/chunks";
import { fieldsOf, type ValuesEntry } from "../shelf/entry";
import type { Work } from "./engine";
import type { Inserted } from "./journal/events";
import { cellIn, netRows } from "./journal/row-events";
import {
  assignmentOf,
  exists,
  hide,
  isSameRow,
  numberedRows,
  quietlyIn,
  storedCell,
  storeValues,
} from "./journal/store";
import type { Keyed } from "./journal/store";
import { arrayOf, cellsOf, fieldOf, fieldsNamed, hasFields, ownRows, readTable, storedFields } from "./journal/tables";
import type { Field, Table } from "./journal/tables";
import { NOTED } from "./journal/watch";
import type { Stash } from "./record";

const digestOf = (table: Table, inputs: readonly string[]): string =>
  `md5(${arrayOf(cellsOf(fieldsNamed(table, inputs)))}::text)`;

interface Repeat extends Keyed {
  readonly statement: string;
  readonly inputs: string[];
  readonly field: Field;
  /** SQL for the value to give again. */
  readonly value: string;
  readonly rest?: string;
}

/** The table must be as it was before the statement, but for the value itself. */
export async function storeRepeat(work: Work, stash: Stash, table: Table, repeat: Repeat): Promise<void> {
  const { statement, inputs, value } = repeat;
  if (!hasFields(table, [...repeat.key, ...inputs])) return;
  const stored = await storeValues(work, { ...repeat, table, cells: [value, digestOf(table, inputs)] });
  const values = await hide(work.session, stored);
  if (values) stash.repeats.push({ statement, inputs, values });
}

/** Call it before the statement. It gives what to do straight after, if anything. */
export async function prepareRepeat(
  work: Work,
  stash: Stash,
  statement: string,
): Promise<(() => Promise<void>) | undefined> {
  const { session } = work;
  const due: ValuesEntry[] = [];
  for (const { inputs, values } of stash.repeats.filter((repeat) => repeat.statement === statement)) {
    const table = await readTable(session, values.table);
    if (!table || !hasFields(table, [...values.key, ...inputs]) || !(await exists(session, values))) continue;
    const { all, left } = fieldsOf(values);
    const query = `SELECT ${arrayOf(all.map((field) => `s.${field}`))} FROM ${numberedRows(table, values)}
      JOIN ${storedRows(values, "s")} ON ${isSameRow(table, values)} WHERE s.${left} = ${digestOf(table, inputs)}`;
    const { result } = await attempt(session, () =>
      quietlyIn(session, table, () => storeQuery(session, query, all.length)),
    );
    if (result && (await hide(session, result))) due.push({ ...values, ...result, present: result.rows });
  }
  const insertions = stash.insertions.filter((event) => event.statement === statement);
  if (due.length + insertions.length === 0) return undefined;
  return async () => {
    for (const values of due) {
      const table = await readTable(session, values.table);
      const sql = table && fieldOf(table, values.column) && assignmentOf(table, values, `s.${fieldsOf(values).value}`);
      if (sql) await attempt(session, () => quietlyIn(session, table, () => session.run(sql)));
    }
    // Swapping rows would cut them off from those that the same statement added to other tables.
    const [only] = insertions.length === 1 ? insertions : [];
    if (only && (await exists(session, only.rows))) await repeatRows(work, only, hasOwnWork(stash));
  };
}

export const hasOwnWork = ({ values, rows, removed }: Stash): boolean =>
  values.length + rows.length + removed.length > 0;

/** Swaps each row that has just been added for the earlier one that it equals in all but what varies. */
async function repeatRows(
  { session }: Work,
  { rows, key, varying, numbered }: Inserted,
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
  const earlier = ranked(arrayOf(steady.map(({ column }) => storedCell(rows, column))), storedRows(rows, "s"));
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
