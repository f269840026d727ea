// Gives back the tables, columns and types that a migration took away, with their values.
import { inTimeZone, timeZoneOf, UTC } from "../../postgres/time-zone";
import type { ObjectIndex } from "../../schema/object-index";
import { clockReaderFor } from "../../shelf/clock-readings";
import type { RowsEntry, ValuesEntry } from "../../shelf/entry";
import { NO_KEY } from "../../shelf/lost-values";
import { removeItem } from "../../store/items";
import { elementOf, showsTimeZone } from "../../shelf/value-type";
import { sqlToWriteValues, type ValuesRule } from "../../shelf/write-stored";
import type { EventOf } from "../journal/events";
import { quietlyIn } from "../../rows/store";
import { readTable } from "../../rows/tables";
import { fieldOf, fieldsNamed, hasFields } from "../../shelf/fields";
import type { Table } from "../../rows/tables";
import { runDroppingConstraints } from "../drop-obstacles";
import { numberNewRows } from "../old-references";
import { EditedRows, underBestKey } from "../rekey";
import { castBack, makeHomeFor, retype, standInFor } from "../reshape";
import { restoreRows } from "./rows";
import type { TakingBack } from "./taking-back";

export async function restoreColumn(
  back: TakingBack,
  table: Table,
  event: EventOf<"removed">,
  { isOwn, ownColumns }: { readonly isOwn: boolean; readonly ownColumns: readonly string[] },
): Promise<void> {
  const { session } = back.work;
  const { column, type, values, lastNumber } = event;
  const isThere = fieldOf(table, column) !== undefined;
  if (!isThere) await session.run(`ALTER TABLE ${table.name} ADD ${column} ${standInFor(type)}`);
  const isWhole = await assign(back, table, values, ownColumns, isThere ? "keepValues" : "replace");
  if (isOwn) return;
  back.reshaped.add(table.oid);
  const now = isWhole && lastNumber !== undefined && (await readTable(session, table.oid));
  const field = now && fieldOf(now, column);
  if (field) await numberNewRows(back.work, now, field, lastNumber);
}

/** A later migration of the tool's may have dropped a column that the base has. The rows that come back still have its values. */
export async function withColumnsOf(back: TakingBack, table: Table, { columns }: RowsEntry): Promise<Table> {
  const { session, unrestored } = back.work;
  const lacking = columns.filter(
    ({ column }) => !fieldOf(table, column) && back.schemas[0]?.has(`column:${table.name}.${column}`),
  );
  for (const { column, type } of lacking)
    await session.run(`ALTER TABLE ${table.name} ADD ${column} ${standInFor(type)}`);
  const now = (lacking.length > 0 && (await readTable(session, table.oid))) || table;
  for (const { number } of fieldsNamed(
    now,
    lacking.map(({ column }) => column),
  ))
    unrestored.add(table.oid, number, "the project's tool ran the migration that dropped them");
  return now;
}

export async function makeTable(back: TakingBack, { table: name, columns, rows }: EventOf<"dropped">): Promise<void> {
  const { session } = back.work;
  if (!(await readTable(session, name))) {
    await makeHomeFor(session, name);
    const definitions = columns.map(({ column, type }) => `${column} ${standInFor(type)}`);
    await session.run(`CREATE TABLE ${name} (${definitions.join(", ")})`);
  }
  const table = await readTable(session, name);
  const isEmpty = (await session.rows(`SELECT FROM ${name} LIMIT 1`)).length === 0;
  if (table && rows && isEmpty) await restoreRows(back, table, { key: [], rows });
}

export async function convertBack(
  back: TakingBack,
  table: Table,
  event: EventOf<"retyped">,
  ownColumns: readonly string[],
): Promise<void> {
  const { session } = back.work;
  const field = fieldOf(table, event.column);
  if (!field) return;
  const isAsLeft = field.type.base === null || field.type.name === event.to;
  if (back.journaled.isRolledBack && (!isAsLeft || event.to === event.from.name))
    return event.values && back.removeIfRestored(event.values, true);
  const left = await back.kept(event.values);
  if (event.computes && hasFields(table, event.key))
    await quietlyIn(session, table, () =>
      left ? back.own.edits(table, field, left) : back.own.values(table, field, event, ""),
    );
  if (field.type.name !== standInFor(event.from)) await retype(session, table, field, "text");
  await assign(back, table, event.values, ownColumns, "replace");
  const asText = await readTable(session, table.oid);
  const now = asText && fieldOf(asText, event.column);
  if (!now) return;
  if (now.type.name === "text") await readClocks(back, table, event);
  await retype(session, table, now, standInFor(event.from), castBack(now, field.type, event.from));
}

/** With a type of the user's on either side, the way back is through texts, which have their moments in UTC. */
async function readClocks(back: TakingBack, table: Table, { column, from, to }: EventOf<"retyped">): Promise<void> {
  const { session } = back.work;
  const latest = { name: to, base: to.includes(".") ? null : to };
  if (!showsTimeZone(latest) || (from.base !== null && latest.base !== null)) return;
  const zone = await timeZoneOf(session);
  const isDefinedIn = (schema: ObjectIndex): boolean =>
    ["domain", "composite", "table"].some((kind) => schema.has(`${kind}:${elementOf(from.name)}`));
  const schema = back.schemas.find((each) => from.base !== null || isDefinedIn(each));
  const reader = zone !== UTC && schema && (await clockReaderFor(session, schema, from.name));
  if (!reader) return;
  const sql = `UPDATE ${table.name} t SET ${column} = ${reader}(t.${column}) WHERE strpos(t.${column}, '+00') > 0`;
  await quietlyIn(session, table, () => inTimeZone(session, zone, () => runDroppingConstraints(session, sql)));
}

/** Gives a column the values that it had, and returns whether every old row has its own. Its shape may just have changed. */
async function assign(
  back: TakingBack,
  { oid }: Table,
  values: ValuesEntry | undefined,
  ownColumns: readonly string[],
  onClash: ValuesRule["onClash"],
): Promise<boolean> {
  const { session, report } = back.work;
  const table = await readTable(session, oid);
  if (!table || !values) return true;
  const noteLoss = (cause: string): void => {
    const field = values.kind === "column" && fieldOf(table, values.column);
    if (field) back.work.unrestored.add(table.oid, field.number, cause);
  };
  if (!(await back.isUsable(table, values))) {
    noteLoss(`what ${back.own.stash.name} dropped is no longer on the shelf, or its rows are not known`);
    return false;
  }
  const present = EditedRows.of(back.work).present(values);
  const keyed = await quietlyIn(session, table, () => underBestKey(session, table, present, ownColumns));
  const sql = await sqlToWriteValues(session, table, keyed, { onClash });
  const count = await quietlyIn(session, table, () => runDroppingConstraints(session, sql));
  if (keyed !== present) await removeItem(session, keyed.oid);
  if (count === undefined) {
    noteLoss(`what ${back.own.stash.name} dropped does not fit`);
    await back.removeIfRestored(values, false, "its old values do not fit");
    return false;
  }
  const hasUnmatched = !keyed.unique && count < keyed.rows && !back.journaled.isRolledBack;
  if (hasUnmatched) noteLoss(NO_KEY);
  if (values.kind === "column")
    report.say("Restored", Math.min(count, values.present), "values", `${table.name}.${values.column}`);
  else back.changedTables.add(table.name);
  await back.removeIfRestored(values, !hasUnmatched || values.kind !== "column", NO_KEY);
  return !hasUnmatched;
}
