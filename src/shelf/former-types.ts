// A change of type may write values otherwise and lose nothing: 1 becomes 1.00. Their originals are not shelved, as the
// type that they had says it all. They are worked out when the column changes again, so that text gets "1" and not "1.00".
import * as v from "valibot";
import { nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { converterOf } from "./convert";
import { StoredRecord } from "./records";
import { cellOf, NOTES, ROWS, within, type Stage } from "./stage";
import { typeOf, ValueType, type Column } from "./value-type";

/** By the numbers of the table and the column, which last through any rename. `now` is the type that it got. */
const Former = v.object({ table: v.number(), number: v.number(), from: ValueType, now: v.string() });
type Former = v.InferOutput<typeof Former>;
const RECORD = new StoredRecord("types", 1, v.object({ version: v.literal(1), columns: v.array(Former) }));

async function read(session: Session): Promise<(Former & { readonly name: string })[]> {
  const { columns = [] } = (await RECORD.read(session)) ?? {};
  if (columns.length === 0) return [];
  return session.rows(
    `SELECT f.*, format('%I.%I.%I', nspname, relname, attname) AS name
     FROM json_to_recordset($1) f("table" oid, number int, "from" json, now text)
       JOIN pg_catalog.pg_attribute ON (attrelid, attnum) = (f."table", f.number) AND format_type(atttypid, atttypmod) = f.now
       JOIN pg_catalog.pg_class c ON c.oid = attrelid JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace`,
    [JSON.stringify(columns)],
  );
}

/** By qualified column. */
export async function readFormerTypes(session: Session): Promise<Map<string, ValueType>> {
  return new Map((await read(session)).map(({ name, from }) => [name, from]));
}

/** Notes the type that a column's values had, or with no type, that there is none to note. */
export async function noteFormerType(session: Session, column: Column, from?: ValueType): Promise<void> {
  const columns = v.parse(
    v.array(Former),
    (await read(session)).filter(({ name }) => name !== column.name),
  );
  if (from) {
    const place = await session.row<Pick<Former, "table" | "number">>(
      `SELECT attrelid AS "table", attnum AS number FROM pg_attribute WHERE attrelid = $1::regclass AND attname = $2`,
      [column.table, nameParts(column.column).join()],
    );
    columns.push({ ...place, from, now: column.type });
  }
  await (columns.length > 0 ? RECORD.write(session, { version: 1, columns }) : RECORD.remove(session));
}

/** Gives the staged rows the originals that a former type stands for. */
export async function attachFormerValues(stage: Stage, column: Column, from: ValueType): Promise<void> {
  const { session, job } = stage;
  const now = typeOf(column, job.fates.live);
  const noted = stage.slotsWhere((slot) => slot.column === column.column && slot.kind === "originals");
  const slot = stage.slotFor({ ...job.origin, kind: "originals", column: column.column, type: from });
  for (const batch of stage.batches.filter(({ table, ancestors }) => [table, ...ancestors].includes(column.table))) {
    const isOfType = batch.columns.some((own) => own.column === column.column && own.type.name === now.name);
    const cell = isOfType && cellOf(batch, column.column);
    if (!cell) continue;
    const insert = (former: string): Promise<number> =>
      session.run(`
        INSERT INTO ${NOTES} SELECT rid, ${slot}, former
        FROM (SELECT rid, ${cell} AS cell, ${former} AS former FROM ${ROWS} r WHERE ${within([batch])} AND NOT EXISTS (
          SELECT FROM ${NOTES} n WHERE n.rid = r.rid AND slot = ANY ('{${noted.join()}}')) OFFSET 0) texts
        WHERE former <> cell AND former::${from.base}::${now.name}::text = cell`);
    const converter = await converterOf(stage, cell, now, from);
    if ((await attempt(session, () => insert(converter.quick))).refusal) await insert(await converter.careful());
  }
  await noteFormerType(session, column);
}
