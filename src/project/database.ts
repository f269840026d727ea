import { inTerminal } from "../audience";
import { codeOf, messageOf, NothingChanged, UserError, withCleanUp } from "../errors";
import type { ServerIdentity } from "../postgres/server-identity";
import { describeAddress, isConnectionLoss, isDatabaseError, withSession, type Session } from "../postgres/session";
import type { Project } from "../protocol/project";
import { checkoutsIn, currentBranch } from "../git/repository";
import { Store } from "../store/store";
import { fromLargeObjects } from "../upgrades/large-objects";
import { storeFolder } from "../workspace/home";
import { checkAccess } from "./guard";
import type { Run } from "./run";
import { checkScratchServer, checkServer, findDatabase } from "./server-guard";
import { Watchdog } from "./watchdog";

/** A statement that waits for a lock holds up every session behind it, so it does not wait long. */
const LIMITS = {
  lock_timeout: "3s",
  jit: "off",
  statement_timeout: "0",
  idle_in_transaction_session_timeout: "0",
  idle_session_timeout: "0",
};

/** A select list that sets them. Behind a pooler, a session's settings would be left to whoever gets the connection next. */
export function limitsFor(span: "session" | "transaction"): string {
  return Object.entries(LIMITS)
    .map(([name, value]) => `set_config('${name}', '${value}', ${span === "transaction"})`)
    .join(", ");
}

interface Connected {
  readonly project: Project;
  readonly run: Run;
  readonly session: Session;
  readonly watchdog: Watchdog;
  /** Tells this database from one that is made later under the same name. */
  readonly databaseOid: number;
  readonly server: ServerIdentity;
  /** It is protected, or hosted and not confirmed. Its rows stay in it, and no write is even tried and rolled back. */
  readonly isReadOnly: boolean;
}

/** What every use case works with. */
export interface Context extends Connected {
  /** As it was before the model was read: git may move on meanwhile. `count` is that of the checkouts so far. */
  readonly checkout: { readonly branch: string | null; readonly count: number };
}

export async function withDatabase<T>(
  project: Project,
  run: Run,
  access: "read" | "write",
  work: (context: Context) => Promise<T>,
): Promise<T> {
  const checkout = { branch: await currentBranch(project.root), count: (await checkoutsIn(project.root)).length };
  return withConnection(project, run, access, async (connected) => {
    await checkScratchServer(project, run);
    return work({ ...connected, checkout });
  });
}

/** Connects, if the user allows it, and turns what goes wrong with the server or with other sessions into a problem. */
export async function withConnection<T>(
  project: Project,
  run: Run,
  access: "read" | "write",
  work: (connected: Connected) => Promise<T>,
): Promise<T> {
  await checkAccess(project, run, access);
  run.signal?.throwIfAborted();
  return withSession({ url: project.database.url }, async (session) => {
    const watchdog = new Watchdog(session, run.signal);
    try {
      const { standby, databaseOid } = await session.row<{ standby: boolean; databaseOid: number }>(`
        SELECT pg_is_in_recovery() AS standby, oid AS "databaseOid", ${limitsFor(session.isPooled ? "transaction" : "session")}
        FROM pg_catalog.pg_database WHERE datname = current_database()`);
      if (standby) {
        throw new UserError(
          "unsupported-server",
          `${describeAddress(session.address)} is a standby, which cannot be written to.`,
          {
            cure: "Point Lockstep at your development database on a primary server.",
          },
        );
      }
      const found = await findDatabase(session, project);
      const isReadOnly = checkServer(project, found, run, access);
      const address = describeAddress(session.address);
      const database = { server: found.server.id ?? address, address, name: found.name, oid: databaseOid };
      const folder = storeFolder(project.root);
      const store = Store.attach(session, { folder, database, access, upgrade: fromLargeObjects });
      return await withCleanUp(
        () => work({ project, run, session, watchdog, databaseOid, server: found.server, isReadOnly }),
        () => watchdog.stop().finally(() => store.end()),
      );
    } catch (error) {
      await watchdog.stop();
      throw explained(error, session, watchdog, run);
    }
  });
}

function explained(cause: unknown, session: Session, watchdog: Watchdog, run: Run): unknown {
  if (cause instanceof UserError && cause.problem.code !== "model") return cause;
  if (run.signal?.aborted) {
    const { reason } = run.signal;
    return reason instanceof UserError ? reason : new UserError("cancelled", "Cancelled. Nothing was changed.");
  }
  if (cause instanceof UserError) return cause;
  const code = codeOf(cause) ?? "";
  const problem = (kind: UserError["problem"]["code"], message: string, cure: string): UserError =>
    new NothingChanged(kind, message, { cure, cause });
  if (isConnectionLoss(cause, session)) {
    const where = describeAddress(session.address);
    return problem(
      "unreachable",
      `The connection to ${where} was lost: ${messageOf(cause)}.`,
      "Check the server, and try again.",
    );
  }
  if (!isDatabaseError(cause)) return cause;
  if (code === "55P03" || code === "40P01") {
    return problem(
      "locked",
      `${watchdog.blocker ?? "Another session"} holds a lock that Lockstep needs.`,
      "End its transaction, or stop it, and try again.",
    );
  }
  // The code only says that memory ran out. The source file says that it was the table of locks.
  if (code === "53200" && cause.file === "lock.c") {
    const cure = `Raise max_locks_per_transaction in postgresql.conf and restart the server, or apply in parts${inTerminal(" with --only")}.`;
    return problem("cannot-apply", "The sync needs more locks than max_locks_per_transaction allows.", cure);
  }
  if (code === "25006")
    return problem(
      "protected",
      `The database is read-only: ${cause.message}.`,
      "Turn off default_transaction_read_only for it.",
    );
  if (code === "42501")
    return problem(
      "permission",
      `The role ${session.role} may not do this: ${cause.message}.`,
      "Connect as the role that owns the schema's objects.",
    );
  if (code === "57014")
    return problem("cancelled", `The server cancelled a statement: ${cause.message}.`, "Try again.");
  if (/^(53|58|25P0[34])/.test(code))
    return problem("cannot-apply", `The server failed: ${cause.message}.`, cause.hint ?? "See the server's log.");
  return cause;
}
