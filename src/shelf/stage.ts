// Where the rows of reloaded tables wait while the DDL runs. All of it is text in a few temporary tables, so that it
// depends on no type that may be dropped, and takes the same few locks however many tables are reloaded.
import type { Actions } from "../plan/actions";
import type { Session } from "../postgres/session";
import { sameValue } from "../schema/kind";
import { storedRows } from "./stored-rows";
import { removeEntry, type Origin, type RowsEntry, type Slot } from "./entry";
import type { Job } from "./job";
import { ancestorsOf, foreignKeysAround, rootOf, rowsIn, storedColumnsOf, uniqueIndexesOf } from "./tables";
import { textOf } from "./value-type";

/** A row's cells, in the order of its batch's columns, and for a table's row its `xmin`. `rid` numbers the rows of all batches. */
export const ROWS = "pg_temp.lockstep_rows";
/** Values that go with a row and are not in it. Each belongs to a slot. */
export const NOTES = "pg_temp.lockstep_notes";
/** For each column that needs work, where each row's value is to come from, and what it came to. */
export const WORK = "pg_temp.lockstep_work";
/** Where each row that went in is now. */
export const PLACED = "pg_temp.lockstep_placed";
/** Why each row that did not go in was refused. */
export const REFUSED = "pg_temp.lockstep_refused";

const TABLES = {
  [ROWS]: "rid bigint PRIMARY KEY, cells text[]",
  [NOTES]: "rid bigint, slot int, value text, PRIMARY KEY (rid, slot)",
  [WORK]: `col int, rid bigint, original_type int, original text, shown_type int, shown text, is_own boolean,
           next_source int DEFAULT 0, origin text, value text, PRIMARY KEY (col, rid)`,
  [PLACED]: "rid bigint PRIMARY KEY, relation oid, place tid",
  [REFUSED]:
    "rid bigint PRIMARY KEY, relation text, rule text, reason text, is_final boolean DEFAULT false, is_orphan boolean DEFAULT false",
};

/** Rows of one shape from one place: a table of the database, or an entry of the shelf. */
export interface Batch extends Origin, Pick<RowsEntry, "table" | "ancestors" | "columns"> {
  readonly first: number;
  readonly last: number;
  readonly entry?: RowsEntry;
}

export interface StagedSlot extends Slot {
  /** Whether the values are only carried along, and not to be restored. */
  readonly isKept?: boolean;
}

export function within(batches: readonly Batch[], rid = "rid"): string {
  return `(${batches.map(({ first, last }) => `${rid} BETWEEN ${first} AND ${last}`).join(" OR ") || "false"})`;
}

/** SQL for a row's cell, or undefined where the batch has no such column. */
export function cellOf(batch: Batch, column: string): string | undefined {
  const at = batch.columns.findIndex((own) => own.column === column);
  return at < 0 ? undefined : `cells[${at + 1}]`;
}

export class Stage {
  readonly batches: Batch[] = [];
  readonly slots: StagedSlot[] = [];
  /** The qualified columns of tables without a key that have shelved values which matched no row. */
  readonly unmatched = new Set<string>();
  readonly session: Session;
  private serial = 0;

  constructor(readonly job: Job) {
    this.session = job.session;
  }

  async open(): Promise<void> {
    await this.session.run(
      Object.entries(TABLES)
        .map(([name, columns]) => `CREATE TABLE ${name} (${columns})`)
        .join("; "),
    );
    // Every read of a cell would decompress the whole row.
    await this.session.run(`ALTER TABLE ${ROWS} ALTER COLUMN cells SET STORAGE EXTERNAL`);
  }

  async close(): Promise<void> {
    await this.session.run(`DROP TABLE ${Object.keys(TABLES).join(", ")}`);
  }

  /** A number that nothing else in this reload has. */
  nextNumber(): number {
    return ++this.serial;
  }

  slotFor({ kind, column, type, branch, shelvedAt, isKept }: StagedSlot): number {
    const slot = { kind, column, type, branch, shelvedAt, isKept };
    const known = this.slots.findIndex((other) => sameValue(other, slot));
    return known < 0 ? this.slots.push(slot) - 1 : known;
  }

