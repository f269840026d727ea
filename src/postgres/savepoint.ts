import type { DatabaseError } from "pg";
import { isDatabaseError, type Session } from "./session";

/**
 * Classes of SQLSTATE that are about the server, the connection or other sessions, and not about the statement:
 * connection, transaction, resources, intervention and system errors, lock waits, and a new enum label used too early.
 */
const NOT_THE_STATEMENTS_FAULT = /^(08|25|40|53|57|58|55P0[34])/;

export function isStatementsFault(error: DatabaseError): boolean {
  return !NOT_THE_STATEMENTS_FAULT.test(error.code ?? "");
}

/** Runs `work` in a savepoint. If PostgreSQL refuses what it asks, that is rolled back and the refusal returned. */
export async function attempt<T>(
  session: Session,
  work: () => Promise<T>,
): Promise<{ result: T; refusal?: undefined } | { result?: undefined; refusal: DatabaseError }> {
  await session.run("SAVEPOINT attempt");
  try {
    const result = await work();
    await session.run("RELEASE attempt");
    return { result };
  } catch (error) {
    if (!isDatabaseError(error) || !isStatementsFault(error)) throw error;
    await session.run("ROLLBACK TO attempt; RELEASE attempt");
    return { refusal: error };
  }
}
