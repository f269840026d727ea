// An automatic snapshot holds a connection, and a lock on each table. It lets go as soon as anyone waits for either.
import { setTimeout as sleep } from "node:timers/promises";
import { SchemaMoved } from "../engine/schema-moved";
import { codeOf } from "../errors";
import { withSession, type Session } from "../postgres/session";

const LOOK_EVERY_MS = 20;

/** DROP DATABASE, and CREATE DATABASE from a template, lock the database and then wait for its connections to end. */
const IN_THE_WAY = `
  SELECT FROM pg_catalog.pg_locks WHERE CASE WHEN granted
    THEN locktype = 'object' AND classid = 'pg_catalog.pg_database'::regclass AND mode IN ('ShareLock', 'AccessExclusiveLock')
      AND objid = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
    ELSE $1 = ANY (pg_catalog.pg_blocking_pids(pid)) END LIMIT 1`;

class GaveWay extends Error {}

/** Also a lock that was not to be had, and a table that has changed or gone meanwhile. */
export function hasMetOtherWork(error: unknown): boolean {
  return error instanceof GaveWay || error instanceof SchemaMoved || ["55P03", "42P01"].includes(codeOf(error) ?? "");
}

/** Runs `work` in the session's open transaction, and throws `GaveWay` if that had to end early. */
export async function untilInTheWay<T>(session: Session, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  // Behind a pooler, only a transaction keeps its process.
  const { pid } = session.isPooled
    ? await session.row<{ pid: number }>("SELECT pg_catalog.pg_backend_pid() AS pid")
    : session;
  return withSession(session.address, async (side) => {
    const abort = new AbortController();
    let isWorking = true;
    const working = work(abort.signal).finally(() => (isWorking = false));
    const ended = Promise.allSettled([working]);
    async function watch(): Promise<void> {
      while (isWorking) {
        if ((await side.rows(IN_THE_WAY, [pid])).length > 0) abort.abort(new GaveWay());
        if (abort.signal.aborted) await side.rows("SELECT pg_catalog.pg_cancel_backend($1)", [pid]);
        await Promise.race([sleep(LOOK_EVERY_MS, undefined, { ref: false }), ended]);
      }
    }
    await Promise.all([ended, watch().catch((error: unknown) => abort.abort(error))]);
    abort.signal.throwIfAborted();
    return working;
  });
}
