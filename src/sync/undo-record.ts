import * as v from "valibot";
import { Delta } from "../migrate/delta";
import { Rename } from "../migrate/journal/events";
import { StoredRecord } from "../shelf/records";

const Renames = v.array(Rename);

/**
 * How to take back the last apply. Its data needs no record: the shelf gives back what was shelved once the schema has
 * a place for it.
 */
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
});

export type UndoRecord = v.InferOutput<typeof Shape>;
export const UNDO = new StoredRecord<UndoRecord>("undo", 1, Shape);
