// Has the tool's migrations run on the snapshots that were found for them.
import { isOfTheCopy } from "../engine/of-the-copy";
import { reasonOf, UserError } from "../errors";
import type { MigrationPlan } from "../migrate/plan";
import { withProgramOf } from "../migrate/recall";
import type { Recall, Replay } from "../migrate/take-back/replayed";
import type { Coming } from "../migrate/tasks";
import type { MigrationFacts } from "../model/migrations/facts";
import { readsRows } from "../model/migrations/recorded";
import type { BuildRequest } from "../model/model";
import type { Context } from "../project/database";
import { ConsentNeeded } from "../project/guard";
import type { Snapshot } from "../snapshot/format";
import { Snapshots } from "../snapshot/list";
import { replay, type Replayed, type Replaying } from "../snapshot/replay";
import { wantedSchemaOf } from "../snapshot/schema";
import { runSince, type WithText } from "./recall";

export interface Replays {
  /** By the migration's name. */
  readonly replays: ReadonlyMap<string, Replay>;
  readonly warnings: readonly string[];
}

interface Work {
  readonly context: Context;
  readonly plan: MigrationPlan;
  readonly request: BuildRequest;
  readonly snapshots: Snapshots;
}

/** Where a run fails, its migrations are taken back as if there were no snapshot. */
export async function replaysOf(context: Context, plan: MigrationPlan, request: BuildRequest): Promise<Replays> {
  const snapshots = new Snapshots(context.project);
  const work = { context, plan, request, snapshots };
  const replays = new Map<string, Replay>();
  const warnings: string[] = [];
  for (const header of snapshots.ofDatabase()) {
    const own = new Map([...plan.recalls].filter(([, { snapshot }]) => snapshot === header.id));
    while (own.size > 0) {
      context.run.onProgress?.(`Running ${[...own.keys()].join(", ")} on a snapshot`);
      let chain: WithText[] = [];
      try {
        const snapshot = snapshots.open(header);
        const since = await runSince(snapshot, plan);
        chain = since.slice(0, since.findLastIndex(({ applied }) => own.has(applied.name)) + 1);
        const all = await replayChain(work, snapshot, chain, own);
        for (const [at, { applied }] of chain.entries()) {
          const recall = own.get(applied.name);
          if (recall && all[at]) replays.set(applied.name, { ...recall, ...all[at] });
        }
        own.clear();
      } catch (error) {
        // Without the approval the old values would be given up, where one more answer saves them.
        if (error instanceof ConsentNeeded || !isOfTheCopy(error) || context.run.signal?.aborted) throw error;
        // Those before the first program that reads rows need no tool, and get another try.
        const spared = chain.slice(0, Math.max(0, chain.findIndex(needsTool))).map(({ applied }) => applied.name);
        const failed = [...own.keys()].filter((name) => !spared.includes(name));
        for (const name of failed) own.delete(name);
        warnings.push(
          `The snapshot ${header.id} is of no use for taking back ${failed.join(", ")}: ${reasonOf(error)}.`,
        );
      }
    }
  }
  return { replays, warnings };
}

const needsTool = ({ text }: WithText): boolean => readsRows(text.up);

async function replayChain(
  work: Work,
  snapshot: Snapshot,
  chain: readonly WithText[],
  recalls: ReadonlyMap<string, Recall>,
): Promise<Replayed[]> {
  const { context, plan, request, snapshots } = work;
  const migrations: Coming[] = [];
  for (const { applied, text } of chain) {
    const { name, row } = applied;
    const steps = await plan.texts.stepsOf(text);
    migrations.push({ name, row, key: plan.keyOf(applied), journal: "", mode: "written", text, steps });
  }
  const later = new Map<string, Snapshot>();
  for (const header of snapshots.ofDatabase())
    for (const [name, recall] of recalls)
      if (recall.gap && recall.later === header.id) later.set(name, snapshots.open(header));
  const [history] = plan.histories;
  const historyTable = history?.expected.table.name;
  const replaying = {
    snapshot,
    schema: (await wantedSchemaOf(snapshot, request)).objects,
    migrations,
    words: new Set(chain.flatMap(({ applied }) => applied.summary?.words ?? [])),
    historyTable,
    bookkeeping: historyTable ? [historyTable, `${historyTable}_lock`, ...(history?.format.companions ?? [])] : [],
    arePrograms: plan.sources.program !== undefined,
    unsure: new Set([...recalls].flatMap(([name, { gap }]) => (gap ? name : []))),
    later,
  };
  return chain.some(needsTool) ? replayWithTool(work, replaying, chain) : replay(context, replaying);
}

/** The tool runs what its history lacks, so it takes a commit in which the chain comes next after the snapshot's migrations. */
async function replayWithTool(
  { context, plan, request }: Work,
  replaying: Replaying,
  chain: readonly WithText[],
): Promise<Replayed[]> {
  const [history] = plan.histories;
  const file = chain.at(-1)?.text.file;
  if (!history || file === undefined) throw new Error("A program that reads rows has no history.");
  const before = new Set(replaying.snapshot.contents.ran?.applied.map(({ name }) => name));
  function fits(migrations: readonly MigrationFacts[]): boolean {
    const pending = migrations.filter(({ name }) => !before.has(name));
    return chain.every(({ applied }, at) => pending[at]?.digest === applied.summary?.digest);
  }
  const files = new Map(replaying.migrations.map(({ key, text }) => [key, text.file]));
  const run = { table: history.expected.table, files, isWhole: false, isFromDump: false };
  const all = await withProgramOf(request, { file, fits }, (program) =>
    replay(context, { ...replaying, tool: { ...run, program } }),
  );
  if (!all) throw new UserError("cannot-apply", "git has no commit with the programs as they ran");
  return all;
}
