import { ident, nameParts, qualified } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { Project } from "../../protocol/project";
import { OTHER_HISTORY_SCHEMAS, OTHER_HISTORY_TABLES } from "./other-tools";
import type { HistoryEntry, HistoryFormat } from "./tool";
import type { Row } from "./row";

/** TypeORM's and Laravel's. An application's own table may have that name too, so only its columns tell. */
const SHARED_NAME = "migrations";

export interface TableName {
  /** Absent: the schema that unqualified names belong to. */
  readonly schema?: string;
  readonly name: string;
}

/** The rows that a history table has in a database that matches the model. */
export interface ExpectedHistory {
  readonly tool: string;
  readonly table: TableName;
  readonly entries: readonly HistoryEntry[];
}

interface HistoryRequest {
  readonly project: Project;
  /** Every tool's history table, by tool. */
  readonly historyFormats: ReadonlyMap<string, HistoryFormat>;
}

/** The history table that lockstep.json names, or else the tool's own settings. */
export function namedTable({ model, configured }: Project): string | undefined {
  return model.migrations?.table ?? configured?.historyTable;
}

export function tableOf(format: HistoryFormat, named: string | undefined): TableName {
  const [name, schema] = nameParts(named ?? "").reverse();
  return { schema: schema ?? format.schema, name: name ?? format.table };
}

export function createTable({ columns }: HistoryFormat, { schema, name }: TableName): string {
  return `CREATE TABLE ${schema ? qualified(schema, name) : ident(name)} (${columns.replace(/\s+/g, " ")})`;
}

/** Ignore patterns for a table and the sequences of its serial columns. */
export function patternsOf(table: string): string[] {
  const sequences = ["id", "index"].map((column) => `sequence:*.${ident(`${table}_${column}_seq`)}`);
  return [`table:*.${ident(table)}`, ...sequences];
}

/** Ignore patterns for every tool's bookkeeping, which is never dropped whatever the model is. */
export function historyPatterns({ project, historyFormats }: HistoryRequest): string[] {
  const formats = [...historyFormats.values()];
  const own = nameParts(namedTable(project) ?? "").slice(-1);
  const tables = [
    ...formats.flatMap(({ table, companions = [] }) => (table === SHARED_NAME ? companions : [table, ...companions])),
    ...own.flatMap((table) => [table, `${table}_lock`]),
    ...OTHER_HISTORY_TABLES,
  ];
  const schemas = [...formats.flatMap(({ schema }) => schema ?? []), ...OTHER_HISTORY_SCHEMAS];
  return [...new Set([...tables.flatMap(patternsOf), ...schemas.map((name) => `schema:${ident(name)}`)])];
}

/** EF Core's columns are often in snake case. */
export function sameColumn(a: string, b: string): boolean {
  const folded = (name: string): string => name.replaceAll("_", "").toLowerCase();
  return folded(a) === folded(b);
}

/** The rows of a history table, under the column names that its format uses. `table` is SQL. */
export async function readRows(session: Session, table: string, format: HistoryFormat): Promise<Row[]> {
  const rows = await session.rows<{ row: Row }>(`SELECT ${READ_ROW} AS row FROM ${table} t`);
  return rows.map(({ row }) => withUsualNames(format, row));
}

/** SQL for the row `t` as a `Row`. */
export const READ_ROW =
  "(SELECT pg_catalog.json_object_agg(key, value) FROM pg_catalog.json_each_text(pg_catalog.to_json(t.*)))";

export function withUsualNames(format: HistoryFormat, row: Row): Row {
  const usual = columnsOf(format);
  const usualName = (column: string): string => usual.find((name) => sameColumn(name, column)) ?? column;
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [usualName(name), value]));
}

/** What identifies the migration that a row is about. */
export function keyOf(format: HistoryFormat, row: Row): string {
  return format.key.flatMap((column) => row[column] ?? []).join(" ");
}

const TABLES_WITH_ROWS = `
  SELECT nspname AS schema, relname AS name,
    ARRAY(SELECT attname::text FROM pg_catalog.pg_attribute
          WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  WHERE relkind = 'r' AND c.oid >= 16384 AND relname ~* 'migrat|history|version|knex'
    AND pg_catalog.pg_relation_size(c.oid) > 0 ORDER BY 1, 2`;

/**
 * The history that a dump or a command left in the scratch database. An empty table says nothing, as
 * `pg_dump --schema-only` leaves the rows out.
 */
export async function readHistories(scratch: Session, { historyFormats }: HistoryRequest): Promise<ExpectedHistory[]> {
  const histories: ExpectedHistory[] = [];
  type Table = Required<TableName> & { columns: string[] };
  for (const { columns, ...table } of await scratch.rows<Table>(TABLES_WITH_ROWS)) {
    const [tool, format] = [...historyFormats].find(([, candidate]) => fits(candidate, table.name, columns)) ?? [];
    if (!tool || !format) continue;
    const rows = await readRows(scratch, qualified(table.schema, table.name), format);
    // Times and counters are the live table's own.
    const own = ["id", "installed_on", "run_on", "tstamp", ...Object.keys(format.filler?.("", 0) ?? {})];
    const entries = rows
      .filter((row) => (format.stateOf?.(row, rows) ?? "applied") === "applied")
      .map((row) => ({
        name: keyOf(format, row),
        row: Object.fromEntries(
          Object.entries(row).filter(([name]) => !own.includes(name) || format.key.includes(name)),
        ),
      }));
    if (entries.length > 0) histories.push({ tool, table, entries });
  }
  return histories;
}

/** A table of another name is known by its columns, where they are too many to be chance. */
export function fits(format: HistoryFormat, table: string, columns: readonly string[]): boolean {
  const usual = columnsOf(format);
  const isSame = usual.length === columns.length && usual.every((a) => columns.some((b) => sameColumn(a, b)));
  return isSame && (sameColumn(table, format.table) || usual.length >= 4 || format.isKnownByColumns === true);
}

export function columnsOf({ columns }: HistoryFormat): string[] {
  return columns.split(",").map((definition) => /\w+/.exec(definition)?.[0] ?? "");
}
