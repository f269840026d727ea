// After migrations have run or been taken back, comparing does whatever is left of the way to the model.
import { converge, actionsBetween, type ConvergeOptions } from "../engine/converge";
import type { Transaction } from "../engine/transaction";
import { dueEntries } from "../migrate/base";
import { reorderColumns } from "../migrate/reorder";
import type { Actions } from "../plan/actions";
import { changesOf } from "../plan/changes";
import { goalOf } from "../plan/goal";
import { resolveRenames } from "../plan/renames";
import type { Rename } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { adoptTables } from "../shelf/claims";
import { readEntries } from "../shelf/entry";

export interface ReachModel {
  readonly do: "reachModel";
  readonly to: ObjectIndex;
  readonly options: ConvergeOptions;
  /** Those that the user has accepted. Each is made in whichever direction leads to the model. */
  readonly renames: readonly Rename[];
  /** Absent where the model is the whole database. */
  readonly reviewed?: Reviewed;
}

interface Reviewed {
  /** The database as it was compared. */
  readonly live: ObjectIndex;
  /** The ids of the changes that drop something. */
  readonly drops: ReadonlySet<string>;
  /** What the migrations build in a scratch database. */
  readonly built: ObjectIndex;
  readonly keepsColumnOrder: boolean;
}

export async function reachModel(transaction: Transaction, task: ReachModel): Promise<void> {
  const { session } = transaction;
  const { to, options, reviewed } = task;
  await transaction.rename(resolveRenames([], task.renames, await transaction.refresh(), to));
  await adoptTables(session, transaction.live);
  // A migration may have taken back some of what was chosen.
  const chosen = options.restore?.size
    ? (await readEntries(session)).filter(({ oid }) => options.restore?.has(oid))
    : [];
  const restore = new Set([...chosen.map(({ oid }) => oid), ...(await dueEntries(transaction, to))]);
  const { live } = transaction;
  const gap = actionsBetween(session, live, goalOf(live, to, options.scope).objects);
  const skip = [...(options.skip ?? []), ...(reviewed ? unforeseen(gap, reviewed) : [])];
  if (gap.all.size + restore.size > 0) await converge(transaction, to, { ...options, restore, skip });
  if (reviewed?.keepsColumnOrder) await reorderColumns(transaction, reviewed.live, to);
}

/**
 * On real rows, and with the roles that it makes, a migration may do more than it did in the scratch database. No review
 * has offered to undo that, so it stays.
 */
function unforeseen(gap: Actions, reviewed: Reviewed): string[] {
  const changes = changesOf(gap);
  const isUnforeseen = ({ id, action, object }: (typeof changes)[number]): boolean =>
    reviewed.built.has(id)
      ? action === "alter" && object.kind === "policy"
      : action === "drop" && !reviewed.drops.has(id) && !reviewed.live.has(id);
  return changes.filter(isUnforeseen).map(({ id }) => id);
}
