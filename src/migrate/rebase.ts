// A rebase for the database: take back, reach the base, run, and put own work back. It holds what those tasks share.
// Taking back and running are loaded when they are needed, so that the cached bytecode gets what each compiles.
import type { Transaction } from "../engine/transaction";
import { convergeWhole } from "../engine/converge";
import type { Summary } from "../model/migrations/facts";
import type { ObjectIndex } from "../schema/object-index";
import { readEntries, type TableEntry } from "../shelf/entry";
import { requireShelfOf } from "../shelf/missing";
import type { SyncId } from "../store/sync-id";
import { takeBackPatches } from "../upgrades/version-1";
import { awayAfter } from "./away";
import { convergeFromLive } from "./base";
import type { DatabaseSettings } from "./database-settings/follow";
import { schemaDelta } from "./delta";
import {
  changeSince,
  digestOfRow,
  requireUnchanged,
  rowsOf,
  type HistoryChange,
  type HistoryLeft,
} from "./history/rows";
import { closeTableReader, openTableReader } from "../rows/tables";
import { openNotes } from "./journal/watch";
import { dropLaterCode } from "./later-code";
import type { Event } from "./journal/events";
import { keepLeftAlone } from "./left-alone";
import { Departure } from "./merge/departure";
import { emptyStash, writeRecords, type Journals, type Noted, type Stash } from "./record";
import type { MigrationsReversal } from "./reversal";
import { Runner } from "./run";
import { branchIfSure, withStash } from "./stashes";
import type { BeginRebase, Coming, EndRebase, Leaving, ReachBase, RunMigrations, TakeBack } from "./tasks";

const summariesOf = (all: readonly Leaving[]): Summary[] => all.flatMap(({ summary }) => summary ?? []);

export class Rebase {
  /** Set once it has ended, unless it had nothing to do. */
  reversal: MigrationsReversal | undefined;
  private readonly runner: Runner;
  private readonly journals: Journals["journals"];
  private stashes: readonly Stash[];
  private readonly left: Leaving[] = [];
  private departure: Departure | undefined;
  private readonly ran: Coming[] = [];
  /** The syncs that took back what has now run again. */
  private readonly leftAt = new Set<SyncId>();
  /** The schema between taking back and running. */
  private between: ObjectIndex;
  private base: ObjectIndex | undefined;

  private constructor(
    private readonly transaction: Transaction,
    private readonly begun: BeginRebase,
    private readonly start: ObjectIndex,
    /** The rows that each history table had. Undefined for a table that was not there. */
    private readonly historyRows: ReadonlyMap<string, readonly string[] | undefined>,
  ) {
    this.runner = new Runner(transaction);
    this.journals = { ...begun.journals.journals };
    this.stashes = begun.journals.stashes;
    this.between = start;
  }

  static async begin(transaction: Transaction, task: BeginRebase): Promise<Rebase> {
    const { session } = transaction;
    for (const history of task.compared) await requireUnchanged(session, history);
    const historyRows = new Map<string, readonly string[] | undefined>();
    for (const table of task.tables) historyRows.set(table, await rowsOf(session, table));
    await openTableReader(session);
    await openNotes(session);
    if (task.wayBack) await (await import("./later-runs")).requireNoLaterRuns(transaction, task.wayBack);
    if (task.recordedAgain?.length)
      await (await import("./unrun/unmigrated")).requireMigratedRows(transaction, task.recordedAgain, task.tables);
    return new Rebase(transaction, task, transaction.live, historyRows);
  }

  async putBack(entries: readonly TableEntry[]): Promise<void> {
    await this.runner.putBack.all(entries);
    await this.runner.end();
  }

