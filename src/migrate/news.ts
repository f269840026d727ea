// The rows that have been added or edited since a migration was taken back without a journal. Only those are still its
// to change.
import type { Session } from "../postgres/session";
import { storedRows } from "../shelf/chunks";
import type { ValuesEntry } from "../shelf/entry";
import type { Inserted } from "./journal/events";
import { exists, hasKeyOf, isSameRow, numberedRows, quietlyIn, storedCell } from "./journal/store";
import { arrayOf, cellOf, cellsOf, fieldsNamed, hasFields, ownRows, readTable, type Table } from "./journal/tables";
import type { KeyedRows } from "./record";

/** `changed` has the numbers of the edited columns, and is NULL for a new row. */
export const NEWS = "pg_temp.lockstep_news";

export class News {
  /** The numbers of the columns that identify a row, by the OID of each table that has news. Both outlast a rename. */
  private readonly keys = new Map<number, number[]>();
  private readonly compared = new Set<number>();

  constructor(private readonly session: Session) {}

  get isEmpty(): boolean {
    return this.keys.size === 0;
  }

  /** Call it while the schema is the base. */
  async since(seen: readonly KeyedRows[]): Promise<void> {
    for (const { key, rows } of seen) {
      const table = (await readTable(this.session, rows.table)) ?? (await readTable(this.session, rows.tableOid ?? 0));
      if (!table || this.compared.has(table.oid)) continue;
      this.compared.add(table.oid);
      const columns = rows.columns.map(({ column }) => column);
      const identity = key.length > 0 ? key : rows.rows > 0 ? columns : table.fields.map(({ column }) => column);
      if (rows.rows === 0) await this.add(table, identity, "NULL", `${ownRows(table)} t`);
      if (rows.rows === 0 || !hasFields(table, identity) || !(await exists(this.session, rows))) continue;
      const edits = fieldsNamed(table, columns).map(
        (field) =>
          `CASE WHEN ${cellOf(field)} COLLATE "C" IS DISTINCT FROM ${storedCell(rows, field.column)} THEN ${field.number} END`,
      );
      const changed = `CASE WHEN s.is_there THEN array_remove(ARRAY[${edits.join(", ")}]::int[], NULL) END`;
      const isSame = `${arrayOf(cellsOf(fieldsNamed(table, identity)))} = ${arrayOf(identity.map((column) => storedCell(rows, column)))}`;
      const from = `${ownRows(table)} t LEFT JOIN (SELECT true AS is_there, * FROM ${storedRows(rows, "s")} OFFSET 0) s ON ${isSame}`;
      await this.add(table, identity, changed, `${from} WHERE ${changed} IS DISTINCT FROM '{}'`);
    }
  }

  /** The rows that an earlier migration of the same sync adds are new too. */
  async inserted({ tableOid, key, rows }: Inserted): Promise<void> {
    const table = await readTable(this.session, tableOid);
    const own = this.keys
      .get(tableOid)
      ?.flatMap((number) => table?.fields.find((field) => field.number === number)?.column ?? []);
    const identity = key.length > 0 ? key : rows.columns.map(({ column }) => column);
    if (table)
      await this.add(
        table,
        own ?? identity,
        "NULL",
        `${ownRows(table)} t WHERE EXISTS (SELECT FROM ${storedRows(rows, "s")} WHERE ${hasKeyOf(table, rows, identity)})`,
      );
  }

  /** Whether it matters which of the table's rows are new. */
  watches(table: number): boolean {
    return this.compared.has(table);
  }

  /** Where the earlier rows are not known, those that a column's shelved values do not cover are new. */
  async beside(table: Table, values: ValuesEntry): Promise<void> {
    if (this.compared.has(table.oid)) return;
    this.compared.add(table.oid);
    const isCovered = `EXISTS (SELECT FROM ${storedRows(values, "s")} WHERE ${isSameRow(table, values)})`;
    await this.add(table, values.key, "NULL", `${numberedRows(table, values)} WHERE NOT ${isCovered}`);
  }

  /** SQL for the news `news` of the table's row `alias`, as a FROM item with its condition. Undefined where there are none. */
  of(table: Table, alias: string): string | undefined {
    const fields = this.keys.get(table.oid)?.map((number) => table.fields.find((field) => field.number === number));
    const key = fields?.flatMap((field) => (field ? cellOf(field, alias) : []));
    return key && key.length === fields?.length ? this.lookUp(table.oid, key) : undefined;
  }

  lookUp(table: number, key: readonly string[]): string {
    return `${NEWS} news WHERE news.relation = ${table} AND news.key = ${arrayOf(key)}`;
  }

  has({ oid }: Table): boolean {
    return this.keys.has(oid);
  }

  /** For a table whose rows were put back, and that may get others. */
  async expect(table: Table): Promise<void> {
    await this.open();
    this.keys.set(
      table.oid,
      fieldsNamed(table, table.key).map(({ number }) => number),
    );
  }

  private async open(): Promise<void> {
    await this.session
      .run(`CREATE TEMP TABLE IF NOT EXISTS lockstep_news (relation oid, key text[], changed int[]) ON COMMIT DROP;
      CREATE INDEX IF NOT EXISTS lockstep_news_key ON ${NEWS} USING hash (key)`);
  }

  private async add(table: Table, identity: readonly string[], changed: string, from: string): Promise<void> {
    await this.open();
    const fields = fieldsNamed(table, identity);
    const sql = `INSERT INTO ${NEWS} SELECT ${table.oid}, ${arrayOf(cellsOf(fields))}, ${changed} FROM ${from}`;
    const count = await quietlyIn(this.session, table, () => this.session.run(sql));
    if (count > 0)
      this.keys.set(
        table.oid,
        fields.map(({ number }) => number),
      );
  }
}
