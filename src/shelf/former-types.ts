// A change of type may write values otherwise and lose nothing: 1 becomes 1.00. Their originals are not shelved, as the
// type that they had says it all. They are worked out when the column changes again, so that text gets "1" and not "1.00".
import * as v from "valibot";
import { nameParts } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { timeZoneOf, UTC } from "../postgres/time-zone";
import { StoredRecord } from "../store/record";
import { isTemporal, ValueType, type Column } from "./value-type";

/** By the numbers of the table and the column, which last through any rename. `now` is the type that it got. */
const Version1 = v.object({ table: v.number(), number: v.number(), from: ValueType, now: v.string() });
const Former = v.object({ ...Version1.entries, timeZone: v.string() });
type Former = v.InferOutput<typeof Former>;
const Stored = v.variant("version", [
  v.object({ version: v.literal(2), columns: v.array(Former) }),
  v.object({ version: v.literal(1), columns: v.array(Version1) }),
]);
const RECORD = new StoredRecord<v.InferOutput<typeof Stored>>("types", 2, Stored);

export interface FormerType {
  readonly type: ValueType;
  /** The zone that the values were converted in. */
  readonly timeZone: string;
}

async function read(session: Session): Promise<(Former & { readonly name: string })[]> {
  // Version 1 converted every value in UTC.
  const columns = ((await RECORD.read(session))?.columns ?? []).map((column) => ({ timeZone: UTC, ...column }));
  if (columns.length === 0) return [];
  return session.rows(
    `SELECT f.*, format('%I.%I.%I', nspname, relname, attname) AS name
     FROM json_to_recordset($1) f("table" oid, number int, "from" json, now text, "timeZone" text)
       JOIN pg_catalog.pg_attribute ON (attrelid, attnum) = (f."table", f.number) AND format_type(atttypid, atttypmod) = f.now
       JOIN pg_catalog.pg_class c ON c.oid = attrelid JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace`,
    [JSON.stringify(columns)],
  );
}

/** By qualified column. */
export async function readFormerTypes(
  session: Session,
): Promise<Map<string, FormerType & { readonly isInSameZone: boolean }>> {
  const columns = await read(session);
  const zone = columns.length > 0 ? await timeZoneOf(session) : UTC;
  return new Map(
    columns.map(({ name, from, timeZone }) => [
      name,
      { type: from, timeZone, isInSameZone: timeZone === zone || !isTemporal(from) },
    ]),
  );
}

export const forgetFormerTypes = (session: Session): Promise<void> => RECORD.remove(session);

/** Notes the type that a column's values had, or with no type, that there is none to note. */
export async function noteFormerType(session: Session, column: Column, former?: FormerType): Promise<void> {
  const columns = v.parse(
    v.array(Former),
    (await read(session)).filter(({ name }) => name !== column.name),
  );
  if (former) {
    const place = await session.row<Pick<Former, "table" | "number">>(
      `SELECT attrelid AS "table", attnum AS number FROM pg_attribute WHERE attrelid = $1::regclass AND attname = $2`,
      [column.table, nameParts(column.column).join()],
    );
    columns.push({ ...place, from: former.type, timeZone: former.timeZone, now: column.type });
  }
  await (columns.length > 0 ? RECORD.write(session, { version: 2, columns }) : RECORD.remove(session));
}
