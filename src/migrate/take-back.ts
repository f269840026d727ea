// Takes back a migration that Lockstep ran, by its journal.
import { shortName } from "../plan/wording";
import { literal } from "../postgres/quote";
import { storedRows } from "../shelf/chunks";
import { fieldsOf, type RowsEntry, type TableEntry, type ValuesEntry } from "../shelf/entry";
import { unlink } from "../shelf/records";
import type { Work } from "./engine";
import type { Event, EventOf } from "./journal/events";
import { Made } from "./journal/made";
import { moveBack } from "./journal/sequences";
import {
  assignmentOf,
  exists,
  hasKeyOf,
  insertionOf,
  isSameRow,
  keyedBy,
  quietlyIn,
  storedCell,
} from "./journal/store";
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
} from "./journal/tables";
import type { Table } from "./journal/tables";
import { dropCascades, insist } from "./loosen";
import { OwnWork } from "./own-work";
import type { Stash } from "./record";
import { storeRepeat } from "./repeat";
import { dropColumn, dropTable, makeHomeFor, renameBack, retype, standInFor } from "./reshape";

export interface Journaled {
  readonly events: readonly Event[];
  /** The transaction that ran it. */
  readonly xid: string;
  /** The tool has rolled it back, so what differs from the journal is the down section's doing, and no edit. */
  readonly isRolledBack: boolean;
}

export async function takeBack(work: Work, journaled: Journaled, stash: Stash): Promise<void> {
  const made = new Made();
  const steps = journaled.events.map((event) => {
    const isOwn = "table" in event && made.has(event.table, "column" in event ? event.column : undefined);
    made.follow(event);
    return { event, isOwn };
  });
  const rewind = new Rewind(work, journaled, new OwnWork(work, stash));
  for (const { event, isOwn } of steps.toReversed()) await rewind.takeBack(event, isOwn);
  const tables = [...rewind.changedTables].map(shortName).join(", ");
  if (tables) work.report.done.push(`Took back what ${stash.name} did to the rows of ${tables}.`);
}

class Rewind {
  readonly changedTables = new Set<string>();

  constructor(
    private readonly work: Work,
    private readonly journaled: Journaled,
    private readonly own: OwnWork,
  ) {}

  /** `isOwn`: the event is about a table or a column that the migration itself made, and that goes anyway. */
  async takeBack(event: Event, isOwn: boolean): Promise<void> {
    const { session } = this.work;
    if (event.kind === "counted") return moveBack(session, event.moves);
    if (event.kind === "renamed") {
      this.own.laterRenames.unshift(event.renames);
      return renameBack(session, event.renames);
    }
    if (event.kind === "dropped") return this.makeTable(event);
    const table = (await readTable(session, event.table)) ?? (await readTable(session, event.tableOid));
    if (!table)
      return "values" in event || "rows" in event ? this.warnIf(!isOwn, event.table, "the table is gone") : undefined;
    await holdStill(session, table);
    const field = "column" in event ? fieldOf(table, event.column) : undefined;
    const quietly = (work: () => Promise<void> | undefined): Promise<void> =>
      quietlyIn(session, table, async () => work());
    switch (event.kind) {
      case "created":
        return dropTable(session, table);
      case "added":
        return field && dropColumn(session, table, field);
      case "seeded":
        await this.own.positions(table);
        return quietly(async () => this.own.inOwnTable(table, event.key, await this.kept(event.rows)));
      case "filled":
        return quietly(() => this.stashEdits(table, event));
      case "varied":
        return quietly(
          () => field && storeRepeat(this.work, this.own.stash, table, { ...event, field, value: cellOf(field) }),
        );
      case "inserted":
        if (event.varying.length > 0) this.own.stash.insertions.push(event);
        return isOwn ? undefined : this.removeRows(table, event);
      case "deleted":
        return quietly(() => this.restoreRows(table, event));
      case "updated":
        return quietly(() => this.restoreValues(table, event));
      case "removed":
        if (!field) await session.run(`ALTER TABLE ${table.name} ADD ${event.column} ${standInFor(event.type)}`);
        return this.assign(table, event.values, field && `t.${event.column} IS NULL`);
      case "retyped":
        return isOwn ? undefined : this.convertBack(table, event);
    }
  }

