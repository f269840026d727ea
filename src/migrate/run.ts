// Runs pending migrations as written, and puts the developer's own work back after each.
import type { Step } from "../model/load/steps";
import type { Effect } from "../model/migrations/facts";
import { effectsOf, writesTable } from "../model/migrations/outline";
import { counted, shortName } from "../plan/wording";
import type { Rename } from "../protocol/review";
import { readShelf } from "../shelf/claims";
import { objectOf, saveEntry, type TableEntry } from "../shelf/entry";
import { unlink } from "../shelf/records";
import { relabelShelf } from "../shelf/relabel";
import type { Engine } from "./engine";
import { Guard } from "./guard";
import type { Event } from "./journal/events";
import { Made, splitName } from "./journal/made";
import { resultsOf } from "./journal/results";
import { moveBackTo, moveOn } from "./journal/sequences";
import { openNotes } from "./journal/watch";
import { News } from "./news";
import { followed } from "./own-work";
import { PutBack } from "./put-back";
import type { Stash } from "./record";
import { hasOwnWork, prepareRepeat } from "./repeat";
import { failureOf, Statements, type Turn } from "./statements";

export interface Pending {
  readonly name: string;
  readonly steps: readonly Step[];
  /**
   * - `written`: all of it runs, but nothing twice on the same rows.
   * - `again`: all of it runs, as the user has asked.
   * - `schema`: the user has an ignore pattern for its data statements.
   * - `data`: only those run, as its schema is there.
   */
  readonly mode: "written" | "again" | "schema" | "data";
  readonly stash?: Stash;
}

export interface RunOptions {
  /** The bare name of the tool's history table, which Lockstep writes itself. */
  readonly historyTable?: string;
  /** Renames that the user has accepted, where a migration drops one thing and makes another. */
  readonly renames: readonly Rename[];
}

export class Runner {
  readonly statements: Statements;
  readonly putBack: PutBack;
  readonly news: News;
  /** What comparing has shelved, by name. It goes to the migration that makes a place for it. */
  private unowned: TableEntry[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly options: RunOptions,
  ) {
    this.statements = new Statements(engine);
    this.putBack = new PutBack(engine, options.renames);
    this.news = new News(engine.session);
  }

  /** Call it once the base is reached. */
  async begin(all: readonly Pending[]): Promise<void> {
    await openNotes(this.engine.session);
    for (const { stash } of all) await this.news.since(stash?.unjournaled?.seen ?? []);
    await this.readUnowned();
    this.statements.settings.touch();
  }

  /** Returns its journal. It has none if its changes to the old rows were made before, by the tool. */
  async run(pending: Pending): Promise<Event[] | undefined> {
    try {
      return await this.runSteps(pending);
    } catch (error) {
      throw failureOf(error, pending.name);
    }
  }

  /** Undefined where PostgreSQL refuses one of the statements. Nothing is changed then. */
  async runDown(name: string, steps: readonly Step[], made: Made): Promise<Event[] | undefined> {
    const { engine, statements } = this;
    const { settings } = statements;
    const told = engine.report.done.length;
    await openNotes(engine.session);
    settings.touch();
    await settings.reset();
    const { result, refusal } = await settings.attempt(async () => {
      const events: Event[] = [];
      for (const step of steps)
        events.push(...(await this.take({ migration: `the down section of ${name}`, made, step, digest: "" })));
      await statements.end(steps.at(-1)?.statement);
      return events;
    });
    await this.end();
    if (!refusal) return result;
    engine.report.done.length = told;
    engine.report.warnings.push(
      `The down section of ${name} failed (${refusal.message}), so its changes to rows stay.`,
    );
    return undefined;
  }

  /** Gives the session back to the engine. */
  async end(): Promise<void> {
    this.statements.settings.touch();
    await this.statements.settings.reset();
    await this.engine.takeSettings();
  }

  private async runSteps({ name, steps, mode, stash }: Pending): Promise<Event[] | undefined> {
    const { engine, statements, putBack, news } = this;
    const { settings, labels } = statements;
    const made = new Made();
    const stashed = [...(stash?.rows ?? []), ...(stash?.values ?? [])];
    const past = mode === "again" ? undefined : stash?.unjournaled;
    const adopted = (): TableEntry[] => this.unowned.filter((entry) => made.has(...splitName(objectOf(entry))));
    const entries: TableEntry[] = [...stashed];
    const guard = past && new Guard(engine, past, { made, news, putBack, entries });
    const read = effectsOf(steps.map(({ statement }) => statement));
    const events: Event[] = [];
    let isSpared = false;
    await settings.reset();

    for (const [at, step] of steps.entries()) {
      const { effect, digest = "" } = read[at] ?? {};
      if (!isChosen(mode, effect, step) || (effect && writesTable(effect, this.options.historyTable))) continue;
      engine.progress(`Running ${name}, line ${step.statement.line}`);
      const turn = { migration: name, made, step, digest, fitsRows: engine.fitsRows || guard !== undefined };
      const changesRows = effect?.kind === "rows" || effect?.kind === "program";
      const isGuarded = guard !== undefined && changesRows && guard.hasRun(digest);
      const isReplacement =
        effect &&
        changesRows &&
        !isGuarded &&
        guard?.replacesOne(
          effect,
          read.map((each) => each.digest),
        );
      isSpared ||= isGuarded || Boolean(isReplacement);
      if (isReplacement) continue;
      const mayRepeat = stash && [...stash.repeats, ...stash.insertions].some(({ statement }) => statement === digest);
      if (mayRepeat) await labels.makeUsable().then(() => settings.ours());
      const amend = mayRepeat ? await prepareRepeat(engine, stash, digest) : undefined;
      const own = isGuarded ? await this.takeGuarded(turn, guard, effect) : await this.take({ ...turn, amend });
      events.push(...own);
      if (stash && (guard || hasOwnWork(stash)) && own.some(({ kind }) => kind === "created"))
        await this.keepNumbersFree(stash);
      if (!guard || own.length === 0) continue;
      entries.push(...adopted().filter((entry) => !entries.some(({ oid }) => oid === entry.oid)));
      if (entries.length > 0) await labels.makeUsable().then(() => settings.ours());
      await guard.after(own);
    }
    await statements.end(steps.at(-1)?.statement);

    const own = guard ? entries : [...stashed, ...adopted()];
    if (own.length > 0) await labels.makeUsable();
    if (made.all.length + own.length + (stash?.removed.length ?? 0) > 0) await settings.ours();
    await this.carryOver(events);
    if (!guard) events.push(...(await resultsOf(engine, made)));
    if (stash && own.length > 0) await this.keepNumbersFree(stash);
    await putBack.all(guard ? await guard.finish() : own);
    await putBack.remove(stash?.removed ?? []);
    for (const { name, ...position } of own.length > 0 ? (stash?.positions ?? []) : [])
      await moveBackTo(engine.session, name, position);
    this.unowned = this.unowned.filter((entry) => !own.some(({ oid }) => oid === entry.oid));
    engine.report.done.push(...deedsOf(name, events));
    if (isSpared && guard && past.undone.length === 0)
      engine.report.warnings.push(
        `The data statements of ${name} have run on these rows before, and were not run again on them.`,
      );
    if (!guard) return events;
    await this.release(events, made);
    return undefined;
  }

