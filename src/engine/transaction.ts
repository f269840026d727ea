import { setTimeout as sleep } from "node:timers/promises";
import { inTerminal } from "../audience";
import { messageOf, NothingChanged, UserError } from "../errors";
import { currentCommit, findRepository } from "../git/repository";
import type { Actions } from "../plan/actions";
import { inWorkingOrder, renameStatements } from "../plan/renames";
import { attempt } from "../postgres/savepoint";
import { searchPathOf } from "../postgres/scratch-server";
import { isConnectionLoss, isDatabaseError, withSession, type Session } from "../postgres/session";
import { CANONICAL_TEXT_SETTINGS } from "../postgres/settings";
import type { Applied, ApplyResult, Conflict, Rename } from "../protocol/review";
import { catalogFingerprint, stillHolds } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchemaInTransaction } from "../schema/read";
import type { Schema } from "../schema/schema";
import { anchorEntries, followRenamedObstacles, markDoubtful, triedAgainst } from "../shelf/claims";
import { readEntries, saveEntry, type Entry, type Origin } from "../shelf/entry";
import { Report } from "../shelf/job";
import { UnrestoredColumns } from "../shelf/lost-values";
import { isDue, labelOf, lackOf } from "../shelf/missing";
import { labelByOwner, relabelShelf } from "../shelf/relabel";
import { emptiedTables, noteTables, type Emptied } from "../shelf/reseeding";
import { entriesWithReusedKeys } from "../shelf/reused-keys";
import { collect } from "../store/collect";
import type { Description } from "../store/operation";
import { Store } from "../store/store";
import { syncIdAfter } from "../store/sync-id";
import { rememberColumns } from "../project/column-memory";
import { limitsFor, type Context } from "../project/database";
import { ranOutOfNumbers } from "./column-numbers";
import { handOver } from "./hand-over";
import { keepReading, type Reading } from "./live-schema";
import { branchOfData, ownersOfLeftovers } from "../project/memory";
import { prepareExpected, prepareRereading, type Rereader } from "./reread";
import { SchemaMoved } from "./schema-moved";

/** "lockstep" in ASCII. Advisory locks are per database. */
const SYNC_LOCK = "7813573191660758384";

const SETTINGS = `${CANONICAL_TEXT_SETTINGS}; SET LOCAL check_function_bodies = off; SET LOCAL row_security = off;
  SET LOCAL default_tablespace = ''; SET LOCAL default_table_access_method = heap; SET LOCAL synchronize_seqscans = off;
  SET LOCAL client_min_messages = error; SET LOCAL work_mem = '64MB'`;

/** Rows cannot stay or have lost their values, and the user has not said what is to become of them. */
export class Undecided extends Error {
  constructor(readonly conflicts: readonly Conflict[]) {
    super("A decision is needed.");
  }
}

/** What the user has decided for a whole sync. */
export interface Decisions {
  /** What becomes of rows that do not fit. */
  readonly conflicts: "stop" | "shelve";
  /** Expressions for the rows that have no value, by qualified column. */
  readonly fills: Readonly<Record<string, string>>;
  /** The renames that the user has accepted, and that no migration makes. */
  readonly renames: readonly Rename[];
}

/** An open transaction, and where what happens to its data is told. */
export type Work = Pick<Transaction, "session" | "origin" | "report">;

/** The one transaction of an apply, an undo or a restore. */
export class Transaction {
  readonly session: Session;
  /** What anything that is shelved is labelled with. A write has its id once it has the lock. */
  origin: Origin;
  readonly report = new Report();
  /** Entries that were due and that the user left out, by OID. */
  readonly skippedEntries = new Set<number>();
  readonly unrestored = new UnrestoredColumns();
  /** Tables that are short of column numbers, each with the reason why it could not be made anew. */
  readonly wornTables = new Map<string, string>();
  /** The renames that were made, a list for each time. */
  readonly renamed: Rename[][] = [];
  decisions: Decisions = { conflicts: "stop", fills: {}, renames: [] };
  /** Those of the database's settings that the sync has taken back, as a new session would have them. */
  freshSettings: Readonly<Record<string, string>> = {};
  /** The schema as the transaction has it now. */
  live: ObjectIndex;
  private description: Description = { kind: "apply", summary: "" };
  /** The tables that have been emptied and filled again, as the transaction found them. */
  emptied: readonly Emptied[] = [];
  /** The session's count of requests at the end of the last refresh. */
  private refreshedAt?: number;
  private readExpected?: Rereader;

