import { withCleanUp } from "../errors";
import { isDatabaseError } from "../postgres/session";
import { CANONICAL_TEXT_SETTINGS } from "../postgres/settings";
import type { Context } from "./database";

/** No privilege, a read-only database, or a lock that is not to be had at once. */
const CANNOT_LIFT = ["42501", "25006", "55P03"];

/**
 * Runs `work` in a read-only transaction, where values are written as the shelf has them. A query that row security would
 * filter fails. Forced row security binds the owner too, so on the tables in `forced` it is lifted until the rollback.
 */
export async function inReadOnlyTransaction<T>(
  context: Context,
  forced: readonly string[],
  work: () => Promise<T>,
  { inOneSnapshot = false } = {},
): Promise<T> {
  const { session, isReadOnly } = context;
  await session.run(inOneSnapshot ? "BEGIN ISOLATION LEVEL REPEATABLE READ" : "BEGIN");
  return withCleanUp(
    async () => {
      await session.run(
        `${CANONICAL_TEXT_SETTINGS}; SET LOCAL row_security = off; SET LOCAL synchronize_seqscans = off`,
      );
      for (const table of isReadOnly ? [] : forced) await lift(context, table);
      await session.run("SET TRANSACTION READ ONLY");
      return work();
    },
    () => session.run("ROLLBACK"),
  );
}

async function lift({ session }: Context, table: string): Promise<void> {
  await session.run("SAVEPOINT lift");
  try {
    const { binds, timeout } = await session.row<{ binds: boolean; timeout: string }>(
      "SELECT row_security_active($1::text) AS binds, current_setting('lock_timeout') AS timeout",
      [table],
    );
    if (binds) {
      await session.run(`SET LOCAL lock_timeout = '200ms'; ALTER TABLE ONLY ${table} NO FORCE ROW LEVEL SECURITY`);
      await session.rows("SELECT set_config('lock_timeout', $1, true)", [timeout]);
    }
  } catch (error) {
    if (!isDatabaseError(error) || !CANNOT_LIFT.includes(error.code ?? "")) throw error;
    await session.run("ROLLBACK TO lift");
  }
  await session.run("RELEASE lift");
}
