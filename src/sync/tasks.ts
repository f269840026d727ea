// A sync as data. Apply, undo, redo and restore differ only in how they make their list of tasks.
import type { ConvergeOptions } from "../engine/converge";
import type { Decisions, Transaction } from "../engine/transaction";
import type { SettingsTask } from "../migrate/database-settings/tasks";
import type { MigrationTask } from "../migrate/tasks";
import type { Actions } from "../plan/actions";
import type { Rename } from "../protocol/review";
import type { ObjectId } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import type { LoadSnapshot } from "../snapshot/load";
import type { SyncId } from "../store/sync-id";
import type { ReachModel } from "./reach-model";
import type { Restored, Reversal } from "./reversal";

/**
 * For example, and without the upkeep, leaving a branch with the migration `phone` for one with the migration `email` is: beginRebase, takeBack
 * (phone), reachBase, run (email), reachModel, restoreOwnWork, repairHistory, endRebase. Without migrations it is: converge.
 */
export type Task =
  | { readonly do: "converge"; readonly to: ObjectIndex; readonly options: ConvergeOptions }
  /** With `toward`, only those that lead to that schema are made, in whichever direction they do. */
  | { readonly do: "rename"; readonly renames: readonly Rename[]; readonly toward?: ObjectIndex }
  /** Comes before all that changes the schema. Each list is undone at once. */
  | { readonly do: "undoRenames"; readonly renames: readonly (readonly Rename[])[] }
  | { readonly do: "renameOnShelf"; readonly renames: readonly Rename[] }
  /** Keeps shelved data from coming back by itself to other rows than it left, and in the entries `leftOut`. */
  | { readonly do: "holdBack"; readonly target: ObjectIndex; readonly leftOut: readonly number[] }
  /** A restore may come with no change to the schema, so what it brings is noted for an undo. */
  | { readonly do: "noteRestores"; readonly objects: readonly string[]; readonly withWaitingRows: boolean }
  | { readonly do: "undoRestores"; readonly restored: Restored; readonly at: SyncId }
  /** Makes anew those that are short of column numbers, on the way to `target`. */
  | { readonly do: "renewTables"; readonly target: ObjectIndex; readonly leftAlone: ReadonlySet<ObjectId> }
  /** Says what the migrations are likely to change, so that less has to be read after them. */
  | { readonly do: "expect"; readonly actions: Actions }
  | LoadSnapshot
  /** What is to be done after a snapshot is loaded shows only then. Undefined for nothing. */
  | { readonly do: "syncOnward"; readonly plan: (transaction: Transaction) => Promise<Sync | undefined> }
  | ReachModel
  | MigrationTask
  | SettingsTask
  /** Only for what an earlier release has stored. */
  | { readonly do: "upgraded"; readonly work: (transaction: Transaction) => Promise<void> };

export interface Sync {
  readonly kind: "apply" | "undo" | "redo" | "restore";
  readonly tasks: readonly Task[];
  readonly decisions: Decisions;
  /** What is known to need a warning before any task has run. */
  readonly warnings: readonly string[];
  /** The part of the way back that the tasks do not show. */
  readonly about: Pick<Reversal, "titles" | "learned" | "forgotten" | "tracked" | "reverts">;
}