  private constructor(
    readonly context: Context,
    branch: string | null,
    /** That of `live`. */
    public reading: Reading,
  ) {
    this.session = context.session;
    this.origin = { branch, shelvedAt: syncIdAfter(undefined) };
    this.live = ObjectIndex.of(reading.schema);
  }

  /** Runs `work` and commits, if the schema is still the one that was read. No other sync runs meanwhile. */
  static async run<T>(context: Context, reading: Reading, work: (transaction: Transaction) => Promise<T>): Promise<T> {
    const { session } = context;
    const store = Store.of(session);
    const branch = await branchOfData(context);
    const transaction = new Transaction(context, branch, reading);
    const start = transaction.live;
    let result: T;
    let shelfBefore: Entry[];
    let entries: Entry[];
    let operation: string;
    const commit = await commitForLog(context);
    try {
      // Not one snapshot: rows are read after their table is locked, and must include the last that were committed.
      if (session.version >= 17 && !session.isPooled) await session.run("SET transaction_timeout = 0");
      await session.run(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT ${limitsFor("transaction")}; SELECT pg_advisory_xact_lock(${SYNC_LOCK})`,
      );
      if (!(await stillHolds(session, reading))) throw new SchemaMoved();
      // Lets the server notice in mid-statement that this process was killed. Not every platform can.
      await attempt(session, () => session.run("SET LOCAL client_connection_check_interval = 1000"));
      await transaction.takeSettings();
      if (!(await store.begin())) throw new SchemaMoved();
      const origin = { branch, shelvedAt: await store.syncId() };
      transaction.origin = origin;
      await markDoubtful(session, transaction.live);
      transaction.emptied = await emptiedTables(session);
      shelfBefore = await readEntries(session);
      result = await work(transaction);
      await anchorEntries(session, transaction.live, transaction.skippedEntries);
      const lack = await lackOf(session, (item) => isDue(item, start, transaction.live));
      if (lack) throw lack.refusal("shelf");
      entries = await readEntries(session);
      await labelByOwner(session, entries, origin, ownersOfLeftovers(context));
      await noteTables(session, transaction.emptied, [start, transaction.live]);
      operation = await store.append(
        transaction.description,
        { branch: context.checkout.branch, commit },
        entries.map(labelOf),
      );
      await handOver(transaction, start);
      context.run.signal?.throwIfAborted();
    } catch (error) {
      await Promise.allSettled([session.run("ROLLBACK")]);
      store.end();
      throw ranOutOfNumbers(error, transaction.wornTables, transaction.live) ?? error;
    }
    try {
      await transaction.commit();
      await transaction.tidyStore(operation);
    } finally {
      store.end();
    }
    rememberColumns(context, transaction.live, { before: start, shelfBefore, shelfAfter: entries });
    if (transaction.reading !== reading) keepReading(session, transaction.reading);
    return result;
  }

  /** A transaction in a scratch database, which is never committed. */
  static async trial(context: Context, reading: Reading): Promise<Transaction> {
    const transaction = new Transaction(context, null, reading);
    await context.session.run("BEGIN");
    await transaction.takeSettings();
    return transaction;
  }

  /** Keeps what would meet other rows than it left from coming back by itself on the way to `target`. */
  async doubtReusedKeys(target: ObjectIndex): Promise<void> {
    const { session, emptied, live } = this;
    const entries = emptied.length > 0 ? await readEntries(session) : [];
    for (const entry of await entriesWithReusedKeys(session, entries, emptied, { live, target }))
      await saveEntry(session, entry);
  }

  /** Says what the log is to have for this transaction. */
  describe(description: Description): void {
    this.description = description;
  }

  get schema(): Schema {
    return this.reading.schema;
  }

  /** That of the catalogs when `live` was read. */
  get fingerprint(): string {
    return this.reading.fingerprint;
  }

  /** The schema as it is now, after statements of others than the engine. */
  async refresh(): Promise<ObjectIndex> {
    if (this.refreshedAt === this.session.requests) return this.live;
    const expected = await this.readExpected?.();
    const fingerprint = expected?.fingerprint ?? (await catalogFingerprint(this.session));
    if (fingerprint !== this.reading.fingerprint)
      this.adopt(expected ?? { fingerprint, schema: await readSchemaInTransaction(this.session) });
    this.refreshedAt = this.session.requests;
    return this.live;
  }

  /** Says what such statements are likely to make of the schema. If they do, the next refresh reads only what has changed. */
  async expect(actions: Actions): Promise<void> {
    if (actions.live === this.live) this.readExpected = await prepareExpected(this.session, this.reading, actions);
  }

  /** Also the place where a cancellation takes effect. */
  progress(message: string): void {
    this.context.run.signal?.throwIfAborted();
    this.context.run.onProgress?.(message);
  }

  /** Reads the schema as it is now. `adopt` makes it the transaction's own. */
  async read(): Promise<Reading> {
    return { fingerprint: await catalogFingerprint(this.session), schema: await readSchemaInTransaction(this.session) };
  }

  /** Call it before a plan runs. The function that it gives does the same as `read`, and is faster after a small plan. */
  async readerAfter(actions: Actions): Promise<() => Promise<Reading>> {
    const reread = await prepareRereading(this.session, this.reading, actions);
    return async () => (await reread?.()) ?? this.read();
  }

  adopt(reading: Reading): void {
    this.reading = reading;
    this.refreshedAt = undefined;
    this.readExpected = undefined;
    this.live = ObjectIndex.of(reading.schema);
  }

  /** Renames objects, in the database and on the shelf. */
  async rename(renames: readonly Rename[]): Promise<void> {
    if (renames.length === 0) return;
    const tried = await triedAgainst(this.session, this.live);
    for (const sql of inWorkingOrder(renames).flatMap(renameStatements)) {
      const { refusal } = await attempt(this.session, () => this.session.run(sql));
      if (refusal)
        throw new NothingChanged("cannot-apply", `${sql} failed: ${refusal.message}.`, {
          cause: refusal,
        });
    }
    this.renamed.push([...renames]);
    await relabelShelf(this.session, renames);
    this.adopt(await this.read());
    await followRenamedObstacles(this.session, tried, this.live);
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

  /** The work is committed, so what goes wrong here is only a warning. The next write tidies again. */
  private async tidyStore(operation: string): Promise<void> {
    const { session } = this;
    try {
      await Store.of(session).confirm(operation);
      const copies = session.isLost ? [] : await collect(session, this.description.discarded);
      for (const { name, isPresumed } of copies) {
        const why = isPresumed ? "was made while it was on the shelf, and may be a copy" : "has it on its shelf too";
        this.context.run.onWarning?.(
          `What was discarded is still on disk, as the database ${name} ${why}. It goes when that is dropped, or discards it.`,
        );
      }
    } catch (error) {
      if (!(error instanceof UserError) && !isDatabaseError(error) && !isConnectionLoss(error, session)) throw error;
      this.context.run.onWarning?.(`Lockstep's store was not tidied: ${messageOf(error)}`);
    }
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

/** Null where git has none, or fails: the log only shows it, and a restore or a discard needs no git. */
async function commitForLog({ project }: Context): Promise<string | null> {
  const repository = findRepository(project.root);
  try {
    return (repository && (await currentCommit(repository))) || null;
  } catch (error) {
    if (error instanceof UserError && error.problem.code === "git") return null;
    throw error;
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
      cure: `When the server is back, ${inTerminal("`lockstep status`", "the status bar")} shows which.`,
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
