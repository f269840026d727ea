// Notes the rows that one statement changes, with triggers that exist only while it runs.
import { literal } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { WATCHER } from "../../shelf/quiet";
import { familyOf, type Field, type Table } from "../../rows/tables";
import { arrayOf, cellOf, cellsOf, fieldsNamed, storedFields } from "../../shelf/fields";

/**
 * The rows of each table, as text, that a statement took away or brought. A copy also numbers its rows.
 * In a table without a key, both sides of an update are marked, and the new one has its `former` cells.
 */
export const NOTED = "pg_temp.lockstep_noted";
/** For a plain UPDATE: the key `k0`…, then each column's old and new values `o0`, `n0`… */
export const PAIRS = "pg_temp.lockstep_pairs";

export async function openNotes(session: Session): Promise<void> {
  await session.run(`CREATE TEMP TABLE IF NOT EXISTS lockstep_noted (relation oid, is_new boolean, nth bigint, cells text[],
    is_update boolean DEFAULT false, former text[]) ON COMMIT DROP`);
}

/** What a statement did in the end, however often it changed a row. */
export function netRows(table: Table, isNew: boolean): string {
  return `SELECT cells FROM (SELECT cells, sum(CASE WHEN is_new = ${isNew} THEN 1 ELSE -1 END) AS times FROM ${NOTED}
    WHERE relation = ${table.oid} GROUP BY cells) net, generate_series(1, times)`;
}

export const cellIn = (side: string, table: Table, { column }: Field): string =>
  `${side}[${storedFields(table).findIndex((field) => field.column === column) + 1}]`;

const TRANSITIONS = {
  INSERT: "AFTER INSERT ON % REFERENCING NEW TABLE AS new_rows",
  UPDATE: "AFTER UPDATE ON % REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows",
  DELETE: "AFTER DELETE ON % REFERENCING OLD TABLE AS old_rows",
  TRUNCATE: "BEFORE TRUNCATE ON %",
} as const;
export type Operation = keyof typeof TRANSITIONS;
export const OPERATIONS: readonly Operation[] = ["INSERT", "UPDATE", "DELETE", "TRUNCATE"];

export class Watch {
  private readonly functions: string[] = [];

  constructor(
    private readonly session: Session,
    /** The settings under which values are written as text, as clauses of CREATE FUNCTION. */
    private readonly settings: string,
    /** Whether the statement may run with `session_replication_role` set to silence triggers. */
    private readonly isAlways: boolean,
  ) {}

  async wholeRows(table: Table, operations: readonly Operation[]): Promise<void> {
    const cells = arrayOf(cellsOf(storedFields(table)));
    const noting = (isNew: boolean): string =>
      `INSERT INTO ${NOTED} SELECT ${table.oid}, ${isNew}, NULL, ${cells} FROM`;
    // PostgreSQL adds a row to both transition tables at once, so their order pairs them.
    const numbered = (rows: string): string => `SELECT row_number() OVER () AS nth, ${cells} AS cells FROM ${rows} t`;
    const inPairs = `INSERT INTO ${NOTED} SELECT ${table.oid}, side.is_new, NULL, side.cells, true, side.former
      FROM (${numbered("old_rows")}) o JOIN (${numbered("new_rows")}) n USING (nth),
        LATERAL (VALUES (false, o.cells, NULL), (true, n.cells, o.cells)) side(is_new, cells, former)
      WHERE o.cells COLLATE "C" <> n.cells;`;
    const update = table.key.length > 0 ? `${noting(false)} old_rows t; ${noting(true)} new_rows t;` : inPairs;
    await this.add(
      table,
      operations,
      `IF TG_OP = 'TRUNCATE' THEN EXECUTE ${literal(`${noting(false)} ONLY `)} || TG_RELID::regclass || ' t'; END IF;
       IF TG_OP = 'UPDATE' THEN ${update} END IF;
       IF TG_OP = 'DELETE' THEN ${noting(false)} old_rows t; END IF;
       IF TG_OP = 'INSERT' THEN ${noting(true)} new_rows t; END IF;`,
    );
  }

  /** For an UPDATE that keeps the key and changes no other columns than these. */
  async columns(table: Table, fields: readonly Field[]): Promise<void> {
    const key = fieldsNamed(table, table.key);
    const names = [...key.map((_, at) => `k${at}`), ...fields.flatMap((_, at) => [`o${at}`, `n${at}`])];
    const cells = [...cellsOf(key, "o"), ...fields.flatMap((field) => [cellOf(field, "o"), cellOf(field, "n")])];
    const differs = fields.map((field) => `${cellOf(field, "o")} COLLATE "C" IS DISTINCT FROM ${cellOf(field, "n")}`);
    await this.session.run(`CREATE TABLE ${PAIRS} (${names.map((name) => `${name} text`).join(", ")})`);
    await this.add(
      table,
      ["UPDATE"],
      `INSERT INTO ${PAIRS} SELECT ${cells.join(", ")}
       FROM old_rows o JOIN new_rows n ON ${key.map(({ column }) => `o.${column} = n.${column}`).join(" AND ")}
       WHERE ${differs.join(" OR ")};`,
    );
  }

  async end(): Promise<void> {
    if (this.functions.length > 0) await this.session.run(`DROP FUNCTION ${this.functions.join(", ")} CASCADE`);
  }

  private async add(table: Table, operations: readonly Operation[], body: string): Promise<void> {
    const name = `pg_temp.${WATCHER}_${table.oid}()`;
    this.functions.push(name);
    // A statement fires only the triggers of the table that it names, and it may name a partition.
    const triggers = (await familyOf(this.session, table)).flatMap((member) =>
      operations.flatMap((operation) => [
        `CREATE TRIGGER ${WATCHER}_${operation} ${TRANSITIONS[operation].replace("%", () => member)} EXECUTE FUNCTION ${name}`,
        ...(this.isAlways ? [`ALTER TABLE ONLY ${member} ENABLE ALWAYS TRIGGER ${WATCHER}_${operation}`] : []),
      ]),
    );
    const code = literal(`#variable_conflict use_column\nBEGIN ${body} RETURN NULL; END`);
    await this.session.run(`
      CREATE FUNCTION ${name} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER ${this.settings} AS ${code};
      ${triggers.join(";\n")}`);
  }
}
