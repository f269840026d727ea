// Takes back a migration that the project's tool ran, by its text. What it overwrote is beyond recall, unless its down
// section computes that again.
import type { Summary } from "../../model/migrations/facts";
import { partsOfObjectName } from "../../model/migrations/object-names";
import type { Step } from "../../model/load/steps";
import { nameParts } from "../../postgres/quote";
import { sameValue } from "../../schema/kind";
import type { ObjectIndex } from "../../schema/object-index";
import { isRequired } from "../../shelf/value-type";
import type { Transaction } from "../../engine/transaction";
import { removeItem } from "../../store/items";
import type { Event } from "../journal/events";
import { Made, splitName } from "../journal/made";
import { keyedBy, quietlyIn } from "../../rows/store";
import { holdStill, readTable, readTablesCalled } from "../../rows/tables";
import { fieldOf } from "../../shelf/fields";
import { OwnWork } from "../own-work";
import type { Stash, Unjournaled } from "../record";
import { dropColumn, dropTable, renameBack } from "../reshape";
import { homesAmong, shapingOf } from "../static-events";

export interface Written {
  /** Absent where its file is not to be found. */
  readonly summary?: Summary;
  /** The summary is that of the text on this branch, which may not be what ran. */
  readonly isStandIn: boolean;
  /** Only a down section that has data statements. */
  readonly down?: { readonly summary: Summary; readonly steps: readonly Step[] };
}

export interface Surroundings {
  readonly base: ObjectIndex;
  readonly home: string;
  /** Undefined where PostgreSQL refuses a statement. Nothing is changed then. */
  runDown(steps: readonly Step[], made: Made): Promise<Event[] | undefined>;
}

export async function takeBackUnjournaled(
  work: Transaction,
  written: Written,
  around: Surroundings,
  stash: Stash,
): Promise<void> {
  const { session } = work;
  const { summary, isStandIn, down } = written;
  const statements = isStandIn
    ? undefined
    : summary?.data.map(({ digest, writes = [] }) => ({ digest, writes: [...writes] }));
  const unjournaled: Unjournaled = { statements, undone: [] };
  stash.unjournaled = unjournaled;
  if (!summary) return;
  const named = summary.effects.flatMap((effect) =>
    effect.does === "rename" ? [effect.objectName, effect.to] : effect.objectName,
  );
  const tables = await readTablesCalled(session, [...new Set(named.flatMap(partsOfObjectName))]);
  const shaping = shapingOf(
    summary,
    homesAmong(
      tables.map(({ name }) => name),
      around.home,
    ),
  );
  const isInBase = (name: string): boolean =>
    (around.base.has(`table:${name}`) || around.base.has(`column:${name}`)) &&
    !shaping.renames.some(({ from }) => from === name);
  // What the base has too was replaced under its own name, or was only made IF NOT EXISTS.
  const own = shaping.made.filter((name) => !isInBase(name));
  const ownWork = new OwnWork(work, stash);
  const made = new Made();

  for (const name of own) {
    const [tableName, column] = splitName(name);
    const table = tables.find((each) => each.name === tableName);
    const field = table && fieldOf(table, column);
    if (!table || field?.isGenerated || field?.isInherited) continue;
    const { isBlank } = await holdStill(session, table);
    made.add(tableName, field?.column);
    const keyed = keyedBy(table, (other) => other === field || own.includes(`${tableName}.${other.column}`));
    await quietlyIn(session, table, async () => {
      if (!column) {
        if (!isBlank) await ownWork.allRows(table);
        await ownWork.positions(table);
      } else if (field) await ownWork.values(table, field, keyed, "");
    });
  }

  const events = down && (await around.runDown(down.steps, made));
  if (down && events) {
    unjournaled.undone = down.summary.data.flatMap(({ writes }) => writes ?? "*");
    // The left side has what it has overwritten.
    const overwritten = events.flatMap((event) => (event.kind === "updated" ? event.columns : []));
    for (const { values } of overwritten) if (values) await removeItem(session, values.oid);
    // The rows that it deleted or added go the other way as they are, so that none gets a new id or loses an edit.
    for (const event of events) {
      if (event.kind === "deleted") stash.rows.push(event.rows);
      if (event.kind === "inserted") stash.removed.push({ key: event.key, rows: event.rows });
    }
    await noteUnrestored(work, events, shaping.dropped, around.base, stash);
    work.report.done.push(`Ran the down section of ${stash.name}.`);
  }
  for (const name of own.toReversed()) {
    const [tableName, column] = splitName(name);
    const was = tables.find((each) => each.name === tableName);
    // A down section, or the drop of a parent or a child, may have changed it.
    const isAsRead = !down && !column && was?.root === was?.oid && !was?.inherits;
    const table = isAsRead ? was : was && (await readTable(session, was.oid));
    const field = table?.fields.find(({ number }) => was && number === fieldOf(was, column)?.number);
    if (table && !column) await dropTable(session, table);
    else if (table && field) await dropColumn(session, table, field);
  }
  for (const rename of shaping.renames.toReversed()) await renameBack(session, [rename]);
}

/** A down section may add a dropped column again, and compute its values for some rows or for none. */
async function noteUnrestored(
  { session, unrestored }: Transaction,
  events: readonly Event[],
  dropped: readonly string[],
  base: ObjectIndex,
  { name, unjournaled }: Stash,
): Promise<void> {
  for (const event of events) {
    if (event.kind !== "added" || !dropped.includes(`${event.table}.${event.column}`)) continue;
    const table = await readTable(session, event.tableOid);
    const field = table && fieldOf(table, event.column);
    if (!field) continue;
    const place = [...nameParts(table.name).slice(1), ...nameParts(field.column)];
    const isComputed = unjournaled?.undone.some(
      (objectName) => objectName === "*" || sameValue(partsOfObjectName(objectName).slice(-2), place),
    );
    const wanted = base.find("column", `${table.name}.${field.column}`);
    const holdsOnlyDefault = !isComputed && field.source !== null && !field.isGenerated;
    // Reaching the base adds it again, and asks what it is to hold.
    if (holdsOnlyDefault && wanted && isRequired(wanted, base)) await dropColumn(session, table, field);
    else unrestored.add(table.oid, field.number, `the down section of ${name} does not give them back`);
  }
}
