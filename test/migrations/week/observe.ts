// Reads a database for the referees, with none of the product's code.
import { schemaOf } from "../../engine/referee";
import { allRows } from "../../engine/support";
import { query } from "../../support/postgres";
import { FIELDS, fieldsOf, TABLES, type Names, type Table } from "./schema";

const HISTORY = /schema_migrations|knex_migrations/;

/** By "TAG FIELD". The field `rows` counts the rows with that tag. */
export type Facts = Map<string, string>;

export async function factsOf(url: string, names: Names): Promise<Facts> {
  const selects = TABLES.flatMap((table) => {
    const select = (field: string, value: string) =>
      `SELECT tag || ' ${field}' AS cell, ${value} AS value FROM ${names[table]} r GROUP BY tag`;
    const listed = (value: string) => `string_agg(coalesce(${value}::text, 'NULL'), ', ' ORDER BY ${value})`;
    return [
      select("rows", "count(*)::text"),
      ...Object.entries(linksOf(table, names)).map(([field, value]) => select(field, listed(value))),
      ...fieldsOf(table, names).map((field) => select(field, listed(FIELDS[field].read(names)))),
    ];
  });
  const rows = await query(url, selects.join(" UNION ALL "));
  return new Map(rows.map(({ cell, value }) => [cell, value]));
}

/** The keys that no change generates, and so must be the same in a replay. */
function linksOf(table: Table, names: Names): Record<string, string> {
  if (table === "rides") return { id: "r.id", bike: `(SELECT tag FROM ${names.bikes} WHERE id = r.bike_id)` };
  return table === "bikes" ? { id: "r.id" } : {};
}

/** A line for each row with all its keys, and for the position of each sequence. */
export async function contentsOf(url: string): Promise<string[]> {
  const tables = Object.entries<string[]>(await allRows(url));
  const sequences = await query(
    url,
    "SELECT sequencename AS name, coalesce(last_value + 1, start_value) AS next FROM pg_sequences",
  );
  return [
    ...tables.flatMap(([table, rows]) => rows.map((row) => `${table} ${row}`)),
    ...sequences.map(({ name, next }) => `${name} gives ${next} next`),
  ].filter((line) => !HISTORY.test(line));
}

export async function definitionsOf(url: string): Promise<string[]> {
  return (await schemaOf(url)).filter((line) => !HISTORY.test(line));
}

/** The sequences whose next value is not above every id of their table. */
export async function laggingSequences(url: string): Promise<string[]> {
  const owned = await query(
    url,
    `SELECT table_name, pg_get_serial_sequence(table_name, 'id') AS name FROM information_schema.columns
     WHERE table_schema = 'public' AND column_name = 'id'`,
  );
  const selects = owned
    .filter(({ name }) => name)
    .map(
      ({ table_name: table, name }) =>
        `SELECT '${name}' AS name FROM ${name}, ${table} WHERE id >= last_value + is_called::int`,
    );
  return (await query(url, selects.join(" UNION "))).map(({ name }) => name);
}

/** The lines that one list has more often than the other. */
export function differences(expected: string[], found: string[]): string[] {
  const extra = [...found];
  const missing: string[] = [];
  for (const line of expected) {
    const at = extra.indexOf(line);
    if (at < 0) missing.push(line);
    else extra.splice(at, 1);
  }
  return [...missing.map((line) => `missing: ${line}`), ...extra.map((line) => `extra:   ${line}`)];
}
