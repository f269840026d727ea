import { codeOf } from "../errors";
import type { Session } from "./session";

/** Less than PostgreSQL's usual `deadlock_timeout`. Four of them make the 3 s that any lock is waited for. */
const WAIT = "750ms";
const TRIES = 4;
const LOCK_NOT_AVAILABLE = "55P03";

/**
 * Runs `work`, which only reads, in the open transaction. While it waits for one table it holds others, which could make
 * a migration the victim of a deadlock. So it lets go of them all after a short wait, and starts again.
 */
export async function givingWay<T>(session: Session, work: () => Promise<T>): Promise<T> {
  await session.run(`SET LOCAL lock_timeout = '${WAIT}'; SAVEPOINT giving_way`);
  for (let tries = 1; ; tries++) {
    try {
      return await work();
    } catch (error) {
      if (codeOf(error) !== LOCK_NOT_AVAILABLE || tries === TRIES) throw error;
      await session.run("ROLLBACK TO giving_way");
    }
  }
}
