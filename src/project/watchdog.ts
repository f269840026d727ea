import { UserError } from "../errors";
import { isDatabaseError, Session } from "../postgres/session";
import { withoutPasswords } from "../postgres/redact";

const LOOK_EVERY_MS = 1000;
const QUERY_LENGTH = 200;

/** Watches a busy session from a second connection: notes who blocks it, and ends it when the user cancels. */
export class Watchdog {
  /** The session that was last seen in the way, in words. */
  blocker?: string;
  private readonly timer: NodeJS.Timeout;
  private side?: Promise<Session>;
  private pending: Promise<void> = Promise.resolve();

  constructor(
    private readonly session: Session,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.timer = setInterval(() => this.ask((side) => this.look(side)), LOOK_EVERY_MS);
    signal?.addEventListener("abort", this.terminate);
  }

  /** From here on a cancel would only make the outcome uncertain. */
  ignoreCancel(): void {
    this.signal?.removeEventListener("abort", this.terminate);
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    this.ignoreCancel();
    if (this.side) this.ask((side) => side.close());
    await this.pending;
    this.side = undefined;
  }

  /** Cancelling a statement misses a session that is between two. Ending the session always rolls it back. */
  private readonly terminate = (): void =>
    // Behind a pooler, that process may be serving someone else by now.
    this.session.isPooled
      ? void this.session.close()
      : this.ask(async (side) => void (await side.rows("SELECT pg_terminate_backend($1)", [this.session.pid])));

  private async look(side: Session): Promise<void> {
    const [other] = await side.rows<{ pid: number; application: string; query: string }>(
      `SELECT pid, application_name AS application, left(query, ${QUERY_LENGTH}) AS query
       FROM pg_stat_activity WHERE pid = ANY (pg_blocking_pids($1)) ORDER BY xact_start LIMIT 1`,
      [this.session.pid],
    );
    if (!other) return;
    const who =
      other.application === "lockstep"
        ? "Another Lockstep sync"
        : `The session of ${other.application || "an unnamed application"}`;
    this.blocker = `${who} (pid ${other.pid}, last query: ${withoutPasswords(other.query).replace(/\s+/g, " ")})`;
  }

  /** The server may refuse a second connection or be gone. The watched session then reports for itself. */
  private ask(question: (side: Session) => Promise<void>): void {
    this.pending = this.pending.then(async () => {
      const side = await (this.side ??= Session.open(this.session.address)).catch((error: unknown) => {
        if (!(error instanceof UserError)) throw error;
      });
      if (!side) return;
      await question(side).catch((error: unknown) => {
        if (!isDatabaseError(error) && !side.isLost) throw error;
      });
    });
  }
}
