import * as v from "valibot";
import { Delta } from "../migrate/delta";
import { Rename, Rows, Values } from "../migrate/journal/events";
import type { Session } from "../postgres/session";
import { findLabelled, StoredRecord, unlink } from "../shelf/records";

const Renames = v.array(Rename);

/** What restores brought: the keys of rows, and values with those that they replaced. */
export const Restored = v.array(v.union([Rows, Values]));
/** The comment on the large objects that hold those. */
export const RESTORED_LABEL = "lockstep:restored:1";

/** How to take back the last apply. What it shelved needs no record: that comes back once the schema has a place for it. */
const Shape = v.object({
  version: v.literal(1),
  appliedAt: v.string(),
  branch: v.nullable(v.string()),
  /** The branch that the database matched before. */
  previousBranch: v.nullable(v.string()),
  titles: v.array(v.string()),
  ...Delta.entries,
  /** In the order in which they were made. */
  renames: v.array(Renames),
  /** Those of the renames that were first accepted in this apply. */
  learned: Renames,
  migrations: v.optional(v.unknown()),
  restored: v.optional(Restored),
});

export type UndoRecord = v.InferOutput<typeof Shape>;
export const UNDO = new StoredRecord<UndoRecord>("undo", 1, Shape);

export async function forgetUndo(session: Session): Promise<void> {
  await UNDO.remove(session);
  for (const { oid } of await findLabelled(session, RESTORED_LABEL)) await unlink(session, oid);
}