  async takeBack({ migrations: wholes, base = this.start, route, writers }: TakeBack): Promise<void> {
    const { transaction, journals, runner } = this;
    const { takeBack } = await import("./take-back/journaled");
    const { takeBackUnjournaled } = await import("./take-back/unjournaled");
    const { adoptReplay } = await import("./take-back/adopt");
    const { Writers } = await import("./take-back/writers");
    const migrations = wholes.flatMap((whole) => whole.ranAs ?? whole);
    this.left.push(...wholes);
    const taken = migrations.filter(({ isIgnored }) => !isIgnored);
    await requireShelfOf(transaction.session, taken);
    // Version 1 stored each schema as a difference from the end of its sync, so its patches go back together.
    const patches = taken.toReversed().flatMap(({ journal = "" }) => journals[journal]?.patches ?? []);
    const leavers = migrations.map((leaving) => ({ leaving, journal: journals[leaving.journal ?? ""] }));
    const branchOfTool = leavers.every(({ journal }) => journal) ? null : await branchIfSure(transaction);
    this.departure = await Departure.begin(transaction, leavers, this.begun.tables);
    const rowWriters = await Writers.note(
      transaction.session,
      migrations.map(({ replay }) => replay),
    );
    for (const [at, { leaving, journal: own }] of leavers.entries()) {
      const { name, key, summary, down, replay, isStandIn = false, isRolledBack = false, isReplaced } = leaving;
      const replayed =
        replay && (await adoptReplay(transaction, replay, { name, hasDown: !!down, writers: rowWriters }));
      const losses = [...(replayed?.losses ?? leaving.losses ?? [])];
      transaction.report.warnings.push(...losses);
      if (leaving.isIgnored) continue;
      transaction.progress(`Taking back ${name}`);
      const { shelvedAt } = transaction.origin;
      const journal = own ?? replayed?.journal;
      const lost = losses.length > 0 ? { at: shelvedAt, texts: losses } : undefined;
      const branch = own ? transaction.origin.branch : branchOfTool;
      const partOf = wholes.find(({ ranAs }) => ranAs?.includes(leaving))?.summary?.digest;
      const place = leavers.length - at;
      const stash = { ...emptyStash(name, key, summary?.digest || undefined, shelvedAt), place, branch, partOf, lost };
      const work = async (): Promise<void> => {
        if (journal?.patches) return takeBackPatches(transaction, isRolledBack ? [] : patches.splice(0), route);
        if (journal) return takeBack(transaction, { ...journal, isRolledBack, isReplaced }, stash, [base, this.start]);
        const gone = summariesOf(migrations.slice(0, at));
        if (down) await dropLaterCode(transaction, { gone, remaining: summariesOf(migrations.slice(at)), base });
        const around = { base, home: this.begun.home, runDown: runner.runDown.bind(runner, name) };
        return takeBackUnjournaled(transaction, { summary, isStandIn, down }, around, stash);
      };
      await (this.departure ? this.departure.around({ leaving, journal }, stash, work) : work());
      if (stash.visit) stash.visit.writers = writers && [...writers];
      this.stashes = await withStash(transaction.session, this.stashes, stash);
    }
    await rowWriters.end(transaction.session);
    this.between = await transaction.refresh();
  }

  async reachBase({ base, route, leftAlone }: ReachBase): Promise<void> {
    const { transaction } = this;
    transaction.progress("Reaching the base");
    await convergeFromLive(transaction, base, route);
    await keepLeftAlone(transaction, this.start, leftAlone);
    await this.endDeparture();
    this.base = base;
    this.between = transaction.live;
  }

  async run(task: RunMigrations, settings?: DatabaseSettings): Promise<void> {
    const { runner, transaction } = this;
    await requireShelfOf(transaction.session, task.migrations);
    await this.endDeparture();
    if (this.base) await runner.statements.columnOrder.learn(this.between, this.base);
    if (settings) transaction.freshSettings = await settings.forMigrations();
    const { texts } = this.begun.journals;
    const waiting = {
      stashes: this.stashes,
      texts,
      histories: this.begun.tables,
      settings,
      deletions: this.deletions(),
      journals: this.journals,
    };
    const { Arrival } = await import("./merge/arrival");
    const { journals, stashes, hasSetAside } = await new Arrival(transaction, runner, task, waiting).run();
    for (const [at, coming] of task.migrations.entries()) {
      const journal = journals[at];
      if (journal)
        this.journals[coming.journal] = { ...journal, ...(coming.mode === "data" && { rerunOf: coming.name }) };
      this.ran.push(coming);
    }
    for (const { at } of stashes) this.leftAt.add(at);
    if (hasSetAside) this.leftAt.add(transaction.origin.shelvedAt);
    this.stashes = this.stashes.filter((stash) => !stashes.includes(stash));
    await transaction.refresh();
  }

  /** Runs `work` after the migrations, and again if it uses a label that they have added to an enum. */
  async withNewLabels(work: () => Promise<void>): Promise<void> {
    await this.runner.statements.labels.around("", work);
    await this.runner.end();
  }

