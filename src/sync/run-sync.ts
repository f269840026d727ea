// Runs the tasks of a sync in one transaction, and appends it to the log as one operation.
import { converge } from "../engine/converge";
import type { Reading } from "../engine/live-schema";
import { Transaction } from "../engine/transaction";
import { renewWornTables } from "../engine/worn-tables";
import { DatabaseSettings } from "../migrate/database-settings/follow";
import { schemaDelta } from "../migrate/delta";
import { makeTable, repairHistory, removeAddedRows, restoreRemovedRows } from "../migrate/history/rows";
import { Rebase } from "../migrate/rebase";
import { resolveRenames, reversed } from "../plan/renames";
import type { Context } from "../project/database";
import type { Rename } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { relabelShelf } from "../shelf/relabel";
import { finishDiscard } from "../snapshot/discard";
import type { Header } from "../snapshot/format";
import { noteReset } from "../snapshot/reset";
import { appendOperation } from "./operations";
import { reachModel } from "./reach-model";
import { REVERSAL_VERSION, type Restored, type Reversal } from "./reversal";
import { shelfWarnings } from "./shelf-items";
import type { Sync, Task } from "./tasks";
import { unrestore, watchRestores } from "./unrestore";

/** What earlier tasks leave for later ones, and for the way back. */
interface Progress {
  readonly start: ObjectIndex;
  rebase?: Rebase;
  settings?: DatabaseSettings;
  afterFirstRenames?: { readonly renames: Rename[][]; readonly schema: ObjectIndex };
  restoredSince?: () => Promise<Restored>;
  shelvedAgain?: number[];
  keepReplaced?: () => Promise<Header>;
}

/** `reading` is the schema that the tasks were made for. Resolves once the transaction has committed. */
export async function runSync(context: Context, reading: Reading, sync: Sync): Promise<Transaction> {
  await finishDiscard(context);
  await noteReset(context);
  return Transaction.run(context, reading, async (transaction) => {
    const progress: Progress = { start: transaction.live };
    await performAll(sync, transaction, progress);
    await appendOperation(transaction, sync, await reversalOf(sync, transaction, progress));
    transaction.report.warnings.push(...(await shelfWarnings(context.session)));
    return transaction;
  });
}

async function performAll(sync: Sync, transaction: Transaction, progress: Progress): Promise<void> {
  transaction.decisions = sync.decisions;
  transaction.report.warnings.push(...sync.warnings);
  for (const task of sync.tasks) await perform(task, transaction, progress);
}

async function perform(task: Task, transaction: Transaction, progress: Progress): Promise<unknown> {
  const { session, live } = transaction;
  switch (task.do) {
    case "converge":
      return converge(transaction, task.to, task.options);
    case "rename":
      return transaction.rename(task.toward ? resolveRenames([], task.renames, live, task.toward) : task.renames);
    case "undoRenames":
      return (progress.afterFirstRenames = await undoRenames(transaction, task.renames));
    case "renameOnShelf":
      return relabelShelf(session, task.renames);
    case "holdBack":
      for (const entry of task.leftOut) transaction.skippedEntries.add(entry);
      return transaction.doubtReusedKeys(task.target);
    case "noteRestores":
      return (progress.restoredSince = await watchRestores(transaction, task));
    case "undoRestores":
      return (progress.shelvedAgain = await unrestore(transaction, task.restored, task.at));
    case "renewTables":
      return renewWornTables(transaction, task.target, task.leftAlone);
    case "expect":
      return transaction.expect(task.actions);
    case "loadSnapshot":
      return (progress.keepReplaced = await (await import("../snapshot/load")).loadSnapshot(transaction, task));
    case "syncOnward":
      return task.plan(transaction).then((onward) => onward && performAll(onward, transaction, progress));
    case "beginRebase":
      return (progress.rebase = await Rebase.begin(transaction, task));
    case "putBack":
      return rebaseOf(progress).putBack(task.entries);
    case "takeBack":
      return rebaseOf(progress).takeBack(task);
    case "reachBase":
      return rebaseOf(progress).reachBase(task);
    case "run":
      return rebaseOf(progress).run(task, progress.settings);
    case "reachModel":
      return rebaseOf(progress).withNewLabels(() => reachModel(transaction, task));
    case "restoreOwnWork":
      return rebaseOf(progress).restoreOwnWork();
    case "createHistory":
      return makeTable(session, task.history);
    case "repairHistory":
      return repairHistory(session, task.history, task.repair);
    case "removeHistoryRows":
      return removeAddedRows(session, task.change);
    case "restoreHistoryRows":
      return restoreRemovedRows(session, task.change);
    case "endRebase":
      return rebaseOf(progress).end(task);
    case "noteSettings":
      return (progress.settings = await DatabaseSettings.begin(transaction));
    case "takeBackSettings":
      return settingsOf(progress).takeBack(task);
    case "recordSettings":
      return settingsOf(progress).record(task);
    case "undoSettings":
      return settingsOf(progress).undo(task);
    case "upgraded":
      return task.work(transaction);
  }
}

function rebaseOf({ rebase }: Progress): Rebase {
  if (!rebase) throw new Error("A task about migrations came before its rebase had begun.");
  return rebase;
}

function settingsOf({ settings }: Progress): DatabaseSettings {
  if (!settings) throw new Error("A task about the database's settings came before they were noted.");
  return settings;
}

async function undoRenames(
  transaction: Transaction,
  lists: readonly (readonly Rename[])[],
): Promise<Progress["afterFirstRenames"]> {
  for (const renames of lists.toReversed()) await transaction.rename(reversed(renames));
  return { renames: transaction.renamed.splice(0), schema: transaction.live };
}

async function reversalOf(sync: Sync, transaction: Transaction, progress: Progress): Promise<Reversal> {
  const { live, origin, renamed } = transaction;
  const first = progress.afterFirstRenames;
  const replaced = await progress.keepReplaced?.();
  const whole = {
    version: REVERSAL_VERSION,
    ...sync.about,
    at: origin.shelvedAt,
    schema: schemaDelta(progress.start, live),
  } as const;
  if (replaced)
    return {
      ...whole,
      previousBranch: replaced.branch,
      snapshot: replaced.id,
      renames: [],
      restored: [],
      shelvedAgain: [],
    };
  return {
    ...whole,
    previousBranch: origin.branch,
    firstRenames: first && { renames: first.renames, schema: schemaDelta(first.schema, live) },
    renames: renamed,
    migrations: progress.rebase?.reversal,
    settings: progress.settings?.reversal,
    restored: (await progress.restoredSince?.()) ?? [],
    shelvedAgain: progress.shelvedAgain ?? [],
  };
}
