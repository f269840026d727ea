import { sameValue, type ObjectId } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { kindOf, type SchemaObject } from "../schema/schema";

/** One object that is not the same on both sides. */
export interface Difference {
  readonly id: ObjectId;
  readonly action: "create" | "alter" | "drop";
  /** The object as it will be, or as it was if it is dropped. */
  readonly object: SchemaObject;
  /** For an alter, the attributes that differ, `comment` and `grants` among them. */
  readonly attributes: readonly string[];
}

export type Differences = ReadonlyMap<ObjectId, Difference>;

export function differencesBetween(live: ObjectIndex, target: ObjectIndex): Differences {
  const found = new Map<ObjectId, Difference>();
  for (const object of target.all) {
    const { id } = object;
    const before = live.get(id);
    if (before === object) continue;
    const attributes = before ? differingAttributes(before, object) : [];
    if (!before || attributes.length > 0)
      found.set(id, { id, action: before ? "alter" : "create", object, attributes });
  }
  for (const object of live.all) {
    if (!target.has(object.id)) found.set(object.id, { id: object.id, action: "drop", object, attributes: [] });
  }
  // Both spellings of who owns `public` mean the same role. They are brought into line only along with something else.
  return found.size === 1 && sameValue(found.get("schema:public")?.attributes, ["publicOwner"]) ? new Map() : found;
}

function differingAttributes(before: SchemaObject, after: SchemaObject): string[] {
  const attributes = kindOf(after).differences(before, after);
  if (before.comment !== after.comment) attributes.push("comment");
  if (!sameValue(before.grants, after.grants)) attributes.push("grants");
  return attributes;
}

/** Whether the difference is more than a comment or a privilege, so that other objects may be affected. */
export function isStructural(difference: Difference | undefined): difference is Difference {
  if (!difference) return false;
  return difference.action !== "alter" || difference.attributes.some((name) => name !== "comment" && name !== "grants");
}
