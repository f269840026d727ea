import type { Session } from "./session";

const FIRST_BATCH = 10;
const MOST_ROWS = 10_000;
const BATCH_CHARACTERS = 1024 * 1024;

/** A query's rows, about a megabyte at a time. The session has a transaction open, and reads one query so at a time. */
export async function* inBatches<Row extends object>(session: Session, query: string): AsyncGenerator<Row[]> {
  await session.rows(`DECLARE lockstep_batches NO SCROLL CURSOR FOR ${query}`);
  for (let size = FIRST_BATCH; ;) {
    const rows = await session.rows<Row>(`FETCH ${size} FROM lockstep_batches`);
    if (rows.length > 0) yield rows;
    if (rows.length < size) break;
    size = Math.min(MOST_ROWS, size * 10, Math.ceil((size * BATCH_CHARACTERS) / JSON.stringify(rows).length));
  }
  await session.run("CLOSE lockstep_batches");
}
