// Puts the developer's own work back on top of the migrations that have run.
import { attempt } from "../postgres/savepoint";
import { timeZoneOf, UTC } from "../postgres/time-zone";
import type { Rename } from "../protocol/review";
import { storedRows, storeQuery } from "../shelf/stored-rows";
import {
  fieldsOf,
  objectOf,
  readEntries,
  saveEntry,
  type RowsEntry,
  type TableEntry,
  type ValuesEntry,
} from "../shelf/entry";
import { parentsFirst } from "../shelf/foreign-keys";
import { fromBranch } from "../shelf/job";
import { removeItem } from "../store/items";
import { textOf } from "../shelf/value-type";
import type { Work } from "../engine/transaction";
import { moveBackTo, moveOn } from "../rows/sequences";
import { splitByDeletion } from "./deleted-rows";
import type { Event } from "./journal/events";
import { splitName, type Made } from "./journal/made";
import { exists, quietlyIn } from "../rows/store";
import { isSameRow, numberedRows, storedCell } from "../shelf/matching";
import { readTable, type Table } from "../rows/tables";
import { arrayOf, fieldOf, hasFields } from "../shelf/fields";
import { sqlToDeleteRows, sqlToWriteRows, sqlToWriteValues, type RowsRule } from "../shelf/write-stored";
import { followed } from "./own-work";
import type { KeyedRows, Stash } from "./record";
import { hasOwnWork } from "./stashes";
import { ShelvedPositions } from "./shelved-positions";

export class PutBack {
  /** What has found no place yet. It follows the renames of later migrations, and gets a last try at the end. */
  private waiting: TableEntry[] = [];
  private readonly fresh = new Set<number>();
  /** The ids of what comparing has shelved, by name. That goes to the migration which makes a place for it. */
  private unowned = new Set<number>();
  /** Values of rows that an applied migration has deleted. They stay with their own migration. */
  readonly dormant: ValuesEntry[] = [];
  readonly positions: ShelvedPositions;

  constructor(
    private readonly work: Work,
    /** Renames that the user has accepted. An edited migration may call a table or a column otherwise. */
    private readonly accepted: readonly Rename[],
    /** Runs work on rows under the settings that it needs. */
    private readonly guarded: <T>(work: () => Promise<T>) => Promise<T>,
  ) {
    this.positions = new ShelvedPositions(work.session);
  }

  /** Call it once the base is reached. */
  async begin(): Promise<void> {
    const plain = (await readEntries(this.work.session)).filter(
      (entry) =>
        (entry.kind === "column" || (entry.kind === "rows" && entry.slots.length === 0)) && entry.state === "waiting",
    );
    this.unowned = new Set(plain.map(({ oid }) => oid));
    await this.positions.read();
  }

  /** Puts back what a stash still has on the shelf, after the migration whose run had these `events`. */
  async stash(stash: Stash, events: readonly Event[]): Promise<void> {
    const { session } = this.work;
    await this.all([...stash.rows, ...stash.values]);
    await this.remove(stash.removed);
    // A return skips no numbers, and gives none twice, even where the migration sets a sequence back.
    const moves = stash.visit ? [] : events.flatMap((event) => (event.kind === "counted" ? event.moves : []));
    const positions = hasOwnWork(stash) ? stash.positions : [];
    if (moves.length + positions.length === 0) return;
    await this.guarded(async () => {
      for (const { name, before } of moves) await moveOn(session, name, before);
      for (const { name, ...position } of positions) await moveBackTo(session, name, position);
    });
  }

  /** Puts back what waits by name for the tables and columns that a migration has made. */
  async adopt(made: Made): Promise<void> {
    const entries = this.unowned.size > 0 && made.all.length > 0 ? await readEntries(this.work.session) : [];
    const adopted = entries.flatMap((entry) =>
      entry.kind !== "sequence" && this.unowned.has(entry.oid) && made.has(...splitName(objectOf(entry))) ? entry : [],
    );
    for (const { oid } of adopted) this.unowned.delete(oid);
    await this.all(adopted);
    if (!this.positions.isEmpty) await this.guarded(() => this.positions.resume());
  }

