// Takes back what a migration did to rows, in tables that keep their shape.
import { literal } from "../../postgres/quote";
import { storedRows } from "../../shelf/stored-rows";
import { fieldsOf, type RowsEntry, type ValuesEntry } from "../../shelf/entry";
import { sqlToDeleteRows, sqlToWriteRows, sqlToWriteValues, type RowsRule } from "../../shelf/write-stored";
import type { Became, EventOf } from "../journal/events";
import { keyedBy, quietlyIn } from "../../rows/store";
import { isSameRow } from "../../shelf/matching";
import { cellOf, fieldOf, hasFields } from "../../shelf/fields";
import type { Table } from "../../rows/tables";
import { dropCascades, runDroppingConstraints } from "../drop-obstacles";
import { EditedRows } from "../rekey";
import { isBackAlready, restoreInPlace } from "./keyless";
import type { TakingBack } from "./taking-back";

export async function restoreUpdated(back: TakingBack, table: Table, old: RowsEntry, became: Became): Promise<void> {
  const { session } = back.work;
  if (!(await back.isUsable(table, old)) || !(await back.isUsable(table, became.rows))) return;
  const isBack = back.journaled.isRolledBack && (await isBackAlready(session, table, old, became));
  const fits = isBack || (await restoreInPlace(session, table, old, became));
  await back.removeIfRestored(old, fits, "its old values do not fit");
  if (fits && !isBack) back.changedTables.add(table.name);
}

export async function stashEdits(back: TakingBack, table: Table, event: EventOf<"filled">): Promise<void> {
  const field = fieldOf(table, event.column);
  if (!field) return;
  for (const link of event.links ?? []) await EditedRows.of(back.work).follow(back.work.session, table, link);
  const left = await back.kept(event.values);
  const keyed = hasFields(table, event.key) ? event : keyedBy(table, (other) => other === field);
  if (left && keyed === event) return back.own.edits(table, field, left);
  return back.own.values(table, field, keyed, `WHERE ${cellOf(field)} IS DISTINCT FROM ${literal(event.everywhere)}`);
}

export async function restoreRows(
  back: TakingBack,
  table: Table,
  { key, rows }: { key: readonly string[]; rows: RowsEntry },
): Promise<void> {
  if (!(await back.isUsable(table, rows))) return;
  const { session } = back.work;
  const rule: RowsRule = key.length > 0 ? { onClash: "keep", key } : { onClash: "fail" };
  const restored = await runDroppingConstraints(session, await sqlToWriteRows(session, table, rows, rule));
  await back.removeIfRestored(
    rows,
    restored === rows.rows || back.journaled.isRolledBack,
    restored === undefined ? "the rows that it deleted do not fit" : "other rows have their keys now",
  );
  back.work.report.say("Restored", restored ?? 0, "rows", table.name);
}

export async function removeRows(back: TakingBack, table: Table, { key, rows }: EventOf<"inserted">): Promise<void> {
  const { session } = back.work;
  if (!(await back.isUsable(table, rows))) return;
  const isByKey = key.length > 0 && !back.journaled.isRolledBack;
  const sql = await sqlToDeleteRows(session, table, rows, { key: isByKey ? key : [] });
  if (isByKey) await quietlyIn(session, table, () => back.own.referencesTo(table, key, rows));
  await dropCascades(session, table);
  await quietlyIn(session, table, async () => {
    if (isByKey) await back.own.inRowsOf(table, key, rows);
    const removed = await runDroppingConstraints(session, sql);
    back.warnIf(removed === undefined, table.name, "the rows that it added cannot be deleted");
  });
  back.changedTables.add(table.name);
}

export async function restoreValues(back: TakingBack, table: Table, event: EventOf<"updated">): Promise<void> {
  const { session } = back.work;
  const { isRolledBack } = back.journaled;
  const keyed = { key: event.key, unique: true };
  const columns = [];
  for (const { column, values } of hasFields(table, event.key) ? event.columns : []) {
    const field = fieldOf(table, column);
    if (field && (!values || (await back.isUsable(table, values)))) columns.push({ field, values });
  }
  const join = async (values: ValuesEntry): Promise<string> =>
    `JOIN (SELECT true AS is_there, * FROM ${await storedRows(session, values, "s")} OFFSET 0) s ON ${isSameRow(table, values)}`;
  const restored: ValuesEntry[] = [];
  for (const { field, values } of columns) {
    if (!values) continue;
    const isEdited = `${cellOf(field)} COLLATE "C" IS DISTINCT FROM s.${fieldsOf(values).left}`;
    if (!isRolledBack) await back.own.values(table, field, keyed, `${await join(values)} WHERE ${isEdited}`);
    const sql = await sqlToWriteValues(session, table, values, { onClash: isRolledBack ? "keepEdits" : "replace" });
    if ((await runDroppingConstraints(back.work.session, sql)) !== undefined) restored.push(values);
    back.changedTables.add(table.name);
  }
  for (const { values } of columns)
    if (values) await back.removeIfRestored(values, restored.includes(values), "its old values do not fit");
}
