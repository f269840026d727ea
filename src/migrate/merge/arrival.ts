// Runs the pending migrations, and brings back the rows of those that were taken back before.
import type { Transaction } from "../../engine/transaction";
import { UserError } from "../../errors";
import type { Step } from "../../model/load/steps";
import { logicIn, readsRows } from "../../model/migrations/recorded";
import { takeImages, type Image } from "../../rows/image";
import type { DatabaseSettings } from "../database-settings/follow";
import type { Event } from "../journal/events";
import { watchPureRun } from "../journal/pure-run";
import type { Journal, Stash, Text } from "../record";
import { deedsOf, type Ran, type Runner } from "../run";
import type { Coming, RunMigrations } from "../tasks";
import { ownTablesAmong } from "./concerned";
import { doubtsAboutSkipped, requireDecision } from "./doubts";
import { madeBy, withNames } from "./later-names";
import { Merging, ownWorkIn, takeOffShelf } from "./merging";
import { OldSides, type Found } from "./old-side";
import { editOverTool, overlaysTool, warnOfTool } from "./over-tool";
import { recordedSidesOf, type RecordedSides } from "./recorded-sides";
import { writersSince } from "./rewrites";
import { withSides } from "./segment-sides";
import {
  END,
  unchangedRunsAt,
  withTiesJoined,
  isBefore,
  joined,
  partsBetween,
  segmentsOf,
  type Point,
  type Segment,
} from "./segments";
import { readToday, type Today } from "./today";
import { isRefusal } from "./trial";
import { refreshViewsOf, writeBack, type WriteBack } from "./write-back";

export interface Waiting {
  readonly stashes: readonly Stash[];
  /** By digest. */
  readonly texts: Readonly<Record<string, Text>>;
  readonly histories: readonly string[];
  readonly settings?: DatabaseSettings;
  /** Those of the migrations that stay. */
  readonly deletions: readonly Event[];
  /** By id. */
  readonly journals: Readonly<Record<string, Journal>>;
}

export interface Arrived {
  /** For each migration. One that the project's tool has run, and whose rows were written back, has none. */
  readonly journals: readonly (Journal | undefined)[];
  /** The stashes that have been dealt with. */
  readonly stashes: readonly Stash[];
  /** Rows have been set aside that may fit once all migrations have run. */
  readonly hasSetAside: boolean;
}

interface UnderWay {
  readonly segment: Segment;
  readonly merging: Merging;
  readonly old: Found | undefined;
  /** How many events its first migration had at its start. */
  readonly offset: number;
}

export class Arrival {
  private readonly journals: (Journal | undefined)[] = [];
  /** Those of each migration that has begun. */
  private readonly events: Event[][] = [];
  private readonly oldSides: OldSides;
  /** The segments that have not begun, each with its sides. */
  private readonly due = new Map<Segment, RecordedSides>();
  /** By migration: the digests of its earlier texts that made the same rows. */
  private readonly alike = new Map<number, string[]>();
  private readonly segments: Segment[] = [];
  /** How the tables of the next segment stand, where that has been read already. */
  private seen: { readonly segment: Segment; readonly today: Today } | undefined;
  private underWay: UnderWay | undefined;
  /** The tables of the latest merge that were written after they were handed on. */
  private changedSince: Image[] = [];
  private hasSetAside = false;

  constructor(
    private readonly transaction: Transaction,
    private readonly runner: Runner,
    private readonly task: RunMigrations,
    private readonly waiting: Waiting,
  ) {
    this.oldSides = new OldSides(runner, task, (stash) => this.stepsOf(stash));
  }

  async run(): Promise<Arrived> {
    const { transaction, runner, task } = this;
    const { migrations, tool } = task;
    const { context, origin } = transaction;
    const found = await segmentsOf(migrations, this.waiting.stashes, {
      branch: context.checkout.branch,
      now: origin.shelvedAt,
      isRelayed: tool !== undefined,
      stepsOf: (stash) => this.stepsOf(stash),
      logicOf: ({ digest = "" }) => logicIn(this.waiting.texts[digest]?.up ?? ""),
    });
    for (const each of withTiesJoined(found)) {
      const { segment, sides } = await withSides(runner, each, task.migrations, this.waiting.histories);
      this.segments.push(segment);
      if (sides) this.due.set(segment, sides);
    }

    runner.begin(task);
    await runner.putBack.begin();
    try {
      while (this.journals.length < migrations.length) {
        if (await this.writeBackNext()) continue;
        if (this.journals.length === 0 && tool && this.due.size > 0)
          await this.apart(() => this.oldSides.runPrograms(this.due));
        await this.runNext();
      }
      await runner.relayed?.end();
    } finally {
      runner.relayed?.stop();
    }
    await runner.end();
    return {
      journals: this.journals,
      stashes: found.flatMap(({ stashes, shared }) =>
        stashes.filter((stash) => !shared.some((share) => share.stash === stash)),
      ),
      hasSetAside: this.hasSetAside,
    };
  }

