import type { Session } from "./session";

/** A longer UNION takes the planner more time than the requests that it saves. */
const TABLES_A_QUERY = 50;

export function batchesOf<T>(tables: readonly T[]): T[][] {
  return Array.from({ length: Math.ceil(tables.length / TABLES_A_QUERY) }, (_, at) =>
    tables.slice(at * TABLES_A_QUERY, (at + 1) * TABLES_A_QUERY),
  );
}

/** The rows of all the queries, each of which is about one table. */
export async function inBatches<Row extends object>(session: Session, queries: readonly string[]): Promise<Row[]> {
  const rows: Row[] = [];
  for (const batch of batchesOf(queries)) rows.push(...(await session.rows<Row>(batch.join(" UNION ALL "))));
  return rows;
}
