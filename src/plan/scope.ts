import type { Grant } from "../schema/grants";
import type { ObjectId } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { Patterns } from "./patterns";

export interface Environment {
  has(object: SchemaObject): boolean;
  /** Whether no model has set the owner of, or the comment on, the schema `public`. */
  hasOfPublic(aspect: "owner" | "comment"): boolean;
  hasGrant(object: SchemaObject, grant: Grant): boolean;
}

/** How much of the database a model speaks for. */
export interface Scope {
  /** Never compared. */
  readonly ignore: Patterns;
  /** Left alone unless the model has it. */
  readonly inexpressible: Patterns;
  /** The quoted names of the roles whose privileges are compared, besides PUBLIC and owners. */
  readonly roles: ReadonlySet<string> | "all";
  /** What no branch has made, and so stays. Absent: the model speaks for all of the database. */
  readonly environment?: Environment;
  /** Picks, among what the model cannot express, what a migration made. That follows the migrations. */
  readonly isMigrated?: (object: SchemaObject) => boolean;
}

export const EVERYTHING: Scope = { ignore: new Patterns([]), inexpressible: new Patterns([]), roles: "all" };

/** The objects that `matches` picks, with what belongs to them: parts, contents, partitions and owned sequences. */
export function withBelongings(objects: ObjectIndex, matches: (object: SchemaObject) => boolean): Set<ObjectId> {
  const picked = new Set(objects.all.filter(matches).map((object) => object.id));
  const isPicked = (id: ObjectId): boolean => picked.has(id);
  const isPickedSchema = (id: ObjectId): boolean => id.startsWith("schema:") && picked.has(id);
  // A few passes cost less than the index of all dependents, which most syncs have no other use for.
  for (let size = 0; size < picked.size;) {
    size = picked.size;
    for (const { id, kind, parent, dependsOn } of objects.all) {
      if (parent ? picked.has(parent) && dependsOn.includes(parent) : dependsOn.some(isPickedSchema)) picked.add(id);
      const isTie = kind === "partition" || kind === "sequence-owner";
      if (isTie && parent && dependsOn.some(isPicked)) picked.add(parent);
    }
  }
  return picked;
}
