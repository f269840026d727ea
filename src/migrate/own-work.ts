// Finds what the developer did on top of a migration, by holding the rows against its journal, and stashes that.
import { nameParts, qualified } from "../postgres/quote";
import type { Rename } from "../protocol/review";
import { storedRows } from "../shelf/stored-rows";
import { fieldsOf, type RowsEntry, type TableEntry, type ValuesEntry } from "../shelf/entry";
import type { Work } from "../engine/transaction";
import { renamed } from "./journal/made";
import { positionsOf, sequencesOf } from "../rows/sequences";
import { hide, keyedBy, quietlyIn, shelve, storeRows, storeValues } from "../rows/store";
import { hasKeyOf, isSameRow, storedCell, type Keyed } from "../shelf/matching";
import { holdStill, readTable } from "../rows/tables";
import { arrayOf, cellOf, cellsOf, fieldOf, fieldsNamed, hasFields, ownRows, storedFields } from "../shelf/fields";
import type { Field, Table } from "../rows/tables";
import { runDroppingConstraints } from "./drop-obstacles";
import type { Stash } from "./record";

/** The entry as it is named after the renames of one statement. */
export function followed<T extends TableEntry>(entry: T, renames: readonly Rename[]): T {
  const now = (column: string): string =>
    qualified(...nameParts(renamed(`${entry.table}.${column}`, renames)).slice(2));
  const table = renamed(entry.table, renames);
  return entry.kind === "rows"
    ? { ...entry, table, columns: entry.columns.map((own) => ({ ...own, column: now(own.column) })) }
    : { ...entry, table, column: now(entry.column), key: entry.key.map(now) };
}

export class OwnWork {
  /** The migration's renames that have been taken back so far, in the order in which it made them. */
  readonly laterRenames: (readonly Rename[])[] = [];

  constructor(
    private readonly work: Work,
    readonly stash: Stash,
  ) {}

  /** Stashes a column's values in the rows that `rest` picks. */
  async values(table: Table, field: Field, keyed: Keyed, rest: string): Promise<void> {
    const stored = await storeValues(this.work, { ...keyed, table, field, cells: [cellOf(field)], rest });
    if (!stored) return;
    this.stash.values.push(await this.shelved(stored));
    this.work.report.say("Shelved", stored.present, "values", `${table.name}.${field.column}`);
  }

  /** Stashes the values that differ from those in `left`, and those of rows that it does not have. */
  async edits(table: Table, field: Field, left: ValuesEntry): Promise<void> {
    const { value, left: replacement, all } = fieldsOf(left);
    const computed = `s.${left.kind === "originals" ? replacement : value}`;
    const stored = `(SELECT true AS is_there, ${all.join(", ")} FROM ${await storedRows(this.work.session, left, "s")} OFFSET 0) s`;
    const rest = `LEFT JOIN ${stored} ON ${isSameRow(table, left)}
      WHERE s.is_there IS NULL OR ${cellOf(field)} COLLATE "C" IS DISTINCT FROM ${computed}`;
    return this.values(table, field, left, rest);
  }

  /** Stashes the rows of a query that gives their `cells`. */
  async rows(table: Table, query: string): Promise<void> {
    const stored = await storeRows(this.work, table, storedFields(table), query);
    if (!stored) return;
    this.stash.rows.push(await this.shelved(stored));
    this.work.report.say("Shelved", stored.rows, "rows", table.name);
  }

  allRows(table: Table): Promise<void> {
    return this.rows(table, `SELECT ${arrayOf(cellsOf(storedFields(table)))} AS cells FROM ONLY ${table.name} t`);
  }

  /** Stashes how a table that the migration made differs from the rows that it left there. */
  async inOwnTable(table: Table, key: string[], left: RowsEntry | undefined): Promise<void> {
    if (!left || !hasFields(table, key)) return this.allRows(table);
    const fields = storedFields(table);
    const now = `SELECT ${arrayOf(cellsOf(fields))} AS cells FROM ONLY ${table.name} t`;
    if (key.length > 0) {
      await this.rows(
        table,
        `${now} WHERE NOT EXISTS (SELECT FROM ${await storedRows(this.work.session, left, "s")} WHERE ${hasKeyOf(table, left, key)})`,
      );
      return this.inRowsOf(table, key, left);
    }
    const then = `SELECT ${arrayOf(fields.map((field) => cellIn(left, field)))} AS cells FROM ${await storedRows(this.work.session, left, "s")}`;
    await this.rows(table, `${now} EXCEPT ALL ${then}`);
    await this.removed(table, key, fields, `${then} EXCEPT ALL ${now}`);
  }

