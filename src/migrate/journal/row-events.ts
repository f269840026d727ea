// Turns the rows that were noted around a statement into events.
import type { Statement } from "../../model/sql/statement";
import { bodyOf } from "../../model/sql/tree";
import { ident } from "../../postgres/quote";
import { storeQuery, storeTables } from "../../shelf/chunks";
import { objectOf, type TableEntry, type ValuesEntry } from "../../shelf/entry";
import type { Work } from "../engine";
import type { Event } from "./events";
import type { Made } from "./made";
import { assignmentsOf, type Reach } from "./reach";
import { hide, shelve, storeRows, valuesEntry } from "./store";
import { arrayOf, fieldsNamed, storedFields, type Field, type Table } from "./tables";
import { inputsOf, variesInUpdate, varyingInInsert } from "./varying";
import { NOTED, PAIRS } from "./watch";

/** A statement that has just run, in its migration. */
export interface Subject extends Work {
  readonly migration: string;
  readonly made: Made;
  readonly statement: Statement;
  readonly digest: string;
  readonly reach: Reach;
  /** Whether this sync has made the table with this OID, so that nothing in it is the developer's. */
  readonly isFresh: (table: number) => boolean;
}

/** Keeps what the statement destroyed: on the shelf, unless only other migrations had put it there. */
export async function keep<T extends TableEntry>(subject: Subject, entry: T, reason: string): Promise<T> {
  const { session, migration, report, isFresh } = subject;
  if (isFresh(entry.tableOid ?? 0)) return (await hide(session, entry)) ?? entry;
  if (entry.kind === "column") report.say("Shelved", entry.present, "values", objectOf(entry));
  return shelve(session, entry, migration, reason);
}

/** One table's rows before and after. One side is NULL for a row that was added or removed. */
export const CHANGED = "pg_temp.lockstep_changed";

/** What a statement did in the end, however often it changed a row. */
export function netRows(table: Table, isNew: boolean): string {
  return `SELECT cells FROM (SELECT cells, sum(CASE WHEN is_new = ${isNew} THEN 1 ELSE -1 END) AS times FROM ${NOTED}
    WHERE relation = ${table.oid} GROUP BY cells) net, generate_series(1, times)`;
}

export const cellIn = (side: string, table: Table, { column }: Field): string =>
  `${side}[${storedFields(table).findIndex((field) => field.column === column) + 1}]`;

/** `intact` are the columns that the statement neither dropped nor retyped. It leaves the table's changes in CHANGED. */
export async function rowEvents(subject: Subject, table: Table, intact = storedFields(table)): Promise<Event[]> {
  const { session, migration, made, statement, reach, digest } = subject;
  const key = table.key.every((name) => intact.some(({ column }) => column === name)) ? [...table.key] : [];
  const cellsIn = (side: string, fields: readonly Field[]): string[] =>
    fields.map((field) => cellIn(side, table, field));
  const keyIn = (side: string): string[] => cellsIn(side, fieldsNamed(table, key));
  const [olds, news] = [`(${netRows(table, false)}) o`, `(${netRows(table, true)}) n`];
  const pairs =
    key.length > 0
      ? `SELECT o.cells, n.cells FROM ${olds} FULL JOIN ${news} ON ${arrayOf(keyIn("o.cells"))} = ${arrayOf(keyIn("n.cells"))}`
      : `SELECT cells, NULL FROM ${olds} UNION ALL SELECT NULL, cells FROM ${news}`;
  await session.run(`CREATE TEMP TABLE IF NOT EXISTS lockstep_changed (old text[], new text[]) ON COMMIT DROP;
    TRUNCATE ${CHANGED}; INSERT INTO ${CHANGED} ${pairs}`);

  const differs = (field: Field): string =>
    `old IS NOT NULL AND new IS NOT NULL AND ${cellIn("old", table, field)} IS DISTINCT FROM ${cellIn("new", table, field)}`;
  const tests = ["new IS NULL", "old IS NULL", ...intact.map(differs)];
  const { found } = await session.row<{ found: (boolean | null)[] }>(
    `SELECT ARRAY[${tests.map((test) => `bool_or(${test})`).join(", ")}] AS found FROM ${CHANGED}`,
  );
  const place = { table: table.name, tableOid: table.oid };
  const events: Event[] = [];
  const fields = storedFields(table);
  const removed = found[0] && !made.has(table.name) && `SELECT old AS cells FROM ${CHANGED} WHERE new IS NULL`;
  const deleted = removed && (await storeRows(subject, table, fields, removed));
  const reason = `${migration} ${key.length > 0 ? "deleted" : "changed or deleted"} them`;
  if (deleted) events.push({ kind: "deleted", ...place, key, rows: await keep(subject, deleted, reason) });

  const changed = new Map<Field, ValuesEntry | undefined>();
  for (const field of intact.filter((_, at) => found[at + 2])) {
    const cells = [...keyIn("old"), cellIn("old", table, field), cellIn("new", table, field)];
    const query = `SELECT ${arrayOf(cells)} FROM ${CHANGED} WHERE ${differs(field)}`;
    const stored = made.has(table.name, field.column) ? undefined : await storeQuery(session, query, cells.length);
    changed.set(field, stored && valuesEntry(subject, { table, field, key, unique: true }, "originals", stored));
  }
  if (key.length > 0) events.push(...(await updateEvents(subject, table, changed)));

  const added = found[1] && `SELECT ${arrayOf(cellsIn("new", intact))} AS cells FROM ${CHANGED} WHERE old IS NULL`;
  const rows = added && (await hide(session, await storeRows(subject, table, intact, added)));
  if (rows)
    events.push({
      kind: "inserted",
      ...place,
      key,
      rows,
      statement: digest,
      ...varyingInInsert(statement, reach, table),
    });
  return events;
}

