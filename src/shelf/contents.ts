// An entry as a table that a person can read.
import { nameParts } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { fieldsOf, type Entry } from "./entry";
import { queryBlocks, type Layout } from "./stored-rows";

export interface Contents {
  readonly columns: readonly string[];
  /** The rows, about a megabyte at a time. */
  readonly batches: AsyncIterable<Row[]> | Iterable<Row[]>;
}

type Row = readonly (string | null)[];

export function contentsOf(session: Session, entry: Entry): Contents {
  if (entry.kind === "sequence") return { columns: ["position"], batches: [[[entry.position]]] };
  const plain = (column: string): string => nameParts(column).join();
  const of = (cells: readonly (readonly [string, string])[], condition = "true"): Contents => ({
    columns: cells.map(([name]) => name),
    batches: batchesOf(session, entry, `ARRAY[${cells.map(([, sql]) => sql).join(", ")}]::text[]`, condition),
  });
  if (entry.kind === "rows") {
    const slots = entry.slots.map(({ column, kind }, at) => {
      const field = `f${entry.columns.length + at + 1}`;
      const name = `${plain(column)} (${kind === "column" ? "shelved" : "original"})`;
      return [name, `CASE WHEN ${field} <> 'n' THEN substr(${field}, 2) END`] as const;
    });
    return of([...entry.columns.map(({ column }, at) => [plain(column), `f${at + 1}`] as const), ...slots]);
  }
  const { value, left } = fieldsOf(entry);
  // In a table without a key, the column itself helps to tell the rows apart.
  const key = entry.key.flatMap((column, at) => (column === entry.column ? [] : [[plain(column), `f${at}`] as const]));
  const own = [...key, [plain(entry.column), value] as const];
  return entry.kind === "column"
    ? of(own, `${value} IS NOT NULL`)
    : of([...own, [`${plain(entry.column)} (became)`, left]]);
}

async function* batchesOf(session: Session, rows: Layout, cells: string, condition: string): AsyncGenerator<Row[]> {
  const query = (from: string): string => `SELECT json_agg(${cells}) AS batch FROM ${from} WHERE ${condition}`;
  for await (const [found] of queryBlocks<{ batch: Row[] | null }>(session, rows, query))
    if (found?.batch) yield found.batch;
}
