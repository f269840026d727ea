// Puts the developer's own work back on top of the migrations that have run.
import { attempt } from "../postgres/savepoint";
import type { Rename } from "../protocol/review";
import { storedRows, storeQuery } from "../shelf/chunks";
import { fieldsOf, objectOf, saveEntry, type RowsEntry, type TableEntry, type ValuesEntry } from "../shelf/entry";
import { fromBranch } from "../shelf/job";
import { unlink } from "../shelf/records";
import type { Work } from "./engine";
import {
  assignmentOf,
  exists,
  hasKeyOf,
  insertionOf,
  isSameRow,
  numberedRows,
  quietlyIn,
  storedCell,
} from "./journal/store";
import { arrayOf, cellsOf, fieldOf, fieldsNamed, hasFields, ownRows, readTable, type Table } from "./journal/tables";
import { followed } from "./own-work";
import type { KeyedRows } from "./record";

export class PutBack {
  /** What has found no place yet. It follows the renames of later migrations, and gets a last try at the end. */
  private waiting: TableEntry[] = [];
  private readonly fresh = new Set<number>();

  constructor(
    private readonly work: Work,
    /** Renames that the user has accepted. An edited migration may call a table or a column otherwise. */
    private readonly accepted: readonly Rename[],
    /** Runs work on rows under the settings that it needs. */
    private readonly guarded: <T>(work: () => Promise<T>) => Promise<T>,
  ) {}

  /** Notes a table that a migration has made. */
  made(tableOid: number): void {
    this.fresh.add(tableOid);
  }

  /** Whether the table was made in this sync, and has none of its earlier rows. */
  isFresh(tableOid: number): boolean {
    return this.fresh.has(tableOid);
  }

  follow(renames: readonly Rename[]): void {
    this.waiting = this.waiting.map((entry) => followed(entry, renames));
  }

  /** Rows and values may refer to each other, so those that are refused are tried again while any goes in. */
  async all(entries: readonly TableEntry[]): Promise<void> {
    let left: TableEntry[] = [];
    for (const entry of entries) {
      if (await exists(this.work.session, entry))
        left.push((await this.tableFor(entry)) ? entry : followed(entry, this.accepted));
    }
    left.sort((a, b) => Number(b.kind === "rows") - Number(a.kind === "rows"));
    for (let count = Infinity; left.length < count;) {
      const tried = left;
      [count, left] = [left.length, []];
      for (const entry of tried) {
        if (await this.place(entry)) await this.spend(entry);
        else left.push(entry);
      }
    }
    this.waiting.push(...left);
  }

  /** Writes an entry into its table, if all of it fits. `condition` picks the rows `t` that are to get its values. */
  async place(entry: TableEntry, condition?: (table: Table) => string): Promise<boolean> {
    const table = await this.tableFor(entry);
    if (!table) return false;
    this.fresh.delete(table.oid);
    const sql = entry.kind === "rows" ? mergeOf(table, entry) : overwriteOf(table, entry, condition?.(table));
    return (await this.change(table, sql)) !== undefined;
  }

  /** Takes an entry that was placed off the shelf. Values whose rows are not there go on waiting. */
  async spend(entry: TableEntry): Promise<void> {
    const { session, report } = this.work;
    const table = await this.tableFor(entry);
    const rest = table && entry.kind !== "rows" ? await this.guarded(() => this.withoutRows(table, entry)) : undefined;
    await unlink(session, entry.oid);
    if (rest) this.waiting.push(rest);
    if (entry.kind === "rows") report.say("Restored", entry.rows, "rows", entry.table, fromBranch(entry));
    else report.say("Restored", entry.present - (rest?.present ?? 0), "values", objectOf(entry), fromBranch(entry));
  }

  /** Deletes again the migration's rows that the developer had deleted, unless other rows refer to them. */
  async remove(all: readonly KeyedRows[]): Promise<void> {
    const { session } = this.work;
    for (let isMore = true; isMore;) {
      isMore = false;
      for (const { key, rows } of all) {
        const table = (await exists(session, rows)) ? await this.tableFor(rows) : undefined;
        if (!table) continue;
        const fields = fieldsNamed(
          table,
          rows.columns.map(({ column }) => column),
        );
        const isEqual = `${arrayOf(cellsOf(fields))} = ${arrayOf(fields.map(({ column }) => storedCell(rows, column)))}`;
        const conditions = [key.length > 0 ? hasKeyOf(table, rows, key) : isEqual, ...(await this.unreferenced(table))];
        const sql = `DELETE FROM ${ownRows(table)} t USING ${storedRows(rows, "s")} WHERE ${conditions.join(" AND ")}`;
        if (await this.change(table, sql)) isMore = true;
      }
    }
  }

  /** Leaves the rows that are still waiting to the engine, which fits in what it can. Returns them. */
  releaseRows(): Promise<number[]> {
    return this.release((entry) => entry.kind === "rows");
  }

