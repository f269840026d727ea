import { setTimeout as sleep } from "node:timers/promises";
import { UserError } from "../errors";
import type { Fates } from "../plan/fates";
import { inWorkingOrder, renameStatements } from "../plan/renames";
import { attempt } from "../postgres/savepoint";
import { searchPathOf } from "../postgres/scratch-server";
import { withSession, type Session } from "../postgres/session";
import { CANONICAL_TEXT_SETTINGS } from "../postgres/settings";
import type { Applied, ApplyResult, Conflict, Rename } from "../protocol/review";
import { catalogFingerprint } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchemaInTransaction } from "../schema/read";
import type { Schema } from "../schema/schema";
import { anchorEntries, markDoubtful } from "../shelf/claims";
import { readEntries, saveEntry, type Origin } from "../shelf/entry";
import { Report } from "../shelf/job";
import { labelByOwner, relabelShelf } from "../shelf/relabel";
import { emptiedTables, noteTables, type Emptied } from "../shelf/reseeding";
import { amongStrangers } from "../shelf/strangers";
import { isConnectionLoss, limitsFor, type Context } from "./database";
import { handOver } from "./hand-over";
import { keepReading, type Reading } from "./live-schema";
import { branchOfData, ownersOfLeftovers } from "./memory";
import { prepareRereading } from "./reread";
import { SchemaMoved } from "./schema-moved";

/** "lockstep" in ASCII. Advisory locks are per database. */
const SYNC_LOCK = "7813573191660758384";

const SETTINGS = `${CANONICAL_TEXT_SETTINGS}; SET LOCAL check_function_bodies = off; SET LOCAL row_security = off;
  SET LOCAL default_tablespace = ''; SET LOCAL default_table_access_method = heap; SET LOCAL synchronize_seqscans = off;
  SET LOCAL client_min_messages = error; SET LOCAL work_mem = '64MB'`;

/** Rows cannot stay, and the user has not said that they may be set aside. */
export class Undecided extends Error {
  constructor(readonly conflicts: readonly Conflict[]) {
    super("A decision is needed.");
  }
}

/** The one transaction of an apply, an undo or a restore. */
export class Transaction {
  readonly session: Session;
  readonly report = new Report();
  /** Entries that were due and that the user left out, by OID. */
  readonly skippedEntries = new Set<number>();
  /** The renames that were made, a list for each time. */
  readonly renamed: Rename[][] = [];
  /** The schema as the transaction has it now. */
  live: ObjectIndex;
  private emptied: readonly Emptied[] = [];

  private constructor(
    readonly context: Context,
    /** What anything that is shelved is labelled with. */
    readonly origin: Origin,
    private reading: Reading,
  ) {
    this.session = context.session;
    this.live = new ObjectIndex(reading.schema.objects);
  }

