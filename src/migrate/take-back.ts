// Takes back a migration that Lockstep ran, by its journal.
import { shortName } from "../plan/wording";
import { literal } from "../postgres/quote";
import type { Rename } from "../protocol/review";
import { inTimeZone, timeZoneOf, UTC } from "../postgres/time-zone";
import type { ObjectIndex } from "../schema/object-index";
import { storedRows } from "../shelf/stored-rows";
import { clockReaderFor } from "../shelf/clock-readings";
import { fieldsOf, type RowsEntry, type TableEntry, type ValuesEntry } from "../shelf/entry";
import { NO_KEY } from "../shelf/lost-values";
import { removeItem } from "../store/items";
import { elementOf, showsTimeZone } from "../shelf/value-type";
import type { Transaction } from "../engine/transaction";
import { converts, stayingAfter, warningsOnStaying, type Staying } from "./branch-terms";
import type { Became, Event, EventOf } from "./journal/events";
import { Made, splitName } from "./journal/made";
import { findTable, inPresentNames, type Found, type TableEvent } from "./journal/places";
import { moveBack } from "../rows/sequences";
import { assignmentOf, exists, hasKeyOf, insertionOf, isSameRow, keyedBy, quietlyIn, storedCell } from "../rows/store";
import {
  arrayOf,
  cellOf,
  cellsOf,
  fieldOf,
  fieldsNamed,
  hasFields,
  holdStill,
  ownRows,
  readTable,
  readTables,
  storedFields,
} from "../rows/tables";
import type { Table } from "../rows/tables";
import { dropCascades, runDroppingConstraints } from "./drop-obstacles";
import { numberNewRows, OldReferences } from "./old-references";
import { OwnWork } from "./own-work";
import type { Stash } from "./record";
import { EditedRows, underBestKey } from "./rekey";
import { castBack, dropColumn, dropTable, makeHomeFor, renameBack, retype, standInFor } from "./reshape";
import { isBackAlready, restoreInPlace } from "./take-back-keyless";

export interface Journaled {
  readonly events: readonly Event[];
  /** The tool has rolled it back, so what differs from the journal is the down section's doing, and no edit. */
  readonly isRolledBack: boolean;
  /** Another migration takes its place in this sync, so its terms go on holding. */
  readonly isReplaced?: boolean;
}

/** An event, with what the migration had done before it. */
interface Step {
  readonly event: Event;
  /** The event is about a table or a column that the migration itself made, and that goes anyway. */
  readonly isOwn: boolean;
  /** For a column that was dropped or retyped: the other columns of its table that the migration had made. */
  readonly ownColumns: readonly string[];
  readonly earlierRenames: readonly (readonly Rename[])[];
}

/** `schemas` are where the user's types of before the migration are looked up: the base first. */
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
  const rewind = new Rewind(work, journaled, new OwnWork(work, stash), schemas);
  for (const step of steps.toReversed()) await rewind.takeBack(step);
  await rewind.deriveReferences([]);
  work.report.warnings.push(...warningsOnStaying(stash.name, rewind.staying));
  const tables = [...rewind.changedTables].map(shortName).join(", ");
  if (tables) work.report.done.push(`Took back what ${stash.name} did to the rows of ${tables}.`);
}

class Rewind {
  readonly changedTables = new Set<string>();
  readonly staying: Staying[] = [];
  private readonly references: OldReferences | undefined;
  /** The OIDs of the tables that have got a column back. */
  private readonly reshaped = new Set<number>();

  constructor(
    private readonly work: Transaction,
    private readonly journaled: Journaled,
    private readonly own: OwnWork,
    private readonly schemas: readonly ObjectIndex[],
  ) {
    this.references = schemas[0] && new OldReferences(work, schemas[0]);
  }