  /** Whether the next migration, and perhaps more, could be brought back without a merge. */
  private async writeBackNext(): Promise<boolean> {
    const { transaction, task, runner } = this;
    const { historyTable } = task;
    const { settings } = this.waiting;
    for (const run of unchangedRunsAt(this.segments, task.migrations, this.journals.length)) {
      const segment = run.reduce(joined);
      const { stashes } = segment;
      const migrations = partsBetween(task.migrations, segment);
      // A tool decides for itself what it runs.
      if (!run.some((each) => this.due.has(each)) || (task.tool && migrations.length < task.migrations.length))
        continue;
      await runner.statements.labels.makeUsable();
      const sides = await recordedSidesOf(transaction, stashes);
      const today = sides && (await runner.statements.ownWork(() => readToday(transaction.session, sides)));
      if (today && !today.isAsHanded) this.seen = { segment, today };
      if (!sides || !today?.isAsHanded) continue;
      const work = { migrations, stashes, sides, historyTable, settings, runner: runner.twin() };
      const done = await this.apart(() => writeBack(transaction, work));
      if (!done) continue;
      for (const each of run) this.due.delete(each);
      await this.afterWriteBack(work, done);
      return true;
    }
    return false;
  }

  private async afterWriteBack({ migrations, stashes, sides }: WriteBack, done: readonly Event[][]): Promise<void> {
    const { transaction, runner } = this;
    for (const event of done.flat()) if (event.kind === "renamed") runner.putBack.follow(event.renames);
    for (const [at, stash] of stashes.entries()) {
      const { left, handed, journal } = stash.visit ?? {};
      const hasImages = !!left?.tables.length || !!handed?.tables.length;
      const own = done[at] ?? [];
      const later = done.slice(at + 1).flat();
      this.events.push(own);
      this.journals.push(hasImages ? journal : { events: own });
      await runner.statements.ownWork(() => takeOffShelf(transaction, ownWorkIn(stash, sides.at, left?.tables ?? [])));
      await this.putBack(withNames(stash, later), []);
      await runner.putBack.adopt(madeBy(own, later));
      warnOfTool(transaction, stash, migrations[at]);
    }
  }

  private async runNext(): Promise<void> {
    const { transaction, runner, task } = this;
    const migration = this.journals.length;
    const coming = task.migrations[migration];
    if (!coming) return;
    const own = this.segments.filter(({ start, end }) => start.migration <= migration && migration <= end.migration);
    const stashes = own.flatMap((segment) => segment.stashes);
    const isOverTool = coming.mode === "written" && stashes.some(overlaysTool);
    if (coming.lacksTool) throw needsItsBranch(coming);
    const events: Event[] = [];
    this.events.push(events);
    await this.reach({ migration, statement: 0 });
    // The sums must be of the run alone, without what a merge writes in the middle of it.
    const runsAlone = own.every(({ start, end }) => start.statement === 0 && end.statement === END);
    const mayBePure =
      runsAlone &&
      coming.mode === "written" &&
      !isOverTool &&
      !task.tool &&
      stashes.every(({ place }) => place !== undefined);
    const pureRunOf = mayBePure ? await watchPureRun(transaction.session, runner.statements, coming.steps) : undefined;
    const { made, skipped } = await this.watched(coming, () =>
      runner.run(coming, {
        events,
        stashes,
        onRefusal: isOverTool ? "skip" : "fail",
        before: (statement) => this.reach({ migration, statement }),
      }),
    );
    requireDecision(transaction, doubtsAboutSkipped(coming.name, skipped, this.changedSince));
    const pure = await pureRunOf?.(events);
    await runner.keepRenamedValues(events);
    events.push(...(await runner.resultsOf(made)));
    const results = task.tool && readsRows(coming.text.up) ? await this.imagesOfResults(events) : undefined;
    await this.reach({ migration, statement: Infinity });
    for (const segment of own.filter(({ end }) => end.migration === migration)) {
      for (const [offset, stash] of segment.stashes.entries()) {
        const later = segment.isUnchanged ? this.events.slice(segment.start.migration + offset + 1).flat() : [];
        await this.putBack(withNames(stash, later), events);
        warnOfTool(
          transaction,
          stash,
          segment.isUnchanged ? task.migrations[segment.start.migration + offset] : coming,
        );
      }
    }
    await runner.putBack.adopt(made);
    transaction.report.done.push(...deedsOf(coming.name, events));
    const earlier = this.alike.get(migration);
    const alike = earlier && [...earlier, coming.digest ?? ""];
    this.journals.push({ events, results, alike, pure, ...(isOverTool && { overlaysTool: true }) });
  }

  private watched({ name }: Coming, run: () => Promise<Ran>): Promise<Ran> {
    return this.waiting.settings?.watch(name, run) ?? run();
  }

