import { counted, shortName } from "../../plan/wording";
import type { Session } from "../../postgres/session";
import type { Rename } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import { storeQuery } from "../../shelf/chunks";
import { saveEntry, type Origin } from "../../shelf/entry";
import type { Report } from "../../shelf/job";
import { ancestorsOf, columnsOf, keysOf, rowsIn } from "../../shelf/tables";
import { textOf, typeOf, type Column } from "../../shelf/value-type";
import { keepForPatch, type TablePatch } from "./patch";

const BEFORE = "pg_temp.lockstep_before";
const CHANGED = "pg_temp.lockstep_changed";
const UNANCHORED = { tableOid: null, obstacles: null } as const;

/** Who changes the rows, and where they end up. */
export interface Outcome {
  readonly schema: ObjectIndex;
  readonly renames: readonly Rename[];
  readonly migration: string;
  readonly origin: Origin;
  readonly report: Report;
  /** Whether a table or column holds only what the migration put there, so that nothing is lost with its old values. */
  isOwn(name: string): boolean;
}

export function storedColumns(table: string, schema: ObjectIndex): Column[] {
  return columnsOf(table, schema).filter((column) => !column.generated);
}

export function cellsOf(columns: readonly Column[], schema: ObjectIndex): string[] {
  return columns.map((column) => textOf(`t.${column.column}`, typeOf(column, schema)));
}

export const arrayOf = (cells: readonly string[]): string => `ARRAY[${cells.join(", ")}]::text[]`;

/** A copy of some tables' rows as text, to find out afterwards what statements did to them. */
export class Snapshot {
  private constructor(
    private readonly session: Session,
    private readonly schema: ObjectIndex,
    private readonly tables: readonly string[],
  ) {}

  static async take(session: Session, schema: ObjectIndex, tables: readonly string[]): Promise<Snapshot> {
    await session.run(
      `CREATE TABLE ${BEFORE} (place int, cells text[]); CREATE TABLE ${CHANGED} (old text[], new text[])`,
    );
    for (const [place, table] of tables.entries()) {
      const cells = arrayOf(cellsOf(storedColumns(table, schema), schema));
      // A row that the application wrote meanwhile would pass for the migration's work.
      await session.run(`
        LOCK TABLE ${table} IN SHARE ROW EXCLUSIVE MODE;
        INSERT INTO ${BEFORE} SELECT ${place}, ${cells} FROM ${rowsIn(table, schema)} t`);
    }
    return new Snapshot(session, schema, tables);
  }

  /** Shelves what is gone or overwritten by now, and returns the patches that take the changes back. */
  async settle(outcome: Outcome): Promise<TablePatch[]> {
    const patches: TablePatch[] = [];
    // A table that the statements made counts as one that was empty.
    const made = outcome.schema
      .ofKind("table")
      .filter(({ id, name, server }) => !this.schema.has(id) && !server && !outcome.schema.find("partition", name))
      .flatMap(({ name }) => (outcome.renames.some(({ to }) => to === name) ? [] : name));
    for (const [place, table] of [...this.tables, ...made].entries()) {
      const schema = made.includes(table) ? outcome.schema : this.schema;
      const change = new TableChange(this.session, { table, place, schema }, outcome);
      patches.push(...(await change.settle()));
    }
    await this.session.run(`DROP TABLE ${BEFORE}, ${CHANGED}`);
    return patches;
  }
}

class TableChange {
  private readonly table: string;
  private readonly oldColumns: readonly Column[];
  /** For each old column, what it is now. Only a DO block can have dropped or retyped one. */
  private readonly newColumns: readonly (Column | undefined)[];
  /** The places of the key's columns among the cells, from 1. */
  private readonly key: readonly number[];

