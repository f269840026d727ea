// Runs a migration that the project's tool has run before, and that was taken back without a journal.
import type { Effect } from "../model/migrations/facts";
import { objectOf, saveEntry, type TableEntry } from "../shelf/entry";
import { unlink } from "../shelf/records";
import type { Engine } from "./engine";
import { Guard } from "./guard";
import { destroyedBy, type Event } from "./journal/events";
import { splitName, type Made } from "./journal/made";
import type { News } from "./news";
import type { PutBack } from "./put-back";
import type { Stash, Unjournaled } from "./record";
import type { Cue, Statements, Turn } from "./statements";

/** One migration under way. */
export interface Running {
  readonly name: string;
  readonly made: Made;
  readonly turns: AsyncIterable<Turn & Cue>;
  /** Those of its statements, as far as they are known beforehand. */
  readonly digests: readonly string[];
  readonly stash?: Stash;
}

/** What all the migrations of one rebase share. */
export interface Shared {
  readonly engine: Engine;
  readonly statements: Statements;
  readonly putBack: PutBack;
  readonly news: News;
  take(turn: Turn): Promise<Event[]>;
  /** Does `work`, and answers the tool if that has sent the statement. */
  answering(turn: Turn, work: () => Promise<Event[]>): Promise<Event[]>;
  /** Without those that the tool has rolled back. */
  lasting(events: readonly Event[]): Event[];
  adopt(made: Made): TableEntry[];
  keepNumbersFree(running: Running, events: readonly Event[]): Promise<void>;
}

export async function runGuarded(shared: Shared, running: Running, past: Unjournaled): Promise<Event[]> {
  const { engine, statements, putBack, news } = shared;
  const { name, made, turns, digests, stash } = running;
  const entries: TableEntry[] = [...(stash?.rows ?? []), ...(stash?.values ?? [])];
  const guard = new Guard(engine, past, { made, news, putBack, entries });
  const all: Event[] = [];
  let isSpared = false;
  await guard.begin();
  for await (const turn of turns) {
    const effect = turn.effect?.kind === "rows" || turn.effect?.kind === "program" ? turn.effect : undefined;
    const hasRun = effect && !turn.isNew && (turn.relayed ? past.statements?.length !== 0 : guard.hasRun(turn.digest));
    const isReplacement = effect && !hasRun && !turn.relayed && guard.replacesOne(effect, digests);
    isSpared ||= Boolean(hasRun || isReplacement);
    if (isReplacement) continue;
    const spared = { ...turn, isSpared: hasRun };
    const own = await shared.answering(spared, () =>
      hasRun ? takeGuarded(shared, guard, spared, effect) : shared.take({ ...turn, fitsRows: true }),
    );
    all.push(...own);
    entries.push(...shared.adopt(made));
    await shared.keepNumbersFree(running, own);
    if (own.length > 0 && entries.length > 0) await statements.settings.ours().then(() => guard.after(own));
  }
  const events = shared.lasting(all);
  await statements.end();
  await statements.settings.ours();
  await putBack.all(await guard.finish());
  if (isSpared && past.undone.length === 0)
    engine.report.warnings.push(
      `The data statements of ${name} have run on these rows before, and were not run again on them.`,
    );

  // With no journal to wait for, what the migration dropped comes back by its name.
  for (const entry of events.flatMap(destroyedBy))
    if (!made.has(...splitName(objectOf(entry))))
      await saveEntry(engine.session, { ...entry, owner: undefined, state: "waiting" });
  for (const event of news.isEmpty ? events : [])
    if (event.kind === "retyped" && event.values) await unlink(engine.session, event.values.oid);
  return events;
}

async function takeGuarded(shared: Shared, guard: Guard, turn: Turn, effect: Effect): Promise<Event[]> {
  const { session, report } = shared.engine;
  const { settings, labels } = shared.statements;
  const { statement } = turn.step;
  await settings.follow(turn.step.settings, ({ text }) => session.run(text));
  await settings.theirs();
  const triggers = await guard.triggersFor(statement, effect, settings.ofFunctions);
  if (!triggers) return [];
  const { result, refusal } = await labels.around("", () =>
    settings.attempt(async () => {
      await settings.ours();
      await session.run(triggers.set);
      const events = await shared.take({ ...turn, fitsRows: false });
      await settings.ours();
      await session.run(triggers.remove);
      return events;
    }),
  );
  if (!refusal) return result;
  if (turn.relayed) throw refusal;
  if (effect.kind === "program" && /\b(create|alter|drop)\b/i.test(statement.text))
    return shared.take({ ...turn, isRefused: refusal });
  if (!shared.news.isEmpty)
    report.warnings.push(
      `Line ${statement.line} of ${turn.migration} could not be run on the rows that are new: ${refusal.message}.`,
    );
  return [];
}