  /** Runs `work` and commits, if the schema is still the one that was read. No other sync runs meanwhile. */
  static async run<T>(context: Context, reading: Reading, work: (transaction: Transaction) => Promise<T>): Promise<T> {
    const { session } = context;
    const origin = { branch: await branchOfData(context), shelvedAt: new Date().toISOString() };
    const transaction = new Transaction(context, origin, reading);
    let result: T;
    try {
      // Not one snapshot: rows are read after their table is locked, and must include the last that were committed.
      if (session.version >= 17 && !session.isPooled) await session.run("SET transaction_timeout = 0");
      await session.run(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT ${limitsFor("transaction")}; SELECT pg_advisory_xact_lock(${SYNC_LOCK})`,
      );
      if ((await catalogFingerprint(session)) !== reading.fingerprint) throw new SchemaMoved();
      // Lets the server notice in mid-statement that this process was killed. Not every platform can.
      await attempt(session, () => session.run("SET LOCAL client_connection_check_interval = 1000"));
      await transaction.takeSettings();
      await markDoubtful(session, transaction.live);
      transaction.emptied = await emptiedTables(session, origin.shelvedAt);
      result = await work(transaction);
      await anchorEntries(session, transaction.live, transaction.skippedEntries);
      const entries = await readEntries(session);
      await labelByOwner(session, entries, origin, ownersOfLeftovers(context));
      await noteTables(session, transaction.emptied, entries.length > 0);
      await handOver(transaction, new ObjectIndex(reading.schema.objects));
      context.run.signal?.throwIfAborted();
    } catch (error) {
      await Promise.allSettled([session.run("ROLLBACK")]);
      throw error;
    }
    await transaction.commit();
    if (transaction.reading !== reading) keepReading(session, transaction.reading);
    return result;
  }

  /** A transaction in a scratch database, which is never committed. */
  static async trial(context: Context, reading: Reading): Promise<Transaction> {
    const transaction = new Transaction(context, { branch: null, shelvedAt: new Date().toISOString() }, reading);
    await context.session.run("BEGIN");
    await transaction.takeSettings();
    return transaction;
  }

  /** Keeps what would meet other rows than it left from coming back by itself on the way to `target`. */
  async doubtStrangers(target: ObjectIndex): Promise<void> {
    const { session, emptied, live } = this;
    const entries = emptied.length > 0 ? await readEntries(session) : [];
    for (const entry of await amongStrangers(session, entries, emptied, { live, target }))
      await saveEntry(session, entry);
  }

  get schema(): Schema {
    return this.reading.schema;
  }

  /** That of the catalogs when `live` was read. */
  get fingerprint(): string {
    return this.reading.fingerprint;
  }

  /** Reads the schema as it is now. `adopt` makes it the transaction's own. */
  async read(): Promise<Reading> {
    return { fingerprint: await catalogFingerprint(this.session), schema: await readSchemaInTransaction(this.session) };
  }

  /** Call it before a plan runs. The function that it gives does the same as `read`, and is faster after a small plan. */
  async readerAfter(fates: Fates): Promise<() => Promise<Reading>> {
    const reread = await prepareRereading(this.session, this.reading, fates);
    return async () => (await reread?.()) ?? this.read();
  }

  adopt(reading: Reading): void {
    this.reading = reading;
    this.live = new ObjectIndex(reading.schema.objects);
  }

  /** Renames objects, in the database and on the shelf. */
  async rename(renames: readonly Rename[]): Promise<void> {
    if (renames.length === 0) return;
    for (const sql of inWorkingOrder(renames).flatMap(renameStatements)) {
      const { refusal } = await attempt(this.session, () => this.session.run(sql));
      if (refusal)
        throw new UserError("cannot-apply", `${sql} failed: ${refusal.message}. Nothing was changed.`, {
          cause: refusal,
        });
    }
    this.renamed.push([...renames]);
    await relabelShelf(this.session, renames);
    this.adopt(await this.read());
  }

  async takeSettings(): Promise<void> {
    const { session } = this;
    // Definitions name everything in full. The user's own path stays, for the bodies of functions that get called.
    await session.run(`${SETTINGS}; SET LOCAL search_path TO ${searchPathOf(this.context.project.database) ?? "DEFAULT"}; SET CONSTRAINTS ALL IMMEDIATE;
      SELECT set_config('search_path', 'pg_catalog, ' || coalesce(nullif(current_setting('search_path'), ''), '""'), true)`);
    // An event trigger could add to the schema or write rows. Only a superuser can silence it.
    if (this.live.ofKind("event-trigger").length > 0)
      await attempt(session, () => session.run("SET LOCAL session_replication_role = replica"));
  }

  private async commit(): Promise<void> {
    const { session, watchdog } = this.context;
    const { id } = await session.row<{ id: string }>("SELECT pg_current_xact_id()::text AS id");
    watchdog.ignoreCancel();
    try {
      await session.run("COMMIT");
    } catch (error) {
      if (!isConnectionLoss(error, session) || !(await wasCommitted(session, id))) throw error;
    }
  }
}

/** When the connection is lost during COMMIT, only the server knows how the transaction ended. */
async function wasCommitted({ address }: Session, id: string): Promise<boolean> {
  for (let tries = 0; tries < 10; tries++) {
    const [answer] = await Promise.allSettled([
      withSession(address, (session) =>
        session.row<{ status: string }>("SELECT pg_xact_status($1::xid8) AS status", [id]),
      ),
    ]);
    if (answer.status === "fulfilled" && answer.value.status !== "in progress")
      return answer.value.status === "committed";
    await sleep(300);
  }
  throw new UserError(
    "outcome-unknown",
    "The connection was lost during COMMIT. The sync was applied either wholly or not at all.",
    {
      cure: "When the server is back, `lockstep status` shows which.",
    },
  );
}

export async function orUndecided(work: () => Promise<Applied>): Promise<ApplyResult> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Undecided) return { outcome: "undecided", conflicts: error.conflicts };
    throw error;
  }
}
