// Turns what a statement did to the shapes of tables into events. What it destroyed comes from a copy made just before.
import { computesValues } from "../../model/migrations/row-effects";
import { bodiesOf, bodyOf } from "../../model/sql/tree";
import { ident } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { Rename } from "../../protocol/review";
import { widens } from "../../schema/kinds/column-casts";
import { storeQuery } from "../../shelf/stored-rows";
import { isNumber } from "../../shelf/value-type";
import { removeItem } from "../../store/items";
import type { Event, Place } from "./events";
import { placeOf } from "./places";
import { varies } from "./reach";
import { CHANGED, keep, rowEvents, type Subject } from "./row-events";
import { columnsOf, keyedBy, quietlyIn, storeRows, valuesEntry } from "../../rows/store";
import type { Keyed } from "../../shelf/matching";
import type { Field, Table } from "../../rows/tables";
import { arrayOf, cellOf, cellsOf, fieldsNamed, ownRows, storedFields } from "../../shelf/fields";
import { cellIn, NOTED } from "./watch";

/** A table before and after a statement. */
export interface Reshaping {
  readonly before: Table;
  readonly after?: Table;
  /** The columns whose values are gone or rewritten, as they were. */
  readonly lost: readonly Field[];
}

const successor = (after: Table | undefined, { number }: Field): Field | undefined =>
  after?.fields.find((field) => field.number === number);

/** The columns that an ALTER TABLE gives values with USING. */
export function computedBy({ tree }: Subject["statement"]): string[] {
  const commands = bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd");
  return commands.filter(computesValues).map(({ name = "" }) => ident(name));
}

export function reshapings(
  before: readonly Table[],
  after: readonly Table[],
  computed: readonly string[],
): Reshaping[] {
  const now = new Map(after.map((table) => [table.oid, table]));
  const old = new Set(before.map(({ oid }) => oid));
  return before.flatMap((table) => {
    const next = now.get(table.oid);
    // The rows of a partition that goes with its whole table are stored with that.
    if (!next && table.root !== table.oid && old.has(table.root) && !now.has(table.root)) return [];
    const isLost = (field: Field): boolean => {
      const kept = successor(next, field);
      if (!kept) return true;
      return (
        computed.includes(field.column) || (kept.typeId !== field.typeId && !widens(field.type.name, kept.type.name))
      );
    };
    return {
      before: table,
      after: next,
      lost: storedFields(table).filter((f) => (!next || !f.isInherited) && isLost(f)),
    };
  });
}

/** The last number that the sequence of each serial column has given, by qualified name. Call it before the statement. */
export async function lastNumbersOf(session: Session, doomed: readonly Reshaping[]): Promise<Map<string, string>> {
  const numbers = new Map<string, string>();
  const lost = doomed.flatMap(({ before, after, lost }) =>
    after ? lost.map((field) => ({ table: before, field })) : [],
  );
  for (const { table, field } of lost) {
    if (!field.source?.startsWith("nextval") || !isNumber(field.type)) continue;
    const [found] = await session.rows<{ last: string }>(
      `SELECT coalesce(pg_catalog.pg_sequence_last_value(seqrelid), seqstart - 1)::text AS last FROM pg_catalog.pg_sequence
       WHERE seqincrement = 1 AND seqrelid IN (
         SELECT objid FROM pg_catalog.pg_depend WHERE (refobjid, refobjsubid, deptype) = ($1, $2, 'i')
         UNION ALL SELECT refobjid FROM pg_catalog.pg_attrdef a JOIN pg_catalog.pg_depend ON (classid, objid) = (a.tableoid, a.oid)
         WHERE (adrelid, adnum) = ($1, $2)) AND pg_catalog.has_sequence_privilege(seqrelid, 'SELECT, USAGE')`,
      [table.oid, field.number],
    );
    if (found) numbers.set(`${table.name}.${field.column}`, found.last);
  }
  return numbers;
}