  constructor(
    private readonly session: Session,
    private readonly old: { readonly table: string; readonly place: number; readonly schema: ObjectIndex },
    private readonly outcome: Outcome,
  ) {
    const renamed = (name: string): string | undefined => outcome.renames.find(({ from }) => from === name)?.to;
    this.table = renamed(old.table) ?? old.table;
    this.oldColumns = storedColumns(old.table, old.schema);
    this.newColumns = this.oldColumns.map(({ name, column }) =>
      outcome.schema.find("column", renamed(name) ?? `${this.table}.${column}`),
    );
    const places = keysOf(old.table, old.schema).map((key) =>
      key.map((name) => this.oldColumns.findIndex(({ column }) => column === name) + 1),
    );
    this.key = places.find((key) => key.every((at) => this.isKept(at - 1))) ?? [];
  }

  async settle(): Promise<TablePatch[]> {
    const { session, table, outcome } = this;
    const before = `SELECT cells FROM ${BEFORE} WHERE place = ${this.old.place}`;
    if (!outcome.schema.find("table", table)) {
      const rows = await this.shelveRows(before, "waiting", `${outcome.migration} dropped the table`);
      outcome.report.say("Shelved", rows?.rows ?? 0, "rows", table);
      return [];
    }
    if ((await this.findChanges(before)) === 0) return [];
    const shelved = await this.shelveWhatIsLost();
    const kept = this.oldColumns.flatMap((_, at) => (this.isKept(at) ? at + 1 : []));
    const part = (cells: string): string => arrayOf(kept.map((at) => `${cells}[${at}]`));
    const side = (cells: string): string => `CASE WHEN ${cells} IS NOT NULL THEN ${part(cells)}::text END`;
    const query = `SELECT ARRAY[${side("old")}, ${side("new")}] FROM ${CHANGED} WHERE ${side("old")} IS DISTINCT FROM ${side("new")}`;
    const stored = await storeQuery(session, query, 2);
    if (!stored) return [];
    await keepForPatch(session, stored.oid);
    const { oid, encoding, rows, chunks } = stored;
    const names = (places: readonly number[]): string[] =>
      places.flatMap((at) => this.newColumns[at - 1]?.column ?? []);
    const fillsOwn = await this.tell();
    return [{ oid, encoding, rows, chunks, table, columns: names(kept), key: names(this.key), shelved, fillsOwn }];
  }

  private isKept(at: number): boolean {
    return this.newColumns[at] !== undefined && this.newColumns[at].type === this.oldColumns[at]?.type;
  }

  private async findChanges(before: string): Promise<number> {
    const { schema } = this.outcome;
    const cells = this.newColumns.flatMap((column) => (column ? cellsOf([column], schema) : "NULL"));
    const after = `SELECT ${arrayOf(cells)} AS cells FROM ${rowsIn(this.table, schema)} t`;
    const keyOf = (side: string): string => arrayOf(this.key.map((at) => `${side}.cells[${at}]`));
    const isReshaped = this.newColumns.some((column) => !column);
    const changes =
      this.key.length > 0
        ? `SELECT o.cells, n.cells FROM (${before}) o FULL JOIN (${after}) n ON ${keyOf("o")} = ${keyOf("n")}
           WHERE ${isReshaped} OR o.cells IS DISTINCT FROM n.cells`
        : `SELECT cells, NULL FROM (${before} EXCEPT ALL ${after}) o
           UNION ALL SELECT NULL, cells FROM (${after} EXCEPT ALL ${before}) n`;
    await this.session.run(`TRUNCATE ${CHANGED}`);
    return this.session.run(`INSERT INTO ${CHANGED} ${changes}`);
  }

  /** Returns the entries that wait for the user, as no change of schema makes a place for them. */
  private async shelveWhatIsLost(): Promise<number[]> {
    const { outcome, table } = this;
    if (outcome.isOwn(table)) return [];
    const verb = this.key.length > 0 ? "deleted" : "changed or deleted";
    const removed = `SELECT old AS cells FROM ${CHANGED} WHERE new IS NULL`;
    const held = [await this.shelveRows(removed, "held", `${outcome.migration} ${verb} them`)];
    for (const at of this.key.length > 0 ? this.oldColumns.keys() : []) held.push(await this.shelveValues(at));
    return held.flatMap((entry) => entry?.oid ?? []);
  }

