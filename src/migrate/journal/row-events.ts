// Turns the rows that were noted around a statement into events.
import type { Statement } from "../../model/sql/statement";
import { concealedCell } from "../../postgres/secrets";
import { storedRows, storeQuery, storeTables } from "../../shelf/stored-rows";
import { objectOf, type TableEntry, type ValuesEntry } from "../../shelf/entry";
import type { Work } from "../../engine/transaction";
import { conversionOf, isTargetOfUpdate } from "./conversions";
import type { Event } from "./events";
import { changedInPairs, PAIRED, pairRows } from "./keyless";
import type { Made } from "./made";
import { placeOf } from "./places";
import { assignmentsOf, type Reach } from "./reach";
import { hide, quietlyIn, shelve, storeRows, storeValues, valuesEntry } from "../../rows/store";
import { isSameRow } from "../../shelf/matching";
import type { Field, Table } from "../../rows/tables";
import { arrayOf, cellOf, cellsOf, fieldsNamed, ownRows, storedFields } from "../../shelf/fields";
import { cellIn, netRows, NOTED, PAIRS } from "./watch";

/** A statement that has just run, in its migration. */
export interface Subject extends Work {
  readonly migration: string;
  readonly made: Made;
  readonly statement: Statement;
  readonly reach: Reach;
  /** Whether this sync has made the table with this OID, so that nothing in it is the developer's. */
  readonly isFresh: (table: number) => boolean;
  /** How far the serial columns that it drops had been numbered, by qualified name. */
  readonly lastNumbers?: ReadonlyMap<string, string>;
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

/**
 * It leaves the table's changes in CHANGED. `ofCopy` is given for a table that was copied before and after: the columns
 * that the statement neither dropped nor retyped.
 */
export async function rowEvents(subject: Subject, table: Table, ofCopy?: readonly Field[]): Promise<Event[]> {
  const { session, migration, made } = subject;
  const intact = ofCopy ?? storedFields(table);
  const isCopied = ofCopy !== undefined;
  const key = table.key.every((name) => intact.some(({ column }) => column === name)) ? [...table.key] : [];
  const cellsIn = (side: string, fields: readonly Field[]): string[] =>
    fields.map((field) => cellIn(side, table, field));
  const keyIn = (side: string): string[] => cellsIn(side, fieldsNamed(table, key));
  const oldRows = `(${netRows(table, false)}) o`;
  const newRows = `(${netRows(table, true)}) n`;
  const isPaired = key.length === 0 && !made.has(table.name);
  if (isPaired) await pairRows(session, table, { intact, isCopied });
  const unpaired = isPaired
    ? `SELECT old, new FROM ${PAIRED} WHERE old IS NULL OR new IS NULL ORDER BY id`
    : `SELECT cells, NULL FROM ${oldRows} UNION ALL SELECT NULL, cells FROM ${newRows}`;
  const pairs =
    key.length > 0
      ? `SELECT o.cells, n.cells FROM ${oldRows} FULL JOIN ${newRows} ON ${arrayOf(keyIn("o.cells"))} = ${arrayOf(keyIn("n.cells"))}`
      : unpaired;
  await session.run(`CREATE TEMP TABLE IF NOT EXISTS lockstep_changed (old text[], new text[]) ON COMMIT DROP;
    TRUNCATE ${CHANGED}; INSERT INTO ${CHANGED} ${pairs}`);

  const differs = (field: Field): string =>
    `old IS NOT NULL AND new IS NOT NULL AND ${cellIn("old", table, field)} IS DISTINCT FROM ${cellIn("new", table, field)}`;
  const tests = ["new IS NULL", "old IS NULL", ...intact.map(differs)];
  const { found } = await session.row<{ found: (boolean | null)[] }>(
    `SELECT ARRAY[${tests.map((test) => `bool_or(${test})`).join(", ")}] AS found FROM ${CHANGED}`,
  );
  const place = await placeOf(session, table);
  const events: Event[] = [];
  const fields = storedFields(table);
  const removed = found[0] && !made.has(table.name) && `SELECT old AS cells FROM ${CHANGED} WHERE new IS NULL`;
  const deleted = removed && (await storeRows(subject, table, fields, removed));
  const reason = `${migration} ${key.length > 0 ? "deleted" : "changed or deleted"} them`;
  if (deleted) events.push({ kind: "deleted", ...place, key, rows: await keep(subject, deleted, reason) });

  const changed = new Map<Field, ValuesEntry | undefined>();
  for (const field of intact.filter((_, at) => found[at + 2])) {
    const cells = [...keyIn("old"), cellIn("old", table, field), concealedCell(cellIn("new", table, field))];
    const query = `SELECT ${arrayOf(cells)} FROM ${CHANGED} WHERE ${differs(field)}`;
    const stored = made.has(table.name, field.column) ? undefined : await storeQuery(session, query, cells.length);
    changed.set(field, stored && valuesEntry(subject, { table, field, key, unique: true }, "originals", stored));
  }
  if (key.length > 0) events.push(...(await updateEvents(subject, table, changed, { isCopied })));
  if (isPaired) events.push(...(await keylessUpdate(subject, table, intact, isCopied)));

  const added =
    found[1] &&
    `SELECT ${arrayOf(cellsIn("new", intact).map(concealedCell))} AS cells FROM ${CHANGED} WHERE old IS NULL`;
  const rows = added && (await hide(session, await storeRows(subject, table, intact, added)));
  if (rows)
    events.push({
      kind: "inserted",
      ...place,
      key,
      rows,
    });
  return events;
}

/** The event of the rows in PAIRED that have both sides. */
async function keylessUpdate(
  subject: Subject,
  table: Table,
  intact: readonly Field[],
  isCopied: boolean,
): Promise<Event[]> {
  const { session, migration, made } = subject;
  const changed = await changedInPairs(session, table, intact);
  const updated = `FROM ${PAIRED} WHERE old IS NOT NULL AND new IS NOT NULL`;
  const old = await storeRows(subject, table, storedFields(table), `SELECT old AS cells ${updated} ORDER BY id`);
  if (!old) return [];
  const present = isCopied
    ? `SELECT cells FROM ${NOTED} WHERE relation = ${table.oid} AND is_new`
    : `SELECT ${arrayOf(cellsOf(storedFields(table)))} COLLATE "default" FROM ${ownRows(table)} t`;
  const cells = arrayOf(intact.map((field) => concealedCell(cellIn("new", table, field))));
  const query = `SELECT ${cells} AS cells FROM (SELECT id, new ${updated}
    UNION ALL SELECT NULL, * FROM (${present} EXCEPT ALL SELECT new FROM ${PAIRED}) spared) r ORDER BY id`;
  const store = (): ReturnType<typeof storeRows> => storeRows(subject, table, intact, query);
  const rows = await hide(session, await (isCopied ? store() : quietlyIn(session, table, store)));
  const columns = changed.map(({ field, hasOverwritten }) => {
    const mayConvert = intact.includes(field) && !made.has(table.name, field.column);
    return {
      column: field.column,
      conversion: mayConvert ? conversionOf(subject, table, field, hasOverwritten) : undefined,
    };
  });
  const kept = await keep(subject, old, `${migration} changed them`);
  return [
    { kind: "deleted", ...(await placeOf(session, table)), key: [], rows: kept, became: rows && { rows, columns } },
  ];
}

/** The events of a plain UPDATE of `fields`, from its PAIRS. */
export async function pairEvents(subject: Subject, table: Table, fields: readonly Field[]): Promise<Event[]> {
  const { session } = subject;
  const changed = new Map<Field, ValuesEntry | undefined>();
  for (const [at, field] of fields.entries()) {
    const cells = [...table.key.map((_, place) => `k${place}`), `o${at}`, concealedCell(`n${at}`)];
    const query = `SELECT ${arrayOf(cells)} FROM ${PAIRS} WHERE o${at} IS DISTINCT FROM n${at}`;
    const stored = await (fields.length === 1
      ? storeTables(session, [PAIRS], cells)
      : storeQuery(session, query, cells.length));
    changed.set(
      field,
      stored && valuesEntry(subject, { table, field, key: [...table.key], unique: true }, "originals", stored),
    );
  }
  const isOwn = cellsOf(fieldsNamed(table, table.key)).map((cell, at) => `${cell} COLLATE "default" = p.k${at}`);
  const isChanged = (field: Field): string =>
    `EXISTS (SELECT FROM ${PAIRS} p WHERE ${isOwn.join(" AND ")} AND p.o${fields.indexOf(field)} IS DISTINCT FROM p.n${fields.indexOf(field)})`;
  const events = await updateEvents(subject, table, changed, { isChanged });
  await session.run(`DROP TABLE ${PAIRS}`);
  return events;
}

/** A column that an UPDATE sets has an event even if no row changed: it may have converted that all the same. */
export async function updateEvents(
  subject: Subject,
  table: Table,
  changed: ReadonlyMap<Field, ValuesEntry | undefined>,
  { isCopied = false, isChanged }: { isCopied?: boolean; isChanged?: (field: Field) => string } = {},
): Promise<Event[]> {
  const { session, migration, made, statement } = subject;
  const isTarget = isTargetOfUpdate(statement, table);
  const assigned = fieldsNamed(table, isTarget ? [...assignmentsOf(statement.tree).keys()] : []);
  const place = { ...(await placeOf(session, table)), key: [...table.key] };
  const columns = [];
  for (const field of table.key.length > 0 ? new Set([...changed.keys(), ...assigned]) : []) {
    const { column } = field;
    const stored = changed.get(field);
    if (table.key.includes(column) || made.has(table.name, column)) continue;
    const values = stored?.present
      ? await keep(subject, stored, `the values before ${migration} changed them`)
      : await hide(session, stored);
    // A copied table may have other names by now.
    const conversion = isCopied ? undefined : conversionOf(subject, table, field, Boolean(stored?.present));
    const spared = conversion && (await storeSpared(subject, table, field, values, isChanged?.(field)));
    columns.push({ column, values, conversion, spared });
  }
  return columns.length > 0 ? [{ kind: "updated", ...place, columns }] : [];
}

/** Stores the values of a column that are not among those which a statement has `changed`. `isChanged` tells those faster. */
async function storeSpared(
  subject: Subject,
  table: Table,
  field: Field,
  changed: ValuesEntry | undefined,
  isChanged: string | undefined,
): Promise<ValuesEntry | undefined> {
  const { session } = subject;
  return quietlyIn(session, table, async () => {
    const { rows } = await session.row<{ rows: number }>(`SELECT count(*)::int AS rows FROM ${table.name}`);
    if (rows === (changed?.rows ?? 0)) return undefined;
    const isSpared = changed
      ? `NOT ${isChanged ?? `EXISTS (SELECT FROM ${await storedRows(session, changed, "s")} WHERE ${isSameRow(table, changed)})`}`
      : "true";
    const rest = `WHERE ${cellOf(field)} IS NOT NULL AND ${isSpared}`;
    const cells = [concealedCell(cellOf(field))];
    return hide(session, await storeValues(subject, { table, field, key: [...table.key], unique: true, cells, rest }));
  });
}