/** Copies the `fields` of a table's rows to NOTED. The other cells are NULL. */
export async function copy(session: Session, table: Table, fields: readonly Field[], isWhole: boolean): Promise<void> {
  const cells = storedFields(table).map((field) => (fields.includes(field) ? cellOf(field) : "NULL"));
  const [nth, rows] = isWhole
    ? ["NULL", ownRows(table)]
    : ["row_number() OVER (ORDER BY t.tableoid, t.ctid)", table.name];
  await quietlyIn(session, table, () =>
    session.run(`LOCK TABLE ${table.name} IN SHARE ROW EXCLUSIVE MODE;
      INSERT INTO ${NOTED} SELECT ${table.oid}, false, ${nth}, ${arrayOf(cells)} FROM ${rows} t`),
  );
}

export async function droppedEvent(subject: Subject, table: Table): Promise<Event> {
  const { migration, made, report } = subject;
  const fields = storedFields(table);
  const query = `SELECT cells FROM ${NOTED} WHERE relation = ${table.oid} AND NOT is_new`;
  const stored = made.has(table.name) || table.isBlank ? undefined : await storeRows(subject, table, fields, query);
  const rows = stored && (await keep(subject, stored, `${migration} dropped the table`));
  if (rows?.owner) report.say("Shelved", rows.rows, "rows", table.name);
  return { kind: "dropped", table: table.name, tableOid: table.oid, columns: columnsOf(fields), rows };
}

/** Where to find each row's key, and its old and new value of a column. */
interface Pairing extends Keyed {
  readonly from: string;
  readonly keyCells: readonly string[];
  readonly ordinal: string;
  newCell(field: Field): string;
}

/** For a program, which may have changed rows as well. The table was copied whole. */
export async function programEvents(subject: Subject, reshaping: Required<Reshaping>): Promise<Event[]> {
  const { session } = subject;
  const { before, after, lost } = reshaping;
  const cells = storedFields(before).flatMap((field) => {
    const kept = successor(after, field);
    return kept ? cellOf(kept) : "NULL";
  });
  await quietlyIn(session, after, () =>
    session.run(`INSERT INTO ${NOTED} SELECT ${before.oid}, true, NULL, ${arrayOf(cells)} FROM ${ownRows(after)} t`),
  );
  const ofRows = await rowEvents(
    subject,
    before,
    storedFields(before).filter((field) => !lost.includes(field)),
  );
  const keyed = keyedBy(before, (field) => lost.includes(field));
  const pairing = {
    ...keyed,
    from: `${CHANGED} WHERE old IS NOT NULL AND new IS NOT NULL`,
    keyCells: fieldsNamed(before, keyed.key).map((field) => cellIn("old", before, field)),
    ordinal: "'1'",
    newCell: (field: Field) => cellIn("new", before, field),
  };
  return [...ofRows, ...(await lossEvents(subject, reshaping, pairing))];
}

/** For a statement that changes no row. Even a rewrite keeps the rows in their order, which pairs them with the copy. */
export function alterEvents(subject: Subject, reshaping: Required<Reshaping>): Promise<Event[]> {
  const { before, after, lost } = reshaping;
  const byKey = keyedBy(before, (field) => !successor(after, field));
  const keyed = byKey.unique ? byKey : keyedBy(before, (field) => lost.includes(field));
  const now = (fields: readonly Field[]): string[] => cellsOf(fields.flatMap((field) => successor(after, field) ?? []));
  const key = now(fieldsNamed(before, keyed.key));
  const newCells = storedFields(before).map((field) => (lost.includes(field) && now([field])[0]) || "NULL");
  const ordinal = keyed.unique ? "1" : `row_number() OVER (PARTITION BY ${arrayOf(key)} ORDER BY t.tableoid, t.ctid)`;
  const from = `(SELECT nth, cells AS old FROM ${NOTED} WHERE relation = ${before.oid}) o JOIN (
    SELECT row_number() OVER (ORDER BY t.tableoid, t.ctid) AS nth, ${arrayOf(key)} AS key, ${arrayOf(newCells)} AS new,
      ${ordinal} AS ordinal FROM ${after.name} t) n USING (nth)`;
  const pairing = {
    ...keyed,
    from,
    keyCells: key.map((_, at) => `key[${at + 1}]`),
    ordinal: "ordinal::text",
    newCell: (field: Field) => cellIn("new", before, field),
  };
  return quietlyIn(subject.session, after, () => lossEvents(subject, reshaping, pairing));
}

