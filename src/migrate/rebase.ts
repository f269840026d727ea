// A rebase for the database: take back, reach the base, run, put own work back, and compare with the model.
import { randomUUID } from "node:crypto";
import type { Rename } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { objectOf, readEntries, type TableEntry } from "../shelf/entry";
import { unlink } from "../shelf/records";
import type { AppliedMigration } from "./applied";
import type { Engine } from "./engine";
import { withTableReader } from "./journal/tables";
import { openNotes } from "./journal/watch";
import { stashFor, type Identity } from "./kept";
import { keepLeftAlone } from "./left-alone";
import { emptyStash, type Journals, type Stash, type Text } from "./record";
import type { ToolRun } from "./relayed";
import { Runner, type Pending } from "./run";
import { takeBack } from "./take-back";
import { noteSeenRows, takeBackUnjournaled } from "./take-back-unjournaled";
import type { Texts } from "./texts";
import { takeBackPatches } from "./version-1/take-back";

export interface Leaving extends AppliedMigration {
  readonly key: string;
}

export interface Coming extends Identity {
  readonly text: Text;
  readonly mode: Pending["mode"];
  /** The name of the migration whose place it takes. */
  readonly predecessor?: string;
}

export interface Order {
  /** Newest first. */
  readonly takeBack: readonly Leaving[];
  /** Absent where the schema is to stay as it is. */
  readonly base?: ObjectIndex;
  readonly run: readonly Coming[];
  /** Own work that waits for migrations which the tool has run again. */
  readonly returning: readonly TableEntry[];
  readonly journals: Journals;
  readonly texts: Texts;
  readonly home: string;
  readonly historyTable?: string;
  readonly renames: readonly Rename[];
  /** The ids of the objects that no model speaks for, or that the user has chosen to leave. */
  readonly leftAlone: ReadonlySet<string>;
  /** Present where the project's tool is to run the migrations. */
  readonly tool?: ToolRun;
  /** Runs once the base is reached. */
  beforeRun?(): Promise<void>;
  reachModel(): Promise<void>;
}

export interface Rebased {
  readonly journals: Journals;
  /** The schema between taking back and running. */
  readonly base: ObjectIndex;
  /** For each migration that ran, the id of its journal if it has one. */
  readonly journalIds: readonly (string | undefined)[];
}

export function rebase(engine: Engine, order: Order): Promise<Rebased> {
  return withTableReader(engine.session, () => inOrder(engine, order));
}

async function inOrder(engine: Engine, order: Order): Promise<Rebased> {
  const { session } = engine;
  await openNotes(session);
  const start = await engine.read();
  const runner = new Runner(engine, order);
  const journals = { ...order.journals.journals };
  let stashes = [...order.journals.stashes];
  await runner.putBack.all(order.returning);
  await runner.end();

  const fresh = await takeBackAll(engine, order, runner, order.base ?? start);
  if (order.base) {
    engine.progress("Reaching the base");
    await engine.converge(order.base);
    await keepLeftAlone(engine, start, order.leftAlone);
    await noteSeenRows(engine, fresh);
  }
  for (const { stash } of fresh) stashes = await withStash(engine, stashes, stash);
  const base = await engine.read();

  const pending: Pending[] = [];
  for (const coming of order.run) {
    const stash = coming.mode === "data" ? undefined : stashFor(stashes, coming, coming.predecessor);
    stashes = stashes.filter((other) => other !== stash);
    pending.push({
      name: coming.name,
      key: coming.key,
      mode: coming.mode,
      steps: await order.texts.stepsOf(coming.text),
      stash,
    });
  }
  if (order.base) await runner.statements.columnOrder.learn(base, order.base);
  await order.beforeRun?.();
  await runner.begin(pending);
  const { xid } = await session.row<{ xid: string }>("SELECT pg_current_xact_id()::xid::text AS xid");
  const journalIds: (string | undefined)[] = [];
  try {
    for (const each of pending) {
      const [events, id] = [await runner.run(each), randomUUID()];
      if (events) journals[id] = { xid, events };
      journalIds.push(events && id);
    }
    await runner.relayed?.end();
  } finally {
    runner.relayed?.stop();
  }
  await runner.end();

  await runner.statements.labels.around("", order.reachModel);
  await runner.end();
  await restoreTheRest(engine, runner, new Set(pending.map(({ stash }) => stash?.at)));
  await runner.end();
  return { journals: { ...order.journals, journals, stashes }, base, journalIds };
}

async function takeBackAll(
  engine: Engine,
  order: Order,
  runner: Runner,
  base: ObjectIndex,
): Promise<(Leaving & { stash: Stash })[]> {
  const { journals } = order.journals;
  const fresh: (Leaving & { stash: Stash })[] = [];
  // Version 1 stored each schema as a difference from the end of its sync, so its patches go back together.
  const patches = order.takeBack.toReversed().flatMap(({ journal = "" }) => journals[journal]?.patches ?? []);
  for (const leaving of order.takeBack) {
    const { name, key, outline, isStandIn = false, isRolledBack = false } = leaving;
    engine.progress(`Taking back ${name}`);
    const journal = journals[leaving.journal ?? ""];
    const stash = emptyStash(name, key, outline?.digest || undefined, engine.origin.shelvedAt);
    if (journal?.patches) await takeBackPatches(engine, isRolledBack ? [] : patches.splice(0));
    else if (journal) await takeBack(engine, { ...journal, isRolledBack }, stash);
    else {
      const written = { outline, isStandIn, down: await order.texts.downOf(leaving.text) };
      const runDown = runner.runDown.bind(runner, name);
      await takeBackUnjournaled(engine, written, { base, home: order.home, runDown }, stash);
    }
    fresh.push({ ...leaving, stash });
  }
  return fresh;
}

/** A migration has one stash. An older one is there if the tool ran it again, and its own work was not put back. */
async function withStash({ session }: Engine, stashes: readonly Stash[], stash: Stash): Promise<Stash[]> {
  const older = stashes.find((other) => other.name === stash.name && other.digest === stash.digest);
  const blank = stash.values.filter(
    (entry) => entry.present === 0 && older?.values.some((other) => objectOf(other) === objectOf(entry)),
  );
  for (const { oid } of blank) await unlink(session, oid);
  const merged = <T extends TableEntry>(own: readonly T[], others: readonly T[] = []): T[] => [
    ...own,
    ...others.filter((other) => !own.some((entry) => objectOf(entry) === objectOf(other))),
  ];
  const values = merged(
    stash.values.filter((entry) => !blank.includes(entry)),
    older?.values,
  );
  return [{ ...stash, values, rows: merged(stash.rows, older?.rows) }, ...stashes.filter((other) => other !== older)];
}

/** Rows that the base had no place for come back last, and then the values that have waited for those. */
async function restoreTheRest(
  engine: Engine,
  { putBack, statements }: Runner,
  syncs: ReadonlySet<string | undefined>,
): Promise<void> {
  const restore = async (oids: readonly number[]): Promise<void> => {
    if (oids.length === 0) return;
    await statements.labels.makeUsable();
    await engine.takeSettings();
    await engine.converge(await engine.read(), { restore: new Set(oids), isWhole: true });
  };
  const setAside = (await readEntries(engine.session)).filter(
    (entry) => entry.kind === "rows" && entry.state === "waiting" && syncs.has(entry.shelvedAt),
  );
  await restore([...setAside.map(({ oid }) => oid), ...(await putBack.releaseRows())]);
  await restore(await putBack.releaseValues());
}