  /** Rows that the base had no place for come back last, and then the values that have waited for those. */
  async restoreOwnWork(): Promise<void> {
    const { transaction, runner } = this;
    const restore = async (oids: readonly number[]): Promise<void> => {
      if (oids.length === 0) return;
      await runner.statements.labels.makeUsable();
      await transaction.takeSettings();
      await convergeWhole(transaction, await transaction.refresh(), { restore: new Set(oids) });
    };
    const setAside = (await readEntries(transaction.session)).filter(
      (entry) => entry.kind === "rows" && entry.state === "waiting" && this.leftAt.has(entry.shelvedAt),
    );
    await restore([...setAside.map(({ oid }) => oid), ...(await runner.putBack.releaseRows())]);
    await restore(await runner.putBack.releaseValues(this.deletions()));
    for (const { name, key, digest } of this.ran) {
      const values = runner.putBack.dormant.filter(({ owner }) => owner?.migration === name);
      const stash = {
        ...emptyStash(name, key, digest, transaction.origin.shelvedAt),
        place: 0,
        isDormant: true,
        values,
      };
      if (values.length > 0) this.stashes = [stash, ...this.stashes];
    }
    await runner.end();
  }

  async end({ record, away, unread = [] }: EndRebase): Promise<void> {
    const { session } = this.transaction;
    await this.endDeparture();
    // Every other task reads the schema after itself.
    const mayHaveMadeTable = [...this.historyRows.values()].includes(undefined);
    const end = mayHaveMadeTable ? await this.transaction.refresh() : this.transaction.live;
    const histories: HistoryChange[] = [];
    for (const [table, rows] of this.historyRows) histories.push(...(await changeSince(session, table, rows)));
    if (record) {
      let applied = record.applied.map((each) => this.withJournal(each));
      if (away) applied.push(...(await awayAfter(session, away, this.start, end)));
      if (applied.some(({ name }) => unread.includes(name)))
        applied = await (
          await import("./unrun/unmigrated")
        ).withHanded(this.transaction, applied, unread, this.begun.tables);
      const journals = { ...this.begun.journals, journals: this.journals, stashes: [...this.stashes] };
      const ahead = record.ahead.filter((id) => end.has(id));
      await writeRecords(session, { applied, ahead, journals }, this.begun.tables[0]);
    }
    await closeTableReader(session);
    if (this.ran.length + this.left.length + histories.length > 0)
      this.reversal = { ...this.reversalAt(end, histories, record?.applied), left: await this.historiesLeft() };
  }

  private async historiesLeft(): Promise<HistoryLeft[]> {
    const { compared, wayBack } = this.begun;
    const all = wayBack?.histories ?? compared.map(({ table, expected }) => ({ table, tool: expected.tool }));
    const left: HistoryLeft[] = [];
    for (const { table, tool } of all)
      left.push({ table, tool, rows: ((await rowsOf(this.transaction.session, table)) ?? []).map(digestOfRow) });
    return left;
  }

  /** Those of the migrations that are applied now. */
  private deletions(): Event[] {
    const staying = this.begun.record.applied.filter(
      ({ journal }) => !this.left.some((each) => each.journal === journal),
    );
    const events = [...staying, ...this.ran].flatMap(({ journal = "" }) => this.journals[journal]?.events ?? []);
    return events.filter(({ kind }) => kind === "deleted");
  }

  private async endDeparture(): Promise<void> {
    await this.departure?.end();
    this.departure = undefined;
  }

  /** A migration gets no journal where the project's tool had run it, and its rows have been written back. */
  private withJournal({ name, row, digest, journal, parts, handed }: Noted): Noted {
    const hasNone = this.ran.some((each) => each.journal === journal) && !this.journals[journal ?? ""];
    return { name, row, digest, journal: hasNone ? undefined : journal, parts, handed };
  }

  private reversalAt(end: ObjectIndex, histories: HistoryChange[], applied: readonly Noted[] = []): MigrationsReversal {
    const { tool, home, tables, record } = this.begun;
    const known = new Set([...applied, ...summariesOf(this.left)].map(({ digest }) => digest));
    const earlier = new Set(record.applied.map(({ digest }) => digest));
    const texts = Object.entries(this.begun.journals.texts).filter(
      ([digest]) => earlier.has(digest) && !known.has(digest),
    );
    const hasBase = [...this.left, ...this.ran].some(({ mode }) => mode !== "data");
    return {
      tool,
      home,
      table: tables[0],
      ran: this.ran.map((each) => ({ ...this.withJournal(each), key: each.key, mode: each.mode })),
      tookBack: this.left
        .filter(({ isRolledBack }) => !isRolledBack)
        .map(({ name, row, key, mode, text, summary }) => ({
          name,
          row,
          key,
          mode,
          text,
          digest: summary?.digest || undefined,
        })),
      base: hasBase ? schemaDelta(this.between, end) : undefined,
      histories,
      applied: [...record.applied],
      ahead: [...record.ahead],
      texts: Object.fromEntries(texts),
    };
  }
}
