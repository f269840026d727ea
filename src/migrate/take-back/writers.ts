// A row's `xmin` tells whether it was last written before a migration ran, by it, or afterwards. Taking back a later
// migration writes rows anew, so this notes it beforehand.
import type { Session } from "../../postgres/session";
import { seeingRowsOf } from "../../rows/image";
import { holdStill, readTable, type Table } from "../../rows/tables";
import { arrayOf, cellsOf, fieldsNamed, ownRows } from "../../shelf/fields";
import type { Gap, Replay } from "./replayed";

const NOTED = "pg_temp.lockstep_writers";

/** SQL about the transaction `xid`. */
export const isOfRun = (xid: string, { runs }: Gap): string => `${xid} = ANY ('{${runs.join()}}'::xid[])`;
export const isUpTo = (xid: string, last: string): string => `age(${xid}) >= age('${last}'::xid)`;
export const isInGap = (xid: string, gap: Gap): string =>
  `(${isUpTo(xid, gap.last)} AND age(${xid}) <= age('${gap.first}'::xid) AND NOT ${isOfRun(xid, gap)})`;

const keyOf = (table: Table): string => `${arrayOf(cellsOf(fieldsNamed(table, table.key)))} COLLATE "default"`;

/** Tells a key from the one that has replaced it, whatever their columns are called. */
const keyNumbersOf = (table: Table): string =>
  fieldsNamed(table, table.key)
    .map(({ number }) => number)
    .join();

export class Writers {
  private readonly keys = new Map<number, string>();
  private readonly ofSchema = new Map<Gap, string[]>();

  /** `replays` has a place for each migration that is to be taken back, newest first. */
  static async note(session: Session, replays: readonly (Replay | undefined)[]): Promise<Writers> {
    const writers = new Writers();
    for (const [at, replay] of replays.entries()) {
      if (!replay?.gap) continue;
      writers.ofSchema.set(replay.gap, await writersOfSchema(session, replay.gap));
      for (const { liveOid, image } of at > 0 ? replay.tables : [])
        await writers.noteTable(session, await readTable(session, liveOid ?? image.table));
    }
    return writers;
  }

  /** The transactions of the gap, and its runs, that have changed a table's definition. */
  ofSchemaIn(gap: Gap): readonly string[] {
    return this.ofSchema.get(gap) ?? [];
  }

  /** A FROM clause with the table as `t`, and SQL for the transaction that wrote a row of it last before this sync. */
  of(table: Table): { readonly from: string; readonly xid: string } {
    const from = `${ownRows(table)} t`;
    if (this.keys.get(table.oid) !== keyNumbersOf(table)) return { from, xid: "t.xmin" };
    return {
      from: `${from} LEFT JOIN ${NOTED} w ON w.relation = ${table.oid} AND w.key = ${keyOf(table)}`,
      xid: "coalesce(w.writer, t.xmin)",
    };
  }

  async end(session: Session): Promise<void> {
    if (this.keys.size > 0) await session.run(`DROP TABLE ${NOTED}`);
  }

  private async noteTable(session: Session, found: Table | undefined): Promise<void> {
    if (!found || found.key.length === 0 || this.keys.has(found.oid)) return;
    if (this.keys.size === 0) await session.run(`CREATE TABLE ${NOTED} (relation oid, key text[], writer xid)`);
    const table = await holdStill(session, found);
    this.keys.set(table.oid, keyNumbersOf(table));
    await seeingRowsOf(session, [table], () =>
      session.run(`INSERT INTO ${NOTED} SELECT ${table.oid}, ${keyOf(table)}, t.xmin FROM ${ownRows(table)} t;
        ANALYZE ${NOTED}`),
    );
  }
}

async function writersOfSchema(session: Session, gap: Gap): Promise<string[]> {
  const found = await session.rows<{ xid: string }>(
    `SELECT DISTINCT xid::text FROM pg_catalog.pg_class c JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid,
       LATERAL (VALUES (c.xmin), (a.xmin)) written(xid)
     WHERE c.oid >= 16384 AND relpersistence <> 't' AND (${isInGap("xid", gap)} OR ${isOfRun("xid", gap)})`,
  );
  return found.map(({ xid }) => xid);
}
