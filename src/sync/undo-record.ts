import * as v from "valibot";
import { differencesBetween } from "../plan/differences";
import type { ObjectIndex } from "../schema/object-index";
import { isKindName, type SchemaObject } from "../schema/schema";
import { StoredRecord } from "../shelf/records";

const Identified = v.object({
  kind: v.pipe(v.string(), v.check(isKindName)),
  id: v.string(),
  name: v.string(),
  dependsOn: v.array(v.string()),
});
const Renames = v.array(v.object({ kind: v.picklist(["table", "column", "label"]), from: v.string(), to: v.string() }));

/**
 * How to take back the last apply. Its data needs no record: the shelf gives back what was shelved once the schema has
 * a place for it. This holds objects as the kinds define them, so a change to a kind's attributes is a new version.
 */
const Shape = v.object({
  version: v.literal(1),
  appliedAt: v.string(),
  branch: v.nullable(v.string()),
  /** The branch that the database matched before. */
  previousBranch: v.nullable(v.string()),
  titles: v.array(v.string()),
  /** The objects that the apply altered or dropped, as they were. */
  before: v.array(v.custom<SchemaObject>((object) => v.is(Identified, object))),
  created: v.array(v.string()),
  /** In the order in which they were made. */
  renames: v.array(Renames),
  /** Those of the renames that were first accepted in this apply. */
  learned: Renames,
  migrations: v.optional(v.unknown()),
});

export type UndoRecord = v.InferOutput<typeof Shape>;
export const UNDO = new StoredRecord<UndoRecord>("undo", 1, Shape);

export function schemaDelta(before: ObjectIndex, after: ObjectIndex): Pick<UndoRecord, "before" | "created"> {
  const differences = differencesBetween(before, after);
  const usesOthers = ({ id, dependsOn }: SchemaObject): boolean => {
    const now = after.get(id)?.dependsOn ?? [];
    return now.length !== dependsOn.length || now.some((used) => !dependsOn.includes(used));
  };
  return {
    before: before.all.filter((object) => differences.has(object.id) || usesOthers(object)),
    created: after.all.filter(({ id }) => !before.has(id)).map(({ id }) => id),
  };
}