  private async shelveRows(
    query: string,
    state: "held" | "waiting",
    reason: string,
  ): Promise<{ oid: number; rows: number } | undefined> {
    const { session, old, table, outcome } = this;
    const stored = await storeQuery(
      session,
      `SELECT ARRAY[NULL::text] || cells FROM (${query}) r`,
      1 + this.oldColumns.length,
    );
    if (!stored) return undefined;
    const columns = this.oldColumns.map((column, at) => ({
      column: (this.newColumns[at] ?? column).column,
      type: typeOf(column, old.schema),
      generated: false,
    }));
    const place = { table, ancestors: ancestorsOf(old.table, old.schema), columns, slots: [] };
    await saveEntry(session, { ...stored, ...outcome.origin, ...UNANCHORED, ...place, kind: "rows", state, reason });
    return stored;
  }

  private async shelveValues(at: number): Promise<{ oid: number; rows: number } | undefined> {
    const { session, table, outcome } = this;
    const [old, now] = [this.oldColumns[at], this.newColumns[at]];
    if (!old || (now && outcome.isOwn(now.name))) return undefined;
    const [was, is] = [`old[${at + 1}]`, `new[${at + 1}]`];
    const fields = [...this.key.map((place) => `old[${place}]`), was, ...(now ? [is] : [])];
    const isLost = now ? `${was} IS NOT NULL AND ${was} IS DISTINCT FROM ${is}` : "true";
    const query = `SELECT ${arrayOf(fields)} FROM ${CHANGED} WHERE old IS NOT NULL AND new IS NOT NULL AND ${isLost}`;
    const stored = await storeQuery(session, query, fields.length);
    if (!stored) return undefined;
    const present = stored.present[this.key.length] ?? 0;
    await saveEntry(session, {
      ...stored,
      ...outcome.origin,
      ...UNANCHORED,
      kind: now ? "originals" : "column",
      state: this.isKept(at) ? "held" : "waiting",
      table,
      column: (now ?? old).column,
      type: typeOf(old, this.old.schema),
      key: this.key.flatMap((place) => this.newColumns[place - 1]?.column ?? []),
      unique: true,
      present,
    });
    if (!now) outcome.report.say("Shelved", present, "values", old.name);
    return this.isKept(at) ? stored : undefined;
  }

  /** Says what happened to the rows. Returns whether it only filled what the migration itself adds. */
  private async tell(): Promise<boolean> {
    const { outcome, table } = this;
    const others = this.newColumns.flatMap((column, at) => (column && !outcome.isOwn(column.name) ? at + 1 : []));
    const part = (cells: string): string => arrayOf(others.map((at) => `${cells}[${at}]`));
    const { beyondOwn, ...counts } = await this.session.row<
      Record<"added" | "changed" | "removed" | "beyondOwn", number>
    >(`
      SELECT count(*) FILTER (WHERE old IS NULL)::int AS added, count(*) FILTER (WHERE old <> new)::int AS changed,
        count(*) FILTER (WHERE new IS NULL)::int AS removed,
        count(*) FILTER (WHERE old IS NULL OR new IS NULL OR ${part("old")} <> ${part("new")})::int AS "beyondOwn"
      FROM ${CHANGED}`);
    const deeds = Object.entries(counts).flatMap(([verb, count]) =>
      count > 0 ? `${verb} ${counted(count, "rows")}` : [],
    );
    outcome.report.done.push(`${outcome.migration} ${deeds.join(", ")} in ${shortName(table)}.`);
    return outcome.isOwn(table) || beyondOwn === 0;
  }
}
