// Turns the part of a to-do list that the user has chosen into tasks. What they need is built here, before the transaction.
import { randomUUID } from "node:crypto";
import { UserError } from "../errors";
import type { DataStatement, MigrationFacts } from "../model/migrations/facts";
import { mentions } from "../model/migrations/words";
import type { ObjectIndex } from "../schema/object-index";
import type { TableEntry } from "../shelf/entry";
import { notedOfApplied, type AppliedMigration } from "./applied";
import type { AwayCheck } from "./away";
import type { Route } from "./base";
import { repairOf, takeBackId } from "./changes";
import type { History } from "./history/read";
import { historyId, migrationId, rerunId } from "./ids";
import type { MigrationPlan } from "./plan";
import type { Journals, Noted, RunMode } from "./record";
import type { ToolRun } from "./relayed";
import { returningOf } from "./returning";
import { absorbedParts, partsOf } from "./squashed";
import type { Replay } from "./take-back/replayed";
import type { BeginRebase, Coming, EndRebase, Leaving, MigrationRecord, MigrationTask, Writer } from "./tasks";
import { notedAfterRepair, recordedAgainIn } from "./unrun/ran-before";
import { lossesOnTakeBack, notRun, unknownWarnings, unreadWarnings } from "./warnings";

export interface Choice {
  /** The ids of the changes to make. */
  readonly selected: ReadonlySet<string>;
  /** The ids of the shelf's entries that can come back. */
  readonly returnable: ReadonlySet<number>;
  readonly route: Route;
  readonly leftAlone: ReadonlySet<string>;
  /** By the migration's name. */
  readonly replays?: ReadonlyMap<string, Replay>;
}

export interface MigrationTasks {
  readonly toBase: readonly MigrationTask[];
  readonly running: readonly MigrationTask[];
  /** What the schema is to be after those. Absent where no migration is run or taken back. */
  readonly target?: ObjectIndex;
  /** The history and the record are written last. */
  readonly ending: readonly MigrationTask[];
  readonly warnings: readonly string[];
}

/** The part of the to-do list that the user has chosen. */
interface Part {
  readonly plan: MigrationPlan;
  readonly selected: ReadonlySet<string>;
  readonly leaving: readonly AppliedMigration[];
  readonly run: readonly MigrationFacts[];
  /** Those whose data statements alone are to run. */
  readonly reruns: readonly MigrationFacts[];
  readonly staying: readonly MigrationFacts[];
}

export async function migrationTasks(plan: MigrationPlan, choice: Choice): Promise<MigrationTasks> {
  const { todo } = plan;
  const { selected, route, leftAlone } = choice;
  const part: Part = {
    plan,
    selected,
    leaving: todo.takeBack.filter((each) => selected.has(takeBackId(each, plan))),
    run: todo.run.filter(({ name }) => selected.has(migrationId(name))),
    reruns: todo.doubted.filter(({ name }) => selected.has(rerunId(name))),
    staying: [...todo.keep.keys(), ...todo.found],
  };
  const base = movesMigrations(part) ? await plan.partOf(part.staying) : undefined;
  const target = movesMigrations(part) ? await targetOf(part) : undefined;
  const returning = (await returningOf(plan, choice.returnable)).flatMap(({ id, entry }) =>
    selected.has(id) ? entry : [],
  );
  const journals = withTexts(await plan.kept.journals(), plan, returning);
  const leaving = await leavingOf(part, journals, choice.replays);
  const coming = await comingOf(part);
  const end = endOf(part, coming);
  const repaired = plan.histories.filter((history) => isRepaired(history, part));

  const toBase: MigrationTask[] = [beginningOf(part, journals, end)];
  if (returning.length > 0) toBase.push({ do: "putBack", entries: returning });
  const writers = plan.applied.flatMap(({ summary }) => (summary?.data.length ? summary.digest : []));
  if (leaving.length > 0) toBase.push({ do: "takeBack", migrations: leaving, base, route, writers });
  if (base) toBase.push({ do: "reachBase", base, route, leftAlone });
  return {
    toBase,
    running: coming.length > 0 ? runningOf(part, coming) : [],
    target,
    ending: [...repaired.map((history) => repairTask(history, part)), end],
    warnings: warningsOf(part, repaired),
  };
}

const movesMigrations = ({ leaving, run }: Part): boolean => leaving.length + run.length > 0;

const isRepaired = ({ table }: History, part: Part): boolean =>
  part.selected.has(historyId(table)) || movesMigrations(part);