  /** Stashes the edits and deletions of rows that the migration added. */
  async inRowsOf(table: Table, key: string[], left: RowsEntry): Promise<void> {
    const fields = storedFields(table).filter(({ column }) => !key.includes(column));
    const joined = `JOIN ${await storedRows(this.work.session, left, "s")} ON ${hasKeyOf(table, left, key)}`;
    const differs = (field: Field): string => `${cellOf(field)} COLLATE "C" IS DISTINCT FROM ${cellIn(left, field)}`;
    const { found, edited } = await this.work.session.row<{ found: number; edited: (boolean | null)[] }>(
      `SELECT count(*)::int AS found, ARRAY[${fields.map((field) => `bool_or(${differs(field)})`).join(", ")}]::bool[] AS edited
       FROM ${ownRows(table)} t ${joined}`,
    );
    for (const field of fields.filter((_, at) => edited[at]))
      await this.values(table, field, { key, unique: true }, `${joined} WHERE ${differs(field)}`);
    if (found === left.rows) return;
    const gone = `SELECT ${arrayOf(key.map((column) => storedCell(left, column)))} AS cells FROM ${await storedRows(this.work.session, left, "s")}
      WHERE NOT EXISTS (SELECT FROM ${ownRows(table)} t WHERE ${hasKeyOf(table, left, key)})`;
    await this.removed(table, key, fieldsNamed(table, key), gone);
  }

  /** Stashes and clears the values that refer to rows which are about to go. A row whose reference is required is left for the base to judge. */
  async referencesTo(parent: Table, key: readonly string[], rows: RowsEntry): Promise<void> {
    const { session } = this.work;
    const references = await session.rows<{ child: number; column: string; target: string }>(
      `SELECT conrelid AS child, quote_ident(own.attname) AS "column", quote_ident(other.attname) AS target FROM pg_constraint
         JOIN pg_attribute own ON (own.attrelid, own.attnum) = (conrelid, conkey[1])
         JOIN pg_attribute other ON (other.attrelid, other.attnum) = (confrelid, confkey[1])
       WHERE confrelid = $1 AND cardinality(conkey) = 1 AND conparentid = 0 AND NOT own.attnotnull AND own.attgenerated = ''`,
      [parent.oid],
    );
    const going = `FROM ${ownRows(parent)} t JOIN ${await storedRows(session, rows, "s")} ON ${hasKeyOf(parent, rows, key)}`;
    for (const { child, column, target } of references) {
      const table = await readTable(session, child);
      const field = table && fieldOf(table, column);
      if (!field) continue;
      await holdStill(session, table);
      const stays =
        child === parent.oid
          ? ` AND t.${target} NOT IN (SELECT t.${target} ${going} WHERE t.${target} IS NOT NULL)`
          : "";
      const refers = `WHERE t.${column} IN (SELECT t.${target} ${going})${stays}`;
      await quietlyIn(session, table, async () => {
        await this.values(
          table,
          field,
          keyedBy(table, (other) => other === field),
          refers,
        );
        await runDroppingConstraints(session, `UPDATE ${table.name} t SET ${column} = NULL ${refers}`);
      });
    }
  }

  async positions({ oid }: Table): Promise<void> {
    const { session } = this.work;
    for (const position of await positionsOf(session, await sequencesOf(session, [oid])))
      if (position.called && !this.stash.positions.some((other) => other.name === position.name))
        this.stash.positions.push(position);
  }

  private async removed(table: Table, key: string[], fields: readonly Field[], query: string): Promise<void> {
    const rows = await hide(this.work.session, await storeRows(this.work, table, fields, query));
    if (!rows) return;
    const named = this.laterRenames.reduce(followed, rows);
    this.stash.removed.push({ key: key.length > 0 ? named.columns.map(({ column }) => column) : [], rows: named });
  }

  private shelved<T extends TableEntry>(entry: T): Promise<T> {
    const { name } = this.stash;
    return shelve(
      this.work.session,
      this.laterRenames.reduce(followed, entry),
      name,
      `it waits for the migration ${name}`,
    );
  }
}

/** A column that was added since has nothing of the migration's in it. */
function cellIn(rows: RowsEntry, { column }: Field): string {
  return rows.columns.some((own) => own.column === column) ? storedCell(rows, column) : "NULL";
}
