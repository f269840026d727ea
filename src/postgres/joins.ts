import type { Session } from "./session";

/**
 * For joins of temporary tables that have no index. PostgreSQL may take one for empty, and then reads it whole for each
 * row of the other. After a failure, the rollback puts the setting back.
 */
export async function withoutNestedLoops<T>(session: Session, work: () => Promise<T>): Promise<T> {
  const { before } = await session.row<{ before: string }>(
    "SELECT current_setting('enable_nestloop') AS before, set_config('enable_nestloop', 'off', true)",
  );
  const result = await work();
  await session.rows("SELECT set_config('enable_nestloop', $1, true)", [before]);
  return result;
}
