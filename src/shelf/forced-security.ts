// Forced row security hides rows from a table's owner too. This lifts it for a moment, and rolls that back with its lock.
import { codeOf, withCleanUp } from "../errors";
import type { Session } from "../postgres/session";
import type { CurrentTable } from "./samples";

const NO_TRANSACTION = "25P01";
const READ_ONLY = "25006";
const LOCK_NOT_AVAILABLE = "55P03";

/** Gives `work`, which only reads, the tables as they then are. Those where it cannot be lifted stay unreadable. */
export async function withSecurityLifted<T>(
  session: Session,
  tables: readonly CurrentTable[],
  work: (tables: readonly CurrentTable[]) => Promise<T>,
): Promise<T> {
  const forced = tables.filter(({ isLiftable }) => isLiftable);
  if (forced.length === 0) return work(tables);
  const isLook = await begin(session);
  // A sync would hold the values back for good, so it fails for want of the lock. A look only tells less.
  const passing = isLook ? [READ_ONLY, LOCK_NOT_AVAILABLE] : [READ_ONLY];
  async function lifted(): Promise<readonly CurrentTable[]> {
    try {
      await session.run(forced.map(({ name }) => `ALTER TABLE ONLY ${name} NO FORCE ROW LEVEL SECURITY`).join("; "));
      return tables.map((table) => (table.isLiftable ? { ...table, isReadable: true } : table));
    } catch (error) {
      if (!passing.includes(codeOf(error) ?? "")) throw error;
      await session.run("ROLLBACK TO lifted");
      return tables;
    }
  }
  return withCleanUp(
    async () => work(await lifted()),
    () => session.run(isLook ? "ROLLBACK" : "ROLLBACK TO lifted; RELEASE lifted"),
  );
}

/** Returns whether it had to open a transaction for the savepoint. */
async function begin(session: Session): Promise<boolean> {
  try {
    await session.run("SAVEPOINT lifted");
    return false;
  } catch (error) {
    if (codeOf(error) !== NO_TRANSACTION) throw error;
    await session.run("BEGIN; SAVEPOINT lifted; SET LOCAL lock_timeout = '200ms'");
    return true;
  }
}