async function lossEvents(subject: Subject, reshaping: Required<Reshaping>, pairing: Pairing): Promise<Event[]> {
  const { session, migration, made, statement } = subject;
  const { before: table, after, lost } = reshaping;
  const { key, unique, from } = pairing;
  const events: Event[] = [];
  // The other columns' values are stored under the key's new text, so the key is the last to be taken back.
  for (const field of lost.toSorted((a, b) => Number(key.includes(b.column)) - Number(key.includes(a.column)))) {
    const { column, type } = field;
    const kept = successor(after, field);
    const old = cellIn("old", table, field);
    const place = { ...(await placeOf(session, table)), column };
    const isKept = !table.isBlank && !made.has(table.name, column);
    const differs = `SELECT FROM (SELECT ${old} AS was, ${pairing.newCell(field)} AS now FROM ${from}) pair
      WHERE was IS DISTINCT FROM now LIMIT 1`;
    const isRewritten = kept && isKept && (await session.rows(differs)).length > 0;
    const computes = Boolean(isRewritten || (kept && computedBy(statement).includes(column)));
    const cells = [
      ...pairing.keyCells,
      old,
      ...(kept ? [pairing.newCell(field)] : []),
      ...(unique ? [] : [pairing.ordinal]),
    ];
    const isStored = isKept && (computes || !kept);
    const stored = isStored && (await storeQuery(session, `SELECT ${arrayOf(cells)} FROM ${from}`, cells.length));
    const entry = stored
      ? valuesEntry(subject, { table, field, key, unique }, kept ? "originals" : "column", stored)
      : undefined;
    const reason = kept ? `the values before ${migration} converted them` : `${migration} dropped the column`;
    const isWorthKeeping = kept !== undefined || Boolean(entry?.present);
    if (entry && !isWorthKeeping) await removeItem(session, entry.oid);
    const values = entry && isWorthKeeping ? await keep(subject, entry, reason) : undefined;
    const conversion = computedBy(statement).includes(column) && !made.has(table.name, column) ? {} : undefined;
    if (kept)
      events.push({
        kind: "retyped",
        ...place,
        key,
        unique,
        from: type,
        to: kept.type.name,
        computes,
        conversion,
        values,
      });
    else
      events.push({
        kind: "removed",
        ...place,
        type,
        values,
        lastNumber: subject.lastNumbers?.get(`${table.name}.${column}`),
      });
  }
  return events;
}

/** What is new or has a new name. It comes last, so that the statement's other events can use the old names. */
export async function namingEvents(
  { session }: Subject,
  all: readonly Reshaping[],
  created: readonly Table[],
  labels: readonly Rename[],
): Promise<Event[]> {
  const renames = [...labels];
  const places: Place[] = [];
  const added: Event[] = [];
  for (const { before, after } of all) {
    if (!after) continue;
    if (after.name !== before.name) renames.push({ kind: "table", from: before.name, to: after.name });
    else if (after.fields.some((field) => (successor(before, field) ?? field).column !== field.column))
      places.push(await placeOf(session, { ...after, fields: [] }));
    for (const field of after.fields.filter(({ isInherited }) => !isInherited)) {
      const { column } = field;
      const old = successor(before, field);
      const place = { ...(await placeOf(session, { ...after, fields: [field] })), column };
      if (!old) added.push({ kind: "added", ...place });
      else if (old.column !== column)
        renames.push({ kind: "column", from: `${before.name}.${old.column}`, to: `${after.name}.${column}` });
      if (!old && !field.isGenerated && (varies(field.source ?? "") || /\w\(/.test(field.source ?? "")))
        added.push({ kind: "varied", ...place });
    }
  }
  return [
    ...(renames.length > 0 ? [{ kind: "renamed", renames, places } as const] : []),
    ...created.map(({ name, oid }) => ({ kind: "created", table: name, tableOid: oid }) as const),
    ...added,
  ];
}