  /** Ends the merge that is due at this point, and begins the next. */
  private async reach(point: Point): Promise<void> {
    const { transaction, runner } = this;
    if (this.underWay && !isBefore(point, this.underWay.segment.end)) await this.endMerge(this.underWay, point);
    const [segment, sides] = [...this.due][0] ?? [];
    if (this.underWay || !segment || !sides || isBefore(point, segment.start)) return;
    this.due.delete(segment);
    await runner.statements.end();
    await runner.statements.labels.makeUsable();
    const today =
      this.seen?.segment === segment
        ? this.seen.today
        : await runner.statements.ownWork(() => readToday(transaction.session, sides));
    this.changedSince = today.tables.flatMap(({ summary, isChanged }) => (isChanged ? summary : []));
    const isKnown = today.isAsHanded && segment.isUnchanged;
    const old = isKnown ? undefined : await this.apart(() => this.oldSides.of(segment, sides, today));
    const parts = partsBetween(this.task.migrations, segment);
    const merging = await runner.statements.ownWork(() =>
      Merging.begin(transaction, { sides, today, old: old?.side, parts }),
    );
    this.underWay = { segment, merging, old, offset: this.events[point.migration]?.length ?? 0 };
    await this.reach(point);
  }

  private async endMerge({ segment, merging, old, offset }: UnderWay, point: Point): Promise<void> {
    const { transaction, runner, task } = this;
    const { stashes } = segment;
    this.underWay = undefined;
    const lists = this.events.slice(segment.start.migration);
    const results = old?.isStandIn ? stashes.flatMap(({ visit }) => visit?.journal?.results ?? []) : undefined;
    const deletions = [...this.waiting.deletions, ...this.events.slice(0, segment.start.migration).flat()];
    const migration = task.migrations[point.migration]?.name ?? "";
    const events = lists.flat().slice(offset);
    const since = writersSince(segment, task, { journals: this.waiting.journals, events: this.events });
    const parts = partsBetween(task.migrations, segment);
    const texts = { pending: task.migrations, old: this.waiting.texts, stepsOf: this.stepsOf.bind(this) };
    const edited = old && (await editOverTool(segment, texts, old.isStandIn));
    await runner.statements.end();
    const outcome = await runner.statements.ownWork(() =>
      merging.end({ stashes, migration, events, old: old?.side, results, deletions, since, edited }),
    );
    const [only, ...others] = stashes;
    if (
      old?.isStandIn &&
      only?.digest &&
      others.length === 0 &&
      (await runner.statements.ownWork(() => merging.isAsLeft()))
    )
      this.alike.set(point.migration, [only.digest, ...(only.visit?.journal?.alike ?? [])]);
    const to = parts.flatMap(({ digest }) => digest ?? []);
    for (const { visit } of segment.shared.map(({ stash }) => stash))
      if (visit) visit.lent = { to, tables: await runner.statements.ownWork(() => merging.result()) };
    const repaired = [...outcome.repaired];
    for (const [at, list] of lists.entries()) {
      const from = at === 0 ? offset : 0;
      const own = repaired.splice(0, list.length - from).flatMap((event) => event ?? []);
      list.splice(from, Infinity, ...own);
    }
    lists.at(-1)?.push(...outcome.added);
    runner.putBack.filled(outcome.tableOids);
    runner.putBack.wait(outcome.waiting);
    this.hasSetAside ||= outcome.wasFitted;
    const refresh = (): Promise<void> => refreshViewsOf(transaction.session, parts);
    if (outcome.hasWritten) await runner.statements.settings.around(refresh);
  }

  /** What is left of a stash's own work: that in tables which have no images. */
  private async putBack(stash: Stash, events: readonly Event[]): Promise<void> {
    const merged = new Set(stash.visit?.left.sequences.map(({ name }) => name));
    const positions = stash.positions.filter(({ name }) => !merged.has(name));
    await this.runner.putBack.stash({ ...stash, positions }, events);
  }

  /** An edit of such a program cannot be told from the user's work by running both, as only the new one can run. */
  private async imagesOfResults(events: readonly Event[]): Promise<Image[]> {
    const { session } = this.transaction;
    const oids = events.flatMap((event) => ("tableOid" in event ? event.tableOid : []));
    return this.runner.statements.ownWork(async () =>
      takeImages(session, await ownTablesAmong(session, oids, this.waiting.histories)),
    );
  }

  /** Runs `work` with the engine's settings and with every label usable, between two statements. */
  private async apart<T>(work: () => Promise<T>): Promise<T> {
    const { labels, settings } = this.runner.statements;
    await labels.makeUsable();
    return settings.around(work);
  }

  private async stepsOf({ digest = "" }: Stash): Promise<readonly Step[] | undefined> {
    const text = this.waiting.texts[digest];
    try {
      return text && (await this.task.texts.stepsOf(text));
    } catch (error) {
      // It may need a secret or a setting that only its own branch has.
      if (isRefusal(error) || (error instanceof UserError && error.problem.code === "model")) return undefined;
      throw error;
    }
  }
}

function needsItsBranch({ name }: Coming): UserError {
  const message = `This would have to run ${name} again, and that is a program which only its branch can run. Nothing was changed.`;
  return new UserError("cannot-apply", message, {
    cure: "Check out that branch, and sync to it. Your work there comes back with it.",
  });
}