  /** They get their try at the end. */
  wait(entries: readonly TableEntry[]): void {
    this.waiting.push(...entries);
  }

  /** Notes tables that have their earlier rows again. */
  filled(tableOids: readonly number[]): void {
    for (const oid of tableOids) this.fresh.delete(oid);
  }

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

  /** The rows that have left a table in this sync for it to be made anew, and that have been through these renames already. */
  async rowsAheadOf(renames: readonly Rename[]): Promise<number[]> {
    const { session, origin } = this.work;
    const [rename] = renames;
    if (this.fresh.size === 0 || renames.length > 1 || rename?.kind !== "column") return [];
    const [name, former] = splitName(rename.from);
    const table = await readTable(session, name);
    if (!table || !this.fresh.has(table.oid)) return [];
    const isAhead = (entry: RowsEntry): boolean =>
      entry.table === name &&
      entry.shelvedAt === origin.shelvedAt &&
      ![...entry.columns, ...entry.slots].some(({ column }) => column === former);
    return (await readEntries(session)).flatMap((entry) => (entry.kind === "rows" && isAhead(entry) ? entry.oid : []));
  }

  /** Rows and values may refer to each other, so those that are refused are tried again while any goes in. */
  async all(entries: readonly TableEntry[]): Promise<void> {
    let left: TableEntry[] = [];
    for (const entry of entries) {
      if (await exists(this.work.session, entry))
        left.push((await this.tableFor(entry)) ? entry : followed(entry, this.accepted));
    }
    left = await this.inOrderOfKeys(left, (entry) => entry.table);
    left.sort((a, b) => Number(b.kind === "rows") - Number(a.kind === "rows"));
    for (let count = Infinity; left.length < count;) {
      const tried = left;
      [count, left] = [left.length, []];
      for (const entry of tried) {
        if (await this.place(entry)) await this.takeOffShelf(entry);
        else left.push(entry);
      }
    }
    this.waiting.push(...left);
  }

  /** Writes an entry into its table, if all of it fits. */
  async place(entry: TableEntry): Promise<boolean> {
    const table = await this.tableFor(entry);
    if (!table) return false;
    this.fresh.delete(table.oid);
    if (await this.needsTimeZone(table, entry)) return false;
    const { session } = this.work;
    // A NULL that the engine shelved says nothing of what the developer wants, so it replaces no value.
    const sql = await (entry.kind === "rows"
      ? sqlToWriteRows(session, table, entry, ruleForRows(table, entry))
      : sqlToWriteValues(session, table, entry, { onClash: "replace", skipsNulls: !entry.owner }));
    return (await this.change(table, sql)) !== undefined;
  }

  /** Takes an entry that was placed off the shelf. Values whose rows are not there go on waiting. */
  async takeOffShelf(entry: TableEntry): Promise<void> {
    const { session, report } = this.work;
    const table = await this.tableFor(entry);
    const rest = table && entry.kind !== "rows" ? await this.guarded(() => this.withoutRows(table, entry)) : undefined;
    await removeItem(session, entry.oid);
    if (rest) this.waiting.push(rest);
    if (table && !entry.owner) this.positions.noteRefilled(table.oid);
    if (entry.kind === "rows") report.say("Restored", entry.rows, "rows", entry.table, fromBranch(entry));
    else report.say("Restored", entry.present - (rest?.present ?? 0), "values", objectOf(entry), fromBranch(entry));
  }

  /** Deletes again the migration's rows that the developer had deleted, unless other rows refer to them. */
  private async remove(all: readonly KeyedRows[]): Promise<void> {
    const { session } = this.work;
    const childrenFirst = (await this.inOrderOfKeys(all, ({ rows }) => rows.table)).toReversed();
    for (let isMore = true; isMore;) {
      isMore = false;
      for (const { key, rows } of childrenFirst) {
        const table = (await exists(session, rows)) ? await this.tableFor(rows) : undefined;
        if (!table) continue;
        const sql = await sqlToDeleteRows(session, table, rows, { key, conditions: await this.unreferenced(table) });
        if (await this.change(table, sql)) isMore = true;
      }
    }
  }