  private async take(turn: Turn): Promise<Event[]> {
    const events = await this.statements.run(turn);
    for (const event of events) {
      turn.made.follow(event);
      if (event.kind === "created") this.putBack.made(event.tableOid);
      if (event.kind !== "renamed") continue;
      this.putBack.follow(event.renames);
      await this.statements.settings.ours();
      await relabelShelf(this.engine.session, event.renames, { swaps: true });
      if (this.unowned.length > 0) await this.readUnowned();
    }
    return events;
  }

  private async takeGuarded(turn: Turn, guard: Guard, effect: Effect): Promise<Event[]> {
    const { session, report } = this.engine;
    const { settings, labels } = this.statements;
    const { statement } = turn.step;
    await settings.follow(turn.step.settings, ({ text }) => session.run(text));
    await settings.theirs();
    const triggers = await guard.triggersFor(statement, effect, settings.ofFunctions);
    if (!triggers) return [];
    await labels.makeUsable();
    const { result, refusal } = await settings.attempt(async () => {
      await settings.ours();
      await session.run(triggers.set);
      const events = await this.take({ ...turn, fitsRows: false });
      await settings.ours();
      await session.run(triggers.remove);
      return events;
    });
    if (!refusal) return result;
    if (/\b(create|alter|drop)\b/i.test(statement.text) && effect.kind === "program")
      return this.take({ ...turn, isRefused: refusal });
    if (!this.news.isEmpty)
      report.warnings.push(
        `Line ${statement.line} of ${turn.migration} could not be run on the rows that are new: ${refusal.message}.`,
      );
    return [];
  }

  /** So that no row that the migration adds takes the number of one that is to come back. */
  private async keepNumbersFree({ positions }: Stash): Promise<void> {
    if (positions.length > 0) await this.statements.settings.ours();
    for (const { name, ...position } of positions) await moveOn(this.engine.session, name, position);
  }

  private async carryOver(events: readonly Event[]): Promise<void> {
    for (const entry of events.flatMap(destroyedBy)) {
      const moved = followed(entry, this.options.renames);
      if (objectOf(moved) !== objectOf(entry)) await this.putBack.place(moved);
    }
  }

  /** With no journal to wait for, what the migration dropped comes back by its name. */
  private async release(events: readonly Event[], made: Made): Promise<void> {
    const { session } = this.engine;
    for (const entry of events.flatMap(destroyedBy)) {
      const isReplaced = made.has(...splitName(objectOf(entry)));
      await saveEntry(session, isReplaced ? entry : { ...entry, owner: undefined, state: "waiting" });
    }
    for (const event of this.news.isEmpty ? events : [])
      if (event.kind === "retyped" && event.values) await unlink(session, event.values.oid);
  }

  private async readUnowned(): Promise<void> {
    const { entries } = await readShelf(this.engine.session);
    this.unowned = entries.flatMap((entry) => {
      const isPlain = entry.kind === "column" || (entry.kind === "rows" && entry.slots.length === 0);
      return isPlain && entry.state === "waiting" ? entry : [];
    });
  }
}

function isChosen(mode: Pending["mode"], effect: Effect | undefined, { statement }: Step): boolean {
  const isData = effect !== undefined && !/^\s*create\s+(?!temp)/i.test(statement.text);
  return mode === "data" ? isData : mode !== "schema" || !isData || effect.kind === "conversion";
}

function destroyedBy(event: Event): TableEntry[] {
  const entry = event.kind === "removed" ? event.values : event.kind === "dropped" ? event.rows : undefined;
  return entry ? [entry] : [];
}

function deedsOf(migration: string, events: readonly Event[]): string[] {
  return events.flatMap((event) => {
    const [verb, count] =
      event.kind === "updated"
        ? ["changed", Math.max(...event.columns.map(({ values }) => values?.rows ?? 0))]
        : event.kind === "inserted" || event.kind === "deleted"
          ? [event.kind === "inserted" ? "added" : "removed", event.rows.rows]
          : ["", 0];
    return count > 0 && "table" in event
      ? `${migration} ${verb} ${counted(count, "rows")} in ${shortName(event.table)}.`
      : [];
  });
}
