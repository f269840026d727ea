// A copy of a database shares its log, and PostgreSQL does not say which databases are copies. Lockstep connects to no
// database that the user has not chosen, so it takes each new one on the server for a copy until it has seen it.
import { SCRATCH_PREFIX } from "../postgres/scratch";
import type { Session } from "../postgres/session";
import { readHead, writeHead, type Database, type Head } from "./heads";

export async function databasesOnServer(session: Session, { server, address }: Database): Promise<Database[]> {
  const rows = await session.rows<{ oid: number; name: string }>(
    "SELECT oid, datname AS name FROM pg_catalog.pg_database",
  );
  return rows.map((row) => ({ ...row, server, address }));
}

/** Gives a head at `operation` to each database that has appeared since `head` was written. */
export function presumeCopies(logFolder: string, head: Head, operation: string, databases: readonly Database[]): void {
  for (const database of databases) {
    const isNew = head.neighbours?.includes(database.oid) === false && !database.name.startsWith(SCRATCH_PREFIX);
    if (isNew && !readHead(logFolder, database))
      writeHead(logFolder, { ...database, committed: { operation }, isPresumed: true });
  }
}