  /** The last try for values. Returns those that the engine is to fit in. */
  async releaseValues(): Promise<number[]> {
    const tried = this.waiting.splice(0);
    await this.all(tried);
    const homeless = this.waiting.filter((entry) => !tried.includes(entry));
    for (const entry of homeless) {
      await saveEntry(this.work.session, { ...entry, owner: undefined, state: "held" });
      this.work.report.stays(
        entry.kind === "rows" ? 0 : entry.present,
        "values",
        objectOf(entry),
        "their rows were deleted",
      );
    }
    this.waiting = this.waiting.filter((entry) => !homeless.includes(entry));
    return this.release(() => true);
  }

  private async release(isPicked: (entry: TableEntry) => boolean): Promise<number[]> {
    const { session } = this.work;
    const fitting: number[] = [];
    for (const entry of this.waiting.filter(isPicked)) {
      // What no migration owns, the engine may have restored already, on its way to the model.
      if (!(await exists(session, entry))) continue;
      const table = await readTable(session, entry.table);
      const hasPlace = table && (entry.kind === "rows" || fieldOf(table, entry.column));
      // The engine lets held values replace those that are there.
      const state = hasPlace && entry.kind !== "rows" ? "held" : "waiting";
      await saveEntry(session, { ...entry, owner: undefined, state, tableOid: table?.oid ?? null });
      if (hasPlace) fitting.push(entry.oid);
    }
    this.waiting = this.waiting.filter((entry) => !isPicked(entry));
    return fitting;
  }

  /** How many rows it changed. Undefined where PostgreSQL refuses. */
  private async change(table: Table, sql: string): Promise<number | undefined> {
    const { session } = this.work;
    return (await this.guarded(() => attempt(session, () => quietlyIn(session, table, () => session.run(sql))))).result;
  }

  private async tableFor(entry: TableEntry): Promise<Table | undefined> {
    const { session } = this.work;
    const table = (await readTable(session, entry.table)) ?? (await readTable(session, entry.tableOid ?? 0));
    const columns = entry.kind === "rows" ? entry.columns.map(({ column }) => column) : [...entry.key, entry.column];
    return table && hasFields(table, columns) ? table : undefined;
  }

  private async withoutRows(table: Table, entry: ValuesEntry): Promise<ValuesEntry | undefined> {
    const { session } = this.work;
    const { all, value } = fieldsOf(entry);
    const query = `SELECT ${arrayOf(all)} FROM ${storedRows(entry, "s")}
      WHERE NOT EXISTS (SELECT FROM ${numberedRows(table, entry)} WHERE ${isSameRow(table, entry)})`;
    const stored = await quietlyIn(session, table, () => storeQuery(session, query, all.length));
    if (!stored) return undefined;
    const rest = { ...entry, ...stored, present: stored.present[all.indexOf(value)] ?? 0 };
    await saveEntry(session, rest);
    return rest;
  }

  private async unreferenced({ oid }: Table): Promise<string[]> {
    const rows = await this.work.session.rows<{ condition: string }>(
      `SELECT format('NOT EXISTS (SELECT FROM %s r WHERE %s)', conrelid::regclass, (
         SELECT string_agg(format('r.%I = t.%I', own.attname, other.attname), ' AND ') FROM unnest(conkey, confkey) k(a, b)
           JOIN pg_attribute own ON (own.attrelid, own.attnum) = (conrelid, a)
           JOIN pg_attribute other ON (other.attrelid, other.attnum) = (confrelid, b))) AS condition
       FROM pg_constraint WHERE confrelid = $1`,
      [oid],
    );
    return rows.map(({ condition }) => condition);
  }
}

/** A NULL that the engine shelved says nothing of what the developer wants, so it replaces no value. */
function overwriteOf(table: Table, entry: ValuesEntry, condition = "true"): string {
  const value = `s.${fieldsOf(entry).value}`;
  return assignmentOf(table, entry, value, entry.owner ? condition : `${condition} AND ${value} IS NOT NULL`);
}

/** A row takes the place of one with its key. */
function mergeOf(table: Table, rows: RowsEntry): string {
  const names = rows.columns.map(({ column }) => column);
  if (table.key.length === 0 || table.isBlank || !table.key.every((column) => names.includes(column)))
    return insertionOf(table, rows);
  const hasKey = hasKeyOf(table, rows, table.key);
  const assignments = fieldsNamed(table, names)
    .filter(({ column, isGenerated, source }) => !table.key.includes(column) && !isGenerated && source !== "nextval")
    .map(({ column, type }) => `${column} = ${storedCell(rows, column)}::${type.name}`);
  const update = `UPDATE ${ownRows(table)} t SET ${assignments.join(", ")} FROM ${storedRows(rows, "s")} WHERE ${hasKey};`;
  const insert = insertionOf(table, rows, `NOT EXISTS (SELECT FROM ${ownRows(table)} t WHERE ${hasKey})`);
  return assignments.length > 0 ? update + insert : insert;
}