  async takeBack(step: Step): Promise<void> {
    const { session } = this.work;
    const { event, isOwn } = step;
    if (event.kind === "counted") return moveBack(session, event.moves);
    if (event.kind === "renamed") {
      this.own.laterRenames.unshift(event.renames);
      return renameBack(session, await this.presentRenames(event));
    }
    if (event.kind === "dropped") return this.makeTable(event);
    const found = await findTable(session, event, readTable);
    if (found)
      return this.takeBackIn(found, inPresentNames(event, found), {
        ...step,
        ownColumns: step.ownColumns.map(found.nameOf),
      });
    if ("values" in event || "rows" in event) this.warnIf(!isOwn, event.table, "the table is gone");
  }

  /** Call it before a column goes that a foreign key may use, and at the end. */
  async deriveReferences(renames: Step["earlierRenames"], losing?: Table): Promise<void> {
    const oids = [...this.reshaped, ...(losing?.hasForeignKeys ? [losing.oid] : [])];
    const tables = await readTables(this.work.session, oids);
    if (tables.length > 0) await this.references?.derive(new Set(tables.map(({ name }) => name)), renames);
  }

  /** The renames of columns, in tables that may have been renamed since. */
  private async presentRenames({ renames, places = [] }: EventOf<"renamed">): Promise<Rename[]> {
    const tables = new Map<string, string>();
    for (const place of places) {
      const found = await findTable(this.work.session, place, readTable);
      if (found) tables.set(place.table, found.table.name);
    }
    const now = (name: string): string => {
      const [table, column] = splitName(name);
      return `${tables.get(table) ?? table}.${column}`;
    };
    return renames.map((own) => (own.kind === "column" ? { ...own, from: now(own.from), to: now(own.to) } : own));
  }

  private async takeBackIn(found: Found, event: TableEvent, step: Step): Promise<void> {
    const { session } = this.work;
    let { table } = found;
    const { isOwn, ownColumns } = step;
    await holdStill(session, table);
    const { isRolledBack, isReplaced } = this.journaled;
    if (!isOwn && !isRolledBack && !isReplaced && converts(event))
      this.staying.push(...(await quietlyIn(session, table, () => stayingAfter(session, table, event))));
    const field = "column" in event ? fieldOf(table, event.column) : undefined;
    const quietly = (work: () => Promise<void> | undefined): Promise<void> =>
      quietlyIn(session, table, async () => work());
    switch (event.kind) {
      case "created":
        return dropTable(session, table);
      case "added":
        if (table.hasForeignKeys && !isOwn) await this.deriveReferences(step.earlierRenames, table);
        return field && dropColumn(session, table, field);
      case "seeded":
        await this.own.positions(table);
        return quietly(async () => this.own.inOwnTable(table, event.key, await this.kept(event.rows)));
      case "filled":
        return quietly(() => this.stashEdits(table, event));
      case "varied":
        return;
      case "inserted":
        return isOwn ? undefined : this.removeRows(table, event);
      case "deleted":
        if (!found.isCertain && mayBeRenamed(table, event.rows))
          return this.warnIf(true, table.name, "the table has other columns now");
        if (!event.became) table = await this.withColumnsOf(table, event.rows);
        return quietly(() =>
          event.became ? this.restoreUpdated(table, event.rows, event.became) : this.restoreRows(table, event),
        );
      case "updated":
        return quietly(() => this.restoreValues(table, event));
      case "removed":
        return this.restoreColumn(table, event, step);
      case "retyped":
        return isOwn ? undefined : this.convertBack(table, event, ownColumns);
    }
  }

  private async restoreColumn(table: Table, event: EventOf<"removed">, { isOwn, ownColumns }: Step): Promise<void> {
    const { session } = this.work;
    const { column, type, values, lastNumber } = event;
    const isThere = fieldOf(table, column) !== undefined;
    if (!isThere) await session.run(`ALTER TABLE ${table.name} ADD ${column} ${standInFor(type)}`);
    const isWhole = await this.assign(table, values, ownColumns, isThere ? `t.${column} IS NULL` : undefined);
    if (isOwn) return;
    this.reshaped.add(table.oid);
    const now = isWhole && lastNumber !== undefined && (await readTable(session, table.oid));
    const field = now && fieldOf(now, column);
    if (field) await numberNewRows(this.work, now, field, lastNumber);
  }

