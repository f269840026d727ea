// The way back from an operation. An undo is an operation with a way back of its own, and that is the redo.
import * as v from "valibot";
import { SettingsReversal } from "../migrate/database-settings/record";
import { Delta } from "../migrate/delta";
import { Rename, Rows, Values } from "../migrate/journal/events";
import { MigrationsReversal } from "../migrate/reversal";
import { SyncId } from "../store/sync-id";

const Renames = v.array(Rename);

/** What restores brought: the keys of rows, and values with those that they replaced. */
export const Restored = v.array(v.union([Rows, Values]));
export type Restored = v.InferOutput<typeof Restored>;

export const REVERSAL_VERSION = 2;

/** What the operation shelved needs no record: that comes back once the schema has a place for it. */
export const Reversal = v.object({
  version: v.literal(REVERSAL_VERSION),
  at: SyncId,
  /** The branch that the database matched before. */
  previousBranch: v.nullable(v.string()),
  /** Of its changes. An undo and a redo have those of the apply that they are about. */
  titles: v.array(v.string()),
  /** The id of the operation that it undid. */
  reverts: v.optional(v.string()),
  /** The schema before it. */
  schema: Delta,
  /** The renames that an undo began with, and the schema just after them. */
  firstRenames: v.optional(v.object({ renames: v.array(Renames), schema: Delta })),
  /** The other renames, in the order in which they were made. */
  renames: v.array(Renames),
  /** The renames that it added to those which the repository remembers, and those that it took out. */
  learned: Renames,
  forgotten: Renames,
  /** The ids of the tracked objects and grants that it may have removed. */
  tracked: v.array(v.string()),
  migrations: v.optional(MigrationsReversal),
  /** Absent where no migration was run or taken back, and in what earlier releases wrote. */
  settings: v.optional(SettingsReversal),
  /** For the restore of a snapshot: the id of the one that has all that it replaced. */
  snapshot: v.optional(v.string()),
  restored: Restored,
  /** The entries that it put back on the shelf, as their restore was undone. */
  shelvedAgain: v.array(v.number()),
});
export type Reversal = v.InferOutput<typeof Reversal>;