  slotsWhere(test: (slot: StagedSlot) => boolean): number[] {
    return this.slots.flatMap((slot, at) => (test(slot) ? at : []));
  }

  /** The slots that rows of these batches have values in. */
  async slotsOf(batches: readonly Batch[]): Promise<(StagedSlot & { readonly at: number })[]> {
    if (this.slots.length === 0) return [];
    const rows = await this.session.rows<{ slot: number }>(
      `SELECT DISTINCT slot FROM ${NOTES} WHERE ${within(batches)} ORDER BY 1`,
    );
    return rows.flatMap(({ slot: at }) => {
      const slot = this.slots[at];
      return slot ? { ...slot, at } : [];
    });
  }

  async addTable(table: string): Promise<void> {
    const { live } = this.job.actions;
    const columns = storedColumnsOf(table, live);
    const cells = columns.map(({ column, type }) => textOf(`t.${column}`, type));
    const { joins, order } = precedence(table, this.job.actions);
    const range = await this.add([...cells, "t.xmin::text"], `ONLY ${table} t ${joins}`, order);
    if (range) this.batches.push({ ...range, ...this.job.origin, table, ancestors: ancestorsOf(table, live), columns });
  }

  /** Takes an entry off the shelf. What does not fit is shelved anew. */
  async addEntry(entry: RowsEntry): Promise<void> {
    const { table, ancestors, columns, slots, branch, shelvedAt } = entry;
    const range = await this.add(
      [...columns, ...slots].map((_, at) => `f${at + 1}`),
      await storedRows(this.session, entry, "stored"),
      "",
    );
    if (!range) return;
    const batch = { ...range, table, ancestors, columns, branch, shelvedAt, entry };
    this.batches.push(batch);
    for (const [at, slot] of slots.entries()) {
      const cell = `cells[${columns.length + at + 1}]`;
      await this.session.run(`
        INSERT INTO ${NOTES} SELECT rid, ${this.slotFor(slot)}, CASE WHEN ${cell} <> 'n' THEN substr(${cell}, 2) END
        FROM ${ROWS} WHERE ${within([batch])} AND ${cell} IS NOT NULL`);
    }
    await removeEntry(this.session, entry);
  }

  private async add(
    cells: readonly string[],
    from: string,
    order: string,
  ): Promise<{ first: number; last: number } | undefined> {
    const before = this.batches.at(-1)?.last ?? 0;
    const count = await this.session.run(
      `INSERT INTO ${ROWS} SELECT ${before} + row_number() OVER (${order}), ARRAY[${cells.join(", ")}]::text[] FROM ${from}`,
    );
    return count > 0 ? { first: before + 1, last: before + count } : undefined;
  }
}

/** Of rows that a new unique constraint makes rivals, the first one stays. That should be the one that most rows reference. */
export function precedence(table: string, actions: Actions): { joins: string; order: string } {
  const { live, target } = actions;
  const root = rootOf(table, live);
  const hasRivals = uniqueIndexesOf(root, target).some(
    (index) => !live.has(index.id) || actions.differences.has(index.id),
  );
  const keys = hasRivals ? foreignKeysAround([root], live).filter((key) => key.references === root) : [];
  const joins = keys.map((key, at) => {
    const columns = key.columns.map((name, place) => `${name} AS k${place}`).join(", ");
    const matches = key.referencedColumns.map((name, place) => `t.${name} = r${at}.k${place}`).join(" AND ");
    return `LEFT JOIN (SELECT ${columns}, count(*) AS n FROM ${rowsIn(key.table, live)} GROUP BY ${key.columns.map((_, place) => place + 1).join(", ")}) r${at} ON ${matches}`;
  });
  const weight = keys.map((_, at) => `coalesce(r${at}.n, 0)`).join(" + ");
  return { joins: joins.join(" "), order: weight && `ORDER BY ${weight} DESC, t.ctid` };
}
