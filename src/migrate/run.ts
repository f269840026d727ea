// Runs pending migrations as written, and puts the developer's own work back after each.
import type { Step } from "../model/load/steps";
import { effectsOf, writesTable, type ReadStatement } from "../model/migrations/outline";
import { shortName } from "../plan/wording";
import type { Rename } from "../protocol/review";
import { counted } from "../protocol/wording";
import { objectOf, readEntries, type TableEntry } from "../shelf/entry";
import { relabelShelf } from "../shelf/relabel";
import type { Engine } from "./engine";
import { destroyedBy, type Event } from "./journal/events";
import { Made, splitName } from "./journal/made";
import { resultsOf } from "./journal/results";
import { moveBackTo, moveOn } from "./journal/sequences";
import { News } from "./news";
import { followed } from "./own-work";
import { PutBack } from "./put-back";
import type { Stash } from "./record";
import { Relayed, type ToolRun } from "./relayed";
import { hasOwnWork, prepareRepeat } from "./repeat";
import { runGuarded, type Running, type Shared } from "./run-guarded";
import { failureOf, Statements, type Cue, type Turn } from "./statements";
import type { Texts } from "./texts";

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
  /** What the history knows it by. */
  readonly key: string;
}

export interface RunOptions {
  /** The bare name of the tool's history table, which Lockstep writes itself. */
  readonly historyTable?: string;
  /** Renames that the user has accepted, where a migration drops one thing and makes another. */
  readonly renames: readonly Rename[];
  /** Present where the project's tool is to run the migrations. */
  readonly tool?: ToolRun;
  readonly texts: Texts;
}

export class Runner implements Shared {
  readonly statements: Statements;
  readonly putBack: PutBack;
  readonly news: News;
  readonly relayed: Relayed | undefined;
  /** What comparing has shelved, by name. It goes to the migration that makes a place for it. */
  private unowned: TableEntry[] = [];

  constructor(
    readonly engine: Engine,
    private readonly options: RunOptions,
  ) {
    this.statements = new Statements(engine);
    this.putBack = new PutBack(engine, options.renames, (work) => this.statements.ownWork(work));
    this.news = new News(engine.session);
    this.relayed = options.tool && new Relayed(engine, this.statements, options.tool, options.texts.project.root);
  }

  /** Call it once the base is reached. */
  async begin(all: readonly Pending[]): Promise<void> {
    for (const { stash } of all) await this.news.since(stash?.unjournaled?.seen ?? []);
    await this.readUnowned();
    this.statements.settings.touch();
  }

  /** Returns its journal. It has none if its changes to the old rows were made before, by the tool. */
  async run({ name, key, steps, mode, stash }: Pending): Promise<Event[] | undefined> {
    const { engine, statements, putBack } = this;
    const made = new Made();
    const written = effectsOf(steps.map(({ statement }) => statement)).flatMap((read, at) => {
      const step = steps[at];
      return step && !(read.effect && writesTable(read.effect, this.options.historyTable)) ? { ...read, step } : [];
    });
    const cues: AsyncIterable<Cue> | Cue[] = this.relayed && mode !== "data" ? this.relayed.cues(key) : written;
    async function* turns(): Running["turns"] {
      for await (const cue of cues) {
        if (isChosen(mode, cue)) yield { ...cue, made, migration: name, fitsRows: engine.fitsRows };
        else cue.relayed?.finish([], true);
      }
    }
    const running = { name, made, turns: turns(), digests: written.map(({ digest }) => digest), stash };
    const past = mode === "again" ? undefined : stash?.unjournaled;
    try {
      await statements.settings.reset();
      const events = await (past ? runGuarded(this, running, past) : this.runJournaled(running));
      await putBack.remove(stash?.removed ?? []);
      if (stash) await statements.ownWork(() => settleSequences(engine, stash, events));
      engine.report.done.push(...deedsOf(name, events));
      return past ? undefined : events;
    } catch (error) {
      throw failureOf(error, name);
    }
  }

  /** Undefined where PostgreSQL refuses one of the statements. Nothing is changed then. */
  async runDown(name: string, steps: readonly Step[], made: Made): Promise<Event[] | undefined> {
    const { engine, statements } = this;
    const { settings } = statements;
    const { done, warnings } = engine.report;
    const told = done.length;
    settings.touch();
    await settings.reset();
    const { result, refusal } = await settings.attempt(async () => {
      const events: Event[] = [];
      for (const step of steps)
        events.push(...(await this.take({ migration: `the down section of ${name}`, made, step, digest: "" })));
      await statements.end();
      return events;
    });
    await this.end();
    if (!refusal) return result;
    done.length = told;
    warnings.push(`The down section of ${name} failed (${refusal.message}), so its changes to rows stay.`);
    return undefined;
  }

  /** Gives the session back to the engine. */
  async end(): Promise<void> {
    this.statements.settings.touch();
    await this.statements.settings.reset();
    await this.engine.takeSettings();
  }