/** Whether the history is to say what the record says. It does not while the user leaves its repair out. */
function isSettled(part: Part): boolean {
  const wrong = part.plan.histories.filter((history) => repairOf(history, part.plan).length > 0);
  return wrong.length === 0 || wrong.some((history) => isRepaired(history, part));
}

async function targetOf({ plan, staying, run }: Part): Promise<ObjectIndex> {
  const target = run.length === plan.todo.run.length ? plan.target : await plan.partOf([...staying, ...run]);
  if (target) return target;
  const message = "These migrations can only be run all together, as their SQL is not known before they run.";
  throw new UserError("usage", message, { cure: "Choose all of them." });
}

async function leavingOf(part: Part, journals: Journals, replays?: Choice["replays"]): Promise<Leaving[]> {
  const { plan, leaving, run } = part;
  const all: Leaving[] = [];
  for (const each of leaving) {
    const text = each.text ?? journals.texts[each.summary?.digest ?? ""];
    const isIgnored = plan.isIgnored(each.name);
    const down = isIgnored || journals.journals[each.journal ?? ""] ? undefined : await plan.texts.downOf(text);
    const isRunAgain = ({ digest }: DataStatement): boolean =>
      run.some(({ data }) => data.some((statement) => statement.digest === digest));
    const isReplaced = [...plan.todo.succeeds.values()].includes(each) || each.summary?.data.some(isRunAgain);
    const parts = isIgnored ? undefined : await partsOf(each, plan);
    const ranAs = parts && (await leavingOf({ ...part, leaving: parts }, journals));
    const losses = parts ? [] : await lossesOnTakeBack(each, plan);
    const replay = replays?.get(each.name);
    all.push({ ...each, key: plan.keyOf(each), text, down, isIgnored, isReplaced, ranAs, replay, losses });
  }
  return all;
}

async function comingOf({ plan, selected, run, reruns }: Part): Promise<Coming[]> {
  function modeOf(migration: MigrationFacts): RunMode {
    if (reruns.includes(migration)) return "data";
    if (plan.isIgnored(migration.name)) return "schema";
    return selected.has(rerunId(migration.name)) ? "again" : "written";
  }
  const all: Coming[] = [];
  for (const migration of [...reruns, ...run]) {
    const text = plan.texts.ofBranch(migration);
    all.push({
      ...notedOfBranch(migration),
      key: plan.keyOf(migration),
      journal: randomUUID(),
      mode: modeOf(migration),
      text,
      steps: await plan.texts.stepsOf(text),
      predecessor: plan.todo.succeeds.get(migration)?.name,
    });
  }
  return all;
}

function runningOf(part: Part, migrations: readonly Coming[]): MigrationTask[] {
  const [history] = part.plan.histories;
  const historyTable = history?.expected.table.name;
  const tool = history && toolRunOf(part, history);
  const run = { do: "run", migrations, texts: part.plan.texts, historyTable, tool, writers: writersOf(part) } as const;
  // The tool decides by its history what to run.
  if (tool) return [...part.plan.histories.map((each) => repairTask(each, { ...part, run: [] })), run];
  if (!history || historyTable === undefined) return [run];
  const user = part.run.find(({ words }) => mentions(new Set(words), historyTable));
  const needsTable =
    user && !user.effects.some(({ does, objectName }) => does === "create" && objectName.endsWith(historyTable));
  return needsTable ? [{ do: "createHistory", history }, run] : [run];
}

function writersOf({ plan, staying, run }: Part): Writer[] {
  return [...staying, ...run].flatMap((migration) => {
    const { name, digest, data, words } = migration;
    return data.length > 0 ? { name, digest, data, words, journal: plan.todo.keep.get(migration)?.journal } : [];
  });
}

function toolRunOf({ plan, run, staying }: Part, history: History): ToolRun | undefined {
  const { program, facts } = plan.sources;
  if (!program || run.length === 0) return undefined;
  return {
    program,
    table: history.expected.table,
    isWhole: run.length === plan.todo.run.length,
    files: new Map(run.map((each) => [plan.keyOf(each), each.file])),
    isFromDump: facts?.isFromDump === true && staying.length === 0,
  };
}

function repairTask(history: History, { plan, leaving, run, staying }: Part): MigrationTask {
  const names = [...[...staying, ...run].map(({ name }) => name), ...plan.returningPrograms];
  const present = new Set(plan.sources.facts ? names : history.standings.keys());
  const withdrawn = new Set(
    plan.todo.run.flatMap(({ name }) => ((leaving.length > 0 || plan.isEmptied) && !present.has(name) ? name : [])),
  );
  return { do: "repairHistory", history, repair: { present, withdrawn, removesStale: true } };
}

