// A backfill whose column waits on the shelf has run on the rows that the shelf has values for, and on no others.
import type { Session } from "../../postgres/session";
import type { ObjectIndex } from "../../schema/object-index";
import { storedRows } from "../../shelf/chunks";
import { fieldsOf, type ValuesEntry } from "../../shelf/entry";
import { rowsIn } from "../../shelf/tables";

/**
 * Notes the keys of the rows that an entry has values for, as it is gone once they are restored. Returns the SQL that
 * tells the other rows of a table, or nothing if there are none.
 */
export async function newcomersBeside(
  session: Session,
  entry: ValuesEntry,
  live: ObjectIndex,
): Promise<((table: string) => string) | undefined> {
  const key = entry.key.flatMap((name) => live.find("column", `${entry.table}.${name}`) ?? []);
  if (key.length !== entry.key.length) return undefined;
  const known = `lockstep_known_${entry.oid}`;
  const fields = fieldsOf(entry).key;
  // Rows are matched by value, whatever a migration's settings make of their text. No user's type may be depended on.
  const typeAt = (at: number): string => (key[at]?.type.includes(".") ? "text" : (key[at]?.type ?? "text"));
  await session.run(`
    CREATE TEMP TABLE IF NOT EXISTS ${known} ON COMMIT DROP AS
    SELECT ${fields.map((field, at) => `${field}::${typeAt(at)} AS k${at}`).join(", ")} FROM ${storedRows(entry, "s")}`);
  const isNew = (table: string): string => {
    const same = key.map(({ column }, at) => `lockstep_known.k${at} = ${table}.${column}::${typeAt(at)}`);
    return `NOT EXISTS (SELECT FROM pg_temp.${known} lockstep_known WHERE ${same.join(" AND ")})`;
  };
  const { any } = await session.row<{ any: boolean }>(
    `SELECT EXISTS (SELECT FROM ${rowsIn(entry.table, live)} t WHERE ${isNew("t")}) AS any`,
  );
  return any ? isNew : undefined;
}