  /** Runs one statement, and has all that goes by name follow it. */
  async take(turn: Turn): Promise<Event[]> {
    this.engine.progress(`Running ${turn.migration}${turn.relayed ? "" : `, line ${turn.step.statement.line}`}`);
    const events = await this.statements.run(turn, (table) => this.putBack.isFresh(table));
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

  async answering(turn: Turn, work: () => Promise<Event[]>): Promise<Event[]> {
    const { relayed, isSpared = false } = turn;
    if (!relayed) return work();
    const { result = [], refusal } = await this.statements.labels.around("", () =>
      this.statements.settings.attempt(work),
    );
    // The tool may well expect it, and go on.
    if (refusal) await this.relayed?.forgetSettings().then(() => relayed.refuse(refusal));
    else relayed.finish(result, isSpared);
    return result;
  }

  lasting(events: readonly Event[]): Event[] {
    return events.filter((event) => !this.relayed?.undone.has(event));
  }

  /** Takes what waits by name for the tables and columns that a migration has made. */
  adopt(made: Made): TableEntry[] {
    const adopted = this.unowned.filter((entry) => made.has(...splitName(objectOf(entry))));
    this.unowned = this.unowned.filter((entry) => !adopted.includes(entry));
    return adopted;
  }

  /** So that no row that the migration adds takes the number of one that is to come back. */
  async keepNumbersFree({ stash }: Running, events: readonly Event[]): Promise<void> {
    if (!stash?.positions.length || !hasOwnWork(stash) || !events.some(({ kind }) => kind === "created")) return;
    await this.statements.settings.ours();
    for (const { name, ...position } of stash.positions) await moveOn(this.engine.session, name, position);
  }

  private async runJournaled(running: Running): Promise<Event[]> {
    const { engine, statements, putBack } = this;
    const { made, turns, stash } = running;
    const repeated = new Set(
      [...(stash?.repeats ?? []), ...(stash?.insertions ?? [])].map(({ statement }) => statement),
    );
    const all: Event[] = [];
    for await (const turn of turns) {
      const amend =
        stash && repeated.has(turn.digest)
          ? await statements.ownWork(() => prepareRepeat(engine, stash, turn.digest))
          : undefined;
      const own = await this.answering(turn, () => this.take({ ...turn, amend }));
      await this.keepNumbersFree(running, own);
      for (const event of own)
        if (event.kind === "inserted" && this.news.watches(event.tableOid))
          await statements.ownWork(() => this.news.inserted(event));
      all.push(...own);
    }
    const events = this.lasting(all);
    await statements.end();
    for (const entry of events.flatMap(destroyedBy)) {
      const moved = followed(entry, this.options.renames);
      if (objectOf(moved) !== objectOf(entry)) await putBack.place(moved);
    }
    if (made.all.length > 0) events.push(...(await statements.ownWork(() => resultsOf(engine, made))));
    await putBack.all([...(stash?.rows ?? []), ...(stash?.values ?? []), ...this.adopt(made)]);
    return events;
  }

  private async readUnowned(): Promise<void> {
    this.unowned = (await readEntries(this.engine.session)).flatMap((entry) => {
      const isPlain = entry.kind === "column" || (entry.kind === "rows" && entry.slots.length === 0);
      return isPlain && entry.state === "waiting" ? entry : [];
    });
  }
}

/** A return skips no numbers, and gives none twice, even where the migration sets a sequence back. */
async function settleSequences({ session }: Engine, stash: Stash, events: readonly Event[]): Promise<void> {
  const moves = events.flatMap((event) => (event.kind === "counted" ? event.moves : []));
  for (const { name, before } of moves) await moveOn(session, name, before);
  for (const { name, ...position } of hasOwnWork(stash) ? stash.positions : [])
    await moveBackTo(session, name, position);
}

function isChosen(mode: Pending["mode"], { effect, statement }: ReadStatement): boolean {
  const isData = effect !== undefined && !/^\s*create\s+(?!temp)/i.test(statement.text);
  return mode === "data" ? isData : mode !== "schema" || !isData || effect.kind === "conversion";
}

function deedsOf(migration: string, events: readonly Event[]): string[] {
  const counts = new Map<string, number>();
  const add = (verb: string, table: string, count: number): void => {
    const key = `${verb} ${table}`;
    if (count > 0) counts.set(key, (counts.get(key) ?? 0) + count);
  };
  for (const event of events) {
    if (event.kind === "updated")
      add("changed", event.table, Math.max(...event.columns.map(({ values }) => values?.rows ?? 0)));
    else if (event.kind === "inserted") add("added", event.table, event.rows.rows);
    else if (event.kind === "deleted") add("removed", event.table, event.rows.rows);
  }
  return [...counts].map(([key, count]) => {
    const [verb, table] = [key.slice(0, key.indexOf(" ")), key.slice(key.indexOf(" ") + 1)];
    return `${migration} ${verb} ${counted(count, "row")} in ${shortName(table)}.`;
  });
}