const notedOfBranch = ({ name, row, digest }: MigrationFacts): Noted => ({ name, row, digest });

function beginningOf(part: Part, journals: Journals, end: EndRebase): BeginRebase {
  const { plan } = part;
  const { sources, kept, histories, home } = plan;
  const applied = sources.facts
    ? [...plan.applied.flatMap((each) => (each.isRolledBack ? [] : notedOfApplied(each))), ...plan.away]
    : kept.noted;
  return {
    do: "beginRebase",
    tool: sources.facts?.tool ?? (end.record && histories[0]?.expected.tool) ?? "",
    home,
    record: { applied, ahead: kept.ahead },
    journals,
    tables: histories.map(({ table }) => table),
    compared: histories,
    recordedAgain: histories.flatMap((history) =>
      isRepaired(history, part) ? recordedAgainIn(history, kept.noted, plan.recordedAgain) : [],
    ),
  };
}

function endOf(part: Part, coming: readonly Coming[]): EndRebase {
  const { plan } = part;
  if (plan.sources.facts) {
    const away = awayCheckOf(part);
    const unread = away?.unread.flatMap((each) => (plan.away.includes(each) ? [] : each.name));
    return { do: "endRebase", record: recordAfter(part, coming), away, unread };
  }
  const repaired = plan.histories.filter((history) => isRepaired(history, part));
  const applied = notedAfterRepair(repaired, plan.kept.noted);
  const unread = applied?.flatMap((each) => (plan.kept.noted.includes(each) ? [] : each.name));
  return { do: "endRebase", record: applied && { applied, ahead: plan.kept.ahead }, unread };
}

function recordAfter(part: Part, coming: readonly Coming[]): MigrationRecord {
  const { plan, leaving } = part;
  const { todo, kept } = plan;
  const ahead = [...new Set([...plan.ahead, ...(movesMigrations(part) ? [] : kept.ahead)])];
  if (!isSettled(part)) return { applied: plan.applied.map(notedOfApplied), ahead };
  const applied = [
    ...[...todo.keep].map(([migration, { journal, parts }]) => ({ ...notedOfBranch(migration), journal, parts })),
    ...todo.found.map((migration) => ({ ...notedOfBranch(migration), parts: absorbedParts(plan) })),
    ...todo.takeBack.toReversed().flatMap((each) => (leaving.includes(each) ? [] : notedOfApplied(each))),
    ...coming.filter(({ mode }) => mode !== "data"),
  ];
  return { applied, ahead };
}

function awayCheckOf({ plan, leaving, run }: Part): AwayCheck | undefined {
  const [history] = plan.histories;
  const leavingUnread = leaving.flatMap(({ name, row, summary, journal }) => (summary || journal ? [] : { name, row }));
  const unread = [...plan.away, ...leavingUnread];
  if (!history || !plan.sources.tool?.programs || unread.length === 0) return undefined;
  return { history: history.expected, unread, summaries: [...leaving.flatMap(({ summary }) => summary ?? []), ...run] };
}

function warningsOf(part: Part, repaired: readonly History[]): string[] {
  const { plan, leaving, reruns } = part;
  const doubted = plan.todo.doubted.filter((each) => !reruns.includes(each) && !plan.isIgnored(each.name));
  return [
    ...unknownWarnings(leaving),
    ...repaired.flatMap((history) => unreadWarnings(history, plan)),
    ...(isSettled(part) ? doubted.map(notRun) : []),
  ];
}

/** With the text of every migration that is known now, and without the stashes that have been dealt with. */
function withTexts(
  journals: Journals,
  { sources, texts, applied, todo }: MigrationPlan,
  returning: readonly TableEntry[],
): Journals {
  const all = { ...journals.texts };
  for (const { summary, text } of applied) if (summary?.digest && text) all[summary.digest] = text;
  // A down section may have been edited since, which changes no digest.
  const isNew = (migration: MigrationFacts): boolean =>
    !all[migration.digest] || !todo.keep.has(migration) || migration === sources.facts?.migrations.at(-1);
  for (const migration of sources.facts?.migrations.filter(isNew) ?? [])
    all[migration.digest] = texts.ofBranch(migration);
  const waits = ({ oid }: TableEntry): boolean => !returning.some((entry) => entry.oid === oid);
  const stashes = journals.stashes
    .map((stash) => ({ ...stash, values: stash.values.filter(waits), rows: stash.rows.filter(waits) }))
    .filter(
      ({ digest, values, rows }) =>
        values.length + rows.length > 0 || ![...todo.keep.keys()].some((each) => each.digest === digest),
    );
  return { ...journals, texts: all, stashes };
}