  /** A later migration of the tool's may have dropped a column that the base has. The rows that come back still have its values. */
  private async withColumnsOf(table: Table, { columns }: RowsEntry): Promise<Table> {
    const { session, unrestored } = this.work;
    const lacking = columns.filter(
      ({ column }) => !fieldOf(table, column) && this.schemas[0]?.has(`column:${table.name}.${column}`),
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

  private async restoreUpdated(table: Table, old: RowsEntry, became: Became): Promise<void> {
    const { session } = this.work;
    if (!(await this.isUsable(table, old)) || !(await this.isUsable(table, became.rows))) return;
    const isBack = this.journaled.isRolledBack && (await isBackAlready(session, table, old, became));
    const fits = isBack || (await restoreInPlace(session, table, old, became));
    await this.removeIfRestored(old, fits, "its old values do not fit");
    if (fits && !isBack) this.changedTables.add(table.name);
  }

  private async stashEdits(table: Table, event: EventOf<"filled">): Promise<void> {
    const field = fieldOf(table, event.column);
    if (!field) return;
    for (const link of event.links ?? []) await EditedRows.of(this.work).follow(this.work.session, table, link);
    const left = await this.kept(event.values);
    const keyed = hasFields(table, event.key) ? event : keyedBy(table, (other) => other === field);
    if (left && keyed === event) return this.own.edits(table, field, left);
    return this.own.values(table, field, keyed, `WHERE ${cellOf(field)} IS DISTINCT FROM ${literal(event.everywhere)}`);
  }

  private async makeTable({ table: name, columns, rows }: EventOf<"dropped">): Promise<void> {
    const { session } = this.work;
    if (!(await readTable(session, name))) {
      await makeHomeFor(session, name);
      const definitions = columns.map(({ column, type }) => `${column} ${standInFor(type)}`);
      await session.run(`CREATE TABLE ${name} (${definitions.join(", ")})`);
    }
    const table = await readTable(session, name);
    const isEmpty = (await session.rows(`SELECT FROM ${name} LIMIT 1`)).length === 0;
    if (table && rows && isEmpty) await this.restoreRows(table, { key: [], rows });
  }

  private async restoreRows(table: Table, { key, rows }: { key: readonly string[]; rows: RowsEntry }): Promise<void> {
    if (!(await this.isUsable(table, rows))) return;
    const isFree =
      key.length === 0 ? "true" : `NOT EXISTS (SELECT FROM ${ownRows(table)} t WHERE ${hasKeyOf(table, rows, key)})`;
    const restored = await runDroppingConstraints(
      this.work.session,
      await insertionOf(this.work.session, table, rows, isFree),
    );
    await this.removeIfRestored(
      rows,
      restored === rows.rows || this.journaled.isRolledBack,
      restored === undefined ? "the rows that it deleted do not fit" : "other rows have their keys now",
    );
    this.work.report.say("Restored", restored ?? 0, "rows", table.name);
  }

  private async removeRows(table: Table, { key, rows }: EventOf<"inserted">): Promise<void> {
    const { session } = this.work;
    if (!(await this.isUsable(table, rows))) return;
    const fields = fieldsNamed(
      table,
      rows.columns.map(({ column }) => column),
    );
    const cells = arrayOf(cellsOf(fields));
    // Without a key there may be equal rows, of which only as many go as were added.
    const twins = `(SELECT tableoid AS relation, ctid AS place, ${cells} AS cells, row_number() OVER (PARTITION BY ${cells}) AS nth
        FROM ${ownRows(table)} t) twin
      JOIN (SELECT ${arrayOf(fields.map(({ column }) => storedCell(rows, column)))} AS cells, count(*) AS added
        FROM ${await storedRows(session, rows, "s")} GROUP BY 1) a USING (cells)
      WHERE (t.tableoid, t.ctid) = (twin.relation, twin.place) AND twin.nth <= a.added`;
    const isByKey = key.length > 0 && !this.journaled.isRolledBack;
    const chosen = isByKey ? `${await storedRows(session, rows, "s")} WHERE ${hasKeyOf(table, rows, key)}` : twins;
    if (isByKey) await quietlyIn(session, table, () => this.own.referencesTo(table, key, rows));
    await dropCascades(session, table);
    await quietlyIn(session, table, async () => {
      if (isByKey) await this.own.inRowsOf(table, key, rows);
      const removed = await runDroppingConstraints(session, `DELETE FROM ${ownRows(table)} t USING ${chosen}`);
      this.warnIf(removed === undefined, table.name, "the rows that it added cannot be deleted");
    });
    this.changedTables.add(table.name);
  }

  private async restoreValues(table: Table, event: EventOf<"updated">): Promise<void> {
    const { session } = this.work;
    const { isRolledBack } = this.journaled;
    const keyed = { key: event.key, unique: true };
    const columns = [];
    for (const { column, values } of hasFields(table, event.key) ? event.columns : []) {
      const field = fieldOf(table, column);
      if (field && (!values || (await this.isUsable(table, values)))) columns.push({ field, values });
    }
    const join = async (values: ValuesEntry): Promise<string> =>
      `JOIN (SELECT true AS is_there, * FROM ${await storedRows(session, values, "s")} OFFSET 0) s ON ${isSameRow(table, values)}`;
    const restored: ValuesEntry[] = [];
    for (const { field, values } of columns) {
      if (!values) continue;
      const isEdited = `${cellOf(field)} COLLATE "C" IS DISTINCT FROM s.${fieldsOf(values).left}`;
      if (!isRolledBack) await this.own.values(table, field, keyed, `${await join(values)} WHERE ${isEdited}`);
      const sql = await assignmentOf(
        session,
        table,
        values,
        `s.${fieldsOf(values).value}`,
        isRolledBack ? `NOT (${isEdited})` : "true",
      );
      if ((await runDroppingConstraints(this.work.session, sql)) !== undefined) restored.push(values);
      this.changedTables.add(table.name);
    }
    for (const { values } of columns)
      if (values) await this.removeIfRestored(values, restored.includes(values), "its old values do not fit");
  }

  private async convertBack(table: Table, event: EventOf<"retyped">, ownColumns: readonly string[]): Promise<void> {
    const { session } = this.work;
    const field = fieldOf(table, event.column);
    if (!field) return;
    const isAsLeft = field.type.base === null || field.type.name === event.to;
    if (this.journaled.isRolledBack && (!isAsLeft || event.to === event.from.name))
      return event.values && this.removeIfRestored(event.values, true);
    const left = await this.kept(event.values);
    if (event.computes && hasFields(table, event.key))
      await quietlyIn(session, table, () =>
        left ? this.own.edits(table, field, left) : this.own.values(table, field, event, ""),
      );
    if (field.type.name !== standInFor(event.from)) await retype(session, table, field, "text");
    await this.assign(table, event.values, ownColumns);
    const asText = await readTable(session, table.oid);
    const now = asText && fieldOf(asText, event.column);
    if (!now) return;
    if (now.type.name === "text") await this.readClocks(table, event);
    await retype(session, table, now, standInFor(event.from), castBack(now, field.type, event.from));
  }

  /** With a type of the user's on either side, the way back is through texts, which have their moments in UTC. */
  private async readClocks(table: Table, { column, from, to }: EventOf<"retyped">): Promise<void> {
    const { session } = this.work;
    const latest = { name: to, base: to.includes(".") ? null : to };
    if (!showsTimeZone(latest) || (from.base !== null && latest.base !== null)) return;
    const zone = await timeZoneOf(session);
    const isDefinedIn = (schema: ObjectIndex): boolean =>
      ["domain", "composite", "table"].some((kind) => schema.has(`${kind}:${elementOf(from.name)}`));
    const schema = this.schemas.find((each) => from.base !== null || isDefinedIn(each));
    const reader = zone !== UTC && schema && (await clockReaderFor(session, schema, from.name));
    if (!reader) return;
    const sql = `UPDATE ${table.name} t SET ${column} = ${reader}(t.${column}) WHERE strpos(t.${column}, '+00') > 0`;
    await quietlyIn(session, table, () => inTimeZone(session, zone, () => runDroppingConstraints(session, sql)));
  }

  /** Gives a column the values that it had, and returns whether every old row has its own. Its shape may just have changed. */
  private async assign(
    { oid }: Table,
    values: ValuesEntry | undefined,
    ownColumns: readonly string[],
    condition?: string,
  ): Promise<boolean> {
    const { session, report } = this.work;
    const table = await readTable(session, oid);
    if (!table || !values) return true;
    const noteLoss = (cause: string): void => {
      const field = values.kind === "column" && fieldOf(table, values.column);
      if (field) this.work.unrestored.add(table.oid, field.number, cause);
    };
    if (!(await this.isUsable(table, values))) {
      noteLoss(`what ${this.own.stash.name} dropped is no longer on the shelf, or its rows are not known`);
      return false;
    }
    const present = EditedRows.of(this.work).present(values);
    const keyed = await quietlyIn(session, table, () => underBestKey(session, table, present, ownColumns));
    const sql = await assignmentOf(session, table, keyed, `s.${fieldsOf(keyed).value}`, condition);
    const count = await quietlyIn(session, table, () => runDroppingConstraints(session, sql));
    if (keyed !== present) await removeItem(session, keyed.oid);
    if (count === undefined) {
      noteLoss(`what ${this.own.stash.name} dropped does not fit`);
      await this.removeIfRestored(values, false, "its old values do not fit");
      return false;
    }
    const hasUnmatched = !keyed.unique && count < keyed.rows && !this.journaled.isRolledBack;
    if (hasUnmatched) noteLoss(NO_KEY);
    if (values.kind === "column")
      report.say("Restored", Math.min(count, values.present), "values", `${table.name}.${values.column}`);
    else this.changedTables.add(table.name);
    await this.removeIfRestored(values, !hasUnmatched || values.kind !== "column", NO_KEY);
    return !hasUnmatched;
  }

  private async kept<T extends TableEntry>(entry: T | undefined): Promise<T | undefined> {
    return entry && (await exists(this.work.session, entry)) ? entry : undefined;
  }

  private async isUsable(table: Table, entry: TableEntry): Promise<boolean> {
    const isKept = (await this.kept(entry)) !== undefined;
    const fits = hasFields(table, entry.kind === "rows" ? [] : [...entry.key, entry.column]);
    this.warnIf(!isKept, table.name, "what it overwrote is no longer on the shelf");
    this.warnIf(isKept && !fits, table.name, "the table has other columns now");
    return isKept && fits;
  }

  /** What did not all go back stays on the shelf. */
  private async removeIfRestored(entry: TableEntry, isRestored: boolean, why = ""): Promise<void> {
    if (isRestored) await removeItem(this.work.session, entry.oid);
    this.warnIf(!isRestored, entry.table, why);
  }

  private warnIf(isSo: boolean, table: string, why: string): void {
    const warning = `Some of what ${this.own.stash.name} did to ${shortName(table)} stays as it is: ${why}.`;
    const { warnings } = this.work.report;
    if (isSo && !this.journaled.isRolledBack && !warnings.includes(warning)) warnings.push(warning);
  }
}

/** Whether the table lacks a column of the rows, and has one that they lack. Without numbers, that may be the same one. */
function mayBeRenamed(table: Table, { columns }: RowsEntry): boolean {
  const names = columns.map(({ column }) => column);
  return !hasFields(table, names) && storedFields(table).some(({ column }) => !names.includes(column));
}