  /** Leaves the rows that are still waiting to the engine, which fits in what it can. Returns them. */
  releaseRows(): Promise<number[]> {
    return this.release((entry) => entry.kind === "rows");
  }

  /** The last try for values. Returns those that the engine is to fit in. `deletions` are those of the applied migrations. */
  async releaseValues(deletions: readonly Event[]): Promise<number[]> {
    const tried = this.waiting.splice(0);
    await this.all(tried);
    const homeless = this.waiting.filter((entry) => !tried.some(({ oid }) => oid === entry.oid));
    const { session, report } = this.work;
    for (const entry of homeless.filter((each) => each.kind !== "rows")) {
      const { deleted, others } = await splitByDeletion(session, entry, entry.owner ? deletions : []);
      if (deleted) {
        await saveEntry(session, deleted);
        this.dormant.push(deleted);
      }
      if (!others) continue;
      await saveEntry(session, { ...others, owner: undefined, state: "held" });
      report.stays(others.present, "values", objectOf(others), "their rows were deleted");
    }
    this.waiting = this.waiting.filter((entry) => !homeless.includes(entry));
    return this.release(() => true);
  }

  /** Parents first. In another order, a chain of foreign keys would take a round of tries for each of its tables. */
  private async inOrderOfKeys<T>(items: readonly T[], tableOf: (item: T) => string): Promise<T[]> {
    const tables = new Set(items.map(tableOf));
    if (tables.size < 2) return [...items];
    const rows = await this.work.session.rows<{ name: string; parents: string[] }>(
      `SELECT name, array_agg(format('%I.%I', nspname, relname)) AS parents
       FROM unnest($1::text[]) name JOIN pg_catalog.pg_constraint ON conrelid = to_regclass(name)
         JOIN pg_catalog.pg_class c ON c.oid = confrelid JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
       GROUP BY name`,
      [[...tables]],
    );
    const parents = new Map(rows.map((row) => [row.name, row.parents]));
    return parentsFirst(items, tableOf, (table) => parents.get(table) ?? []);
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

  /** Whether a type of the user's now reads some date otherwise. The engine converts those, in the database's zone. */
  private async needsTimeZone(table: Table, entry: TableEntry): Promise<boolean> {
    const { session } = this.work;
    const cells =
      entry.kind === "rows"
        ? entry.columns.map((own) => ({ ...own, cell: storedCell(entry, own.column) }))
        : [{ column: entry.column, type: entry.type, cell: `s.${fieldsOf(entry).value}` }];
    const tests = cells.flatMap(({ column, type, cell }) => {
      const now = fieldOf(table, column)?.type;
      if (!now || (now.base !== null && type.base !== null)) return [];
      return `CASE WHEN ${cell} ~ '[0-9]{4}-[0-9]{2}-[0-9]{2}' THEN ${textOf(`${cell}::${now.name}`, now)} <> ${cell} END`;
    });
    if (tests.length === 0 || (await timeZoneOf(session)) === UTC) return false;
    const query = `SELECT FROM ${await storedRows(session, entry, "s")} WHERE ${tests.join(" OR ")} LIMIT 1`;
    return (await this.guarded(() => attempt(session, () => session.rows(query)))).result?.length === 1;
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
    const query = `SELECT ${arrayOf(all)} FROM ${await storedRows(session, entry, "s")}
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

/** A row takes the place of one with its key, and leaves that one its numbers. */
function ruleForRows(table: Table, rows: RowsEntry): RowsRule {
  const hasKey = table.key.length > 0 && table.key.every((name) => rows.columns.some(({ column }) => column === name));
  if (!hasKey || table.isBlank) return { onClash: "fail" };
  const spared = table.fields.flatMap(({ column, source }) => (source === "nextval" ? column : []));
  return { onClash: "replace", key: table.key, spared };
}