/** The events of a plain UPDATE of `fields`, from its PAIRS. */
export async function pairEvents(subject: Subject, table: Table, fields: readonly Field[]): Promise<Event[]> {
  const { session } = subject;
  const changed = new Map<Field, ValuesEntry | undefined>();
  for (const [at, field] of fields.entries()) {
    const cells = [...table.key.map((_, place) => `k${place}`), `o${at}`, `n${at}`];
    const query = `SELECT ${arrayOf(cells)} FROM ${PAIRS} WHERE o${at} IS DISTINCT FROM n${at}`;
    const stored = await (fields.length === 1
      ? storeTables(session, [PAIRS], cells)
      : storeQuery(session, query, cells.length));
    changed.set(
      field,
      stored && valuesEntry(subject, { table, field, key: [...table.key], unique: true }, "originals", stored),
    );
  }
  await session.run(`DROP TABLE ${PAIRS}`);
  return updateEvents(subject, table, changed);
}

/** A column that an UPDATE sets has an event even if no row changed: rows that are added later are not its to change. */
export async function updateEvents(
  subject: Subject,
  table: Table,
  changed: ReadonlyMap<Field, ValuesEntry | undefined>,
): Promise<Event[]> {
  const { session, migration, made, statement, reach, digest } = subject;
  const isTarget = table.name.endsWith(`.${targetOfUpdate(statement)}`);
  const assigned = fieldsNamed(table, isTarget ? [...assignmentsOf(statement.tree).keys()] : []);
  const inputs = inputsOf(reach.code, table);
  const place = { table: table.name, tableOid: table.oid, key: [...table.key], statement: digest };
  const events: Event[] = [];
  const columns = [];
  for (const field of table.key.length > 0 ? new Set([...changed.keys(), ...assigned]) : []) {
    const [{ column }, stored, varies] = [field, changed.get(field), variesInUpdate(statement, reach, field)];
    if (table.key.includes(column)) continue;
    if (made.has(table.name, column)) {
      const others = inputs.filter((input) => input !== column);
      if (varies) events.push({ kind: "varied", ...place, column, unique: true, inputs: others });
      continue;
    }
    const values = stored?.present
      ? await keep(subject, stored, `the values before ${migration} changed them`)
      : await hide(session, stored);
    columns.push({ column, varies, values });
  }
  return columns.length > 0 ? [...events, { kind: "updated", ...place, inputs, columns }] : events;
}

function targetOfUpdate({ tree }: Statement): string {
  return ident(bodyOf(tree, "UpdateStmt")?.relation?.relname ?? "");
}