  private async stashEdits(table: Table, event: EventOf<"filled">): Promise<void> {
    const field = fieldOf(table, event.column);
    if (!field) return;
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
    const restored = await insist(this.work.session, insertionOf(table, rows, isFree));
    await this.spend(rows, restored === rows.rows || this.journaled.isRolledBack, "other rows have their keys now");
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
        FROM ${storedRows(rows, "s")} GROUP BY 1) a USING (cells)
      WHERE (t.tableoid, t.ctid) = (twin.relation, twin.place) AND nth <= added`;
    const isByKey = key.length > 0 && !this.journaled.isRolledBack;
    const chosen = isByKey ? `${storedRows(rows, "s")} WHERE ${hasKeyOf(table, rows, key)}` : twins;
    if (isByKey) await quietlyIn(session, table, () => this.own.referencesTo(table, key, rows));
    await dropCascades(session, table);
    await quietlyIn(session, table, async () => {
      if (isByKey) await this.own.inRowsOf(table, key, rows);
      const removed = await insist(session, `DELETE FROM ${ownRows(table)} t USING ${chosen}`);
      this.warnIf(removed === undefined, table.name, "the rows that it added cannot be deleted");
    });
    this.changedTables.add(table.name);
  }

  private async restoreValues(table: Table, event: EventOf<"updated">): Promise<void> {
    const { isRolledBack, xid } = this.journaled;
    const keyed = { key: event.key, unique: true };
    const columns = [];
    for (const { column, varies, values } of hasFields(table, event.key) ? event.columns : []) {
      const field = fieldOf(table, column);
      if (field && (!values || (await this.isUsable(table, values)))) columns.push({ field, varies, values });
    }
    const join = (values: ValuesEntry): string =>
      `JOIN (SELECT true AS is_there, * FROM ${storedRows(values, "s")} OFFSET 0) s ON ${isSameRow(table, values)}`;
    const restored: ValuesEntry[] = [];
    for (const { field, values } of columns) {
      if (!values) continue;
      const isEdited = `${cellOf(field)} COLLATE "C" IS DISTINCT FROM s.${fieldsOf(values).left}`;
      if (!isRolledBack) await this.own.values(table, field, keyed, `${join(values)} WHERE ${isEdited}`);
      const sql = assignmentOf(
        table,
        values,
        `s.${fieldsOf(values).value}`,
        isRolledBack ? `NOT (${isEdited})` : "true",
      );
      if ((await insist(this.work.session, sql)) !== undefined) restored.push(values);
      this.changedTables.add(table.name);
    }
    // A row that was written after the statement ran is in its terms already, and is not to be changed by it.
    const isNewer = `age(t.xmin) < age('${xid}'::xid)`;
    for (const { field, varies, values } of isRolledBack ? [] : columns) {
      const value = values
        ? `CASE WHEN s.is_there THEN s.${fieldsOf(values).left} ELSE ${cellOf(field)} END`
        : cellOf(field);
      const rest = values
        ? `LEFT ${join(values)} WHERE CASE WHEN s.is_there THEN ${varies} ELSE ${isNewer} END`
        : `WHERE ${isNewer}`;
      await storeRepeat(this.work, this.own.stash, table, { ...event, ...keyed, field, value, rest });
    }
    for (const { values } of columns)
      if (values) await this.spend(values, restored.includes(values), "its old values do not fit");
  }

  private async convertBack(table: Table, event: EventOf<"retyped">): Promise<void> {
    const { session } = this.work;
    const field = fieldOf(table, event.column);
    if (!field) return;
    const isAsLeft = field.type.base === null || field.type.name === event.to;
    if (this.journaled.isRolledBack && (!isAsLeft || event.to === event.from.name))
      return event.values && this.spend(event.values, true);
    const left = await this.kept(event.values);
    if (event.computes && hasFields(table, event.key))
      await quietlyIn(session, table, () =>
        left ? this.own.edits(table, field, left) : this.own.values(table, field, event, ""),
      );
    if (field.type.name !== standInFor(event.from)) await retype(session, table, field, "text");
    await this.assign(table, event.values);
    const asText = await readTable(session, table.oid);
    const now = asText && fieldOf(asText, event.column);
    if (now) await retype(session, table, now, standInFor(event.from));
  }

  /** Gives a column the values that it had. Its shape may just have changed. */
  private async assign({ oid }: Table, values: ValuesEntry | undefined, condition?: string): Promise<void> {
    const { session, report } = this.work;
    const table = await readTable(session, oid);
    if (!table || !values || !(await this.isUsable(table, values))) return;
    const sql = assignmentOf(table, values, `s.${fieldsOf(values).value}`, condition);
    const count = await quietlyIn(session, table, () => insist(session, sql));
    if (count === undefined) return this.spend(values, false, "its old values do not fit");
    if (values.kind === "column")
      report.say("Restored", Math.min(count, values.present), "values", `${table.name}.${values.column}`);
    else this.changedTables.add(table.name);
    await this.spend(values, true);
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
  private async spend(entry: TableEntry, isSpent: boolean, why = ""): Promise<void> {
    if (isSpent) await unlink(this.work.session, entry.oid);
    this.warnIf(!isSpent, entry.table, why);
  }

  private warnIf(isSo: boolean, table: string, why: string): void {
    const warning = `Some of what ${this.own.stash.name} did to ${shortName(table)} stays as it is: ${why}.`;
    const { warnings } = this.work.report;
    if (isSo && !this.journaled.isRolledBack && !warnings.includes(warning)) warnings.push(warning);
  }
}
