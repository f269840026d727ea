// An entry as a table that a person can read.
import { literal, nameParts } from "../postgres/quote";
import { storedRows } from "./chunks";
import { fieldsOf, type Entry } from "./entry";

export interface Contents {
  readonly columns: readonly string[];
  /** Gives each row as `cells`, a JSON array of texts. */
  readonly query: string;
}

export function contentsOf(entry: Entry): Contents {
  if (entry.kind === "sequence")
    return { columns: ["position"], query: `SELECT json_build_array(${literal(entry.position)}::text) AS cells` };
  const plain = (column: string): string => nameParts(column).join();
  const of = (cells: readonly (readonly [string, string])[], condition = "true"): Contents => ({
    columns: cells.map(([name]) => name),
    query: `SELECT to_json(ARRAY[${cells.map(([, sql]) => sql).join(", ")}]::text[]) AS cells FROM ${storedRows(entry, "s")} WHERE ${condition}`,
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
