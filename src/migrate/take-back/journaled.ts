// Takes back a migration that Lockstep ran, by its journal.
import { shortName } from "../../plan/wording";
import type { Rename } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import type { RowsEntry } from "../../shelf/entry";
import type { Transaction } from "../../engine/transaction";
import { converts, stayingAfter, warningsOnStaying } from "../branch-terms";
import type { Event, EventOf } from "../journal/events";
import { Made, splitName } from "../journal/made";
import { findTable, inPresentNames, type Found, type TableEvent } from "../journal/places";
import { moveBack } from "../../rows/sequences";
import { quietlyIn } from "../../rows/store";
import { holdStill, readTable } from "../../rows/tables";
import { fieldOf, hasFields, storedFields } from "../../shelf/fields";
import type { Table } from "../../rows/tables";
import { OwnWork } from "../own-work";
import type { Stash } from "../record";
import { dropColumn, dropTable, renameBack } from "../reshape";
import { convertBack, makeTable, restoreColumn, withColumnsOf } from "./columns";
import { removeRows, restoreRows, restoreUpdated, restoreValues, stashEdits } from "./rows";
import { TakingBack, type Journaled } from "./taking-back";

/** An event, with what the migration had done before it. */
interface Step {
  readonly event: Event;
  /** The event is about a table or a column that the migration itself made, and that goes anyway. */
  readonly isOwn: boolean;
  /** For a column that was dropped or retyped: the other columns of its table that the migration had made. */
  readonly ownColumns: readonly string[];
  readonly earlierRenames: readonly (readonly Rename[])[];
}

export async function takeBack(
  work: Transaction,
  journaled: Journaled,
  stash: Stash,
  schemas: readonly ObjectIndex[],
): Promise<void> {
  const made = new Made();
  let earlierRenames: Step["earlierRenames"] = [];
  const steps = journaled.events.map((event): Step => {
    const isOwn = "table" in event && made.has(event.table, "column" in event ? event.column : undefined);
    const key = event.kind === "removed" || event.kind === "retyped" ? (event.values?.key ?? []) : [];
    const ownColumns = key.filter((column) => "table" in event && made.has(event.table, column));
    const step = { event, isOwn, ownColumns, earlierRenames };
    made.follow(event);
    if (event.kind === "renamed") earlierRenames = [...earlierRenames, event.renames];
    return step;
  });
  const back = new TakingBack(work, journaled, new OwnWork(work, stash), schemas);
  for (const step of steps.toReversed()) await takeBackStep(back, step);
  await back.deriveReferences([]);
  work.report.warnings.push(...warningsOnStaying(stash.name, back.staying));
  const tables = [...back.changedTables].map(shortName).join(", ");
  if (tables) work.report.done.push(`Took back what ${stash.name} did to the rows of ${tables}.`);
}

async function takeBackStep(back: TakingBack, step: Step): Promise<void> {
  const { session } = back.work;
  const { event, isOwn } = step;
  if (event.kind === "counted") return moveBack(session, event.moves);
  if (event.kind === "renamed") {
    back.own.laterRenames.unshift(event.renames);
    return renameBack(session, await presentRenames(back, event));
  }
  if (event.kind === "dropped") return makeTable(back, event);
  const found = await findTable(session, event, readTable);
  if (found)
    return takeBackIn(back, found, inPresentNames(event, found), {
      ...step,
      ownColumns: step.ownColumns.map(found.nameOf),
    });
  if ("values" in event || "rows" in event) back.warnIf(!isOwn, event.table, "the table is gone");
}

/** The renames of columns, in tables that may have been renamed since. */
async function presentRenames(back: TakingBack, { renames, places = [] }: EventOf<"renamed">): Promise<Rename[]> {
  const tables = new Map<string, string>();
  for (const place of places) {
    const found = await findTable(back.work.session, place, readTable);
    if (found) tables.set(place.table, found.table.name);
  }
  const now = (name: string): string => {
    const [table, column] = splitName(name);
    return `${tables.get(table) ?? table}.${column}`;
  };
  return renames.map((own) => (own.kind === "column" ? { ...own, from: now(own.from), to: now(own.to) } : own));
}

async function takeBackIn(back: TakingBack, found: Found, event: TableEvent, step: Step): Promise<void> {
  const { session } = back.work;
  let { table } = found;
  const { isOwn, ownColumns } = step;
  await holdStill(session, table);
  const { isRolledBack, isReplaced } = back.journaled;
  if (!isOwn && !isRolledBack && !isReplaced && converts(event))
    back.staying.push(...(await quietlyIn(session, table, () => stayingAfter(session, table, event))));
  const field = "column" in event ? fieldOf(table, event.column) : undefined;
  const quietly = (work: () => Promise<void> | undefined): Promise<void> =>
    quietlyIn(session, table, async () => work());
  switch (event.kind) {
    case "created":
      return dropTable(session, table);
    case "added":
      if (table.hasForeignKeys && !isOwn) await back.deriveReferences(step.earlierRenames, table);
      return field && dropColumn(session, table, field);
    case "seeded":
      await back.own.positions(table);
      return quietly(async () => back.own.inOwnTable(table, event.key, await back.kept(event.rows)));
    case "filled":
      return quietly(() => stashEdits(back, table, event));
    case "varied":
      return;
    case "inserted":
      return isOwn ? undefined : removeRows(back, table, event);
    case "deleted":
      if (!found.isCertain && mayBeRenamed(table, event.rows))
        return back.warnIf(true, table.name, "the table has other columns now");
      if (!event.became) table = await withColumnsOf(back, table, event.rows);
      return quietly(() =>
        event.became ? restoreUpdated(back, table, event.rows, event.became) : restoreRows(back, table, event),
      );
    case "updated":
      return quietly(() => restoreValues(back, table, event));
    case "removed":
      return restoreColumn(back, table, event, step);
    case "retyped":
      return isOwn ? undefined : convertBack(back, table, event, ownColumns);
  }
}

/** Whether the table lacks a column of the rows, and has one that they lack. Without numbers, that may be the same one. */
function mayBeRenamed(table: Table, { columns }: RowsEntry): boolean {
  const names = columns.map(({ column }) => column);
  return !hasFields(table, names) && storedFields(table).some(({ column }) => !names.includes(column));
}
