// A schema, stored as how it differs from a later one. It still applies after unrelated changes.
import * as v from "valibot";
import { differencesBetween } from "../plan/differences";
import { ObjectIndex } from "../schema/object-index";
import { isKindName, type SchemaObject } from "../schema/schema";

const Identified = v.object({
  kind: v.pipe(v.string(), v.check(isKindName)),
  id: v.string(),
  name: v.string(),
  dependsOn: v.array(v.string()),
});

/** It holds objects as the kinds define them, so a change to a kind's attributes is a new version of what stores it. */
export const Delta = v.object({
  /** The objects that were altered or dropped, as they were. */
  before: v.array(v.custom<SchemaObject>((object) => v.is(Identified, object))),
  created: v.array(v.string()),
});
export type Delta = v.InferOutput<typeof Delta>;

export function schemaDelta(before: ObjectIndex, after: ObjectIndex): Delta {
  const differences = differencesBetween(before, after);
  const usesOthers = ({ id, dependsOn }: SchemaObject): boolean => {
    const now = after.get(id)?.dependsOn ?? [];
    if (now === dependsOn) return false;
    return now.length !== dependsOn.length || now.some((used) => !dependsOn.includes(used));
  };
  return {
    before: before.all.filter((object) => differences.has(object.id) || usesOthers(object)),
    created: after.all.filter(({ id }) => !before.has(id)).map(({ id }) => id),
  };
}

/** The earlier schema. */
export function withDelta(schema: ObjectIndex, { before, created }: Delta): ObjectIndex {
  const objects = new Map(schema.all.map((object) => [object.id, object]));
  for (const id of created) objects.delete(id);
  for (const object of before) objects.set(object.id, object);
  return withoutStrays([...objects.values()]);
}

/** Leaves out parts that were added since to something that goes. */
export function withoutStrays(objects: readonly SchemaObject[]): ObjectIndex {
  const index = new ObjectIndex(objects);
  const kept = objects.filter(({ parent, dependsOn }) => !parent || dependsOn.every((id) => index.has(id)));
  return kept.length === objects.length ? index : withoutStrays(kept);
}
