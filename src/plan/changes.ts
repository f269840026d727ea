import type { ObjectId } from "../schema/kind";
import type { SchemaObject } from "../schema/schema";
import type { Difference } from "./differences";
import type { Actions } from "./actions";
import { needsOf } from "./needs";

/** What a person reviews: one object, with the differences that only make sense together with it. */
export interface Change {
  readonly id: ObjectId;
  readonly action: Difference["action"];
  readonly object: SchemaObject;
  readonly members: readonly Difference[];
  /** The objects that are rebuilt only because they are in the way. */
  readonly inTheWay: readonly ObjectId[];
  readonly needs: readonly string[];
}

export function changesOf(actions: Actions): Change[] {
  const { differences, live, target } = actions;
  const changeOf = new Map([...differences.keys()].map((id) => [id, subjectOf(id, actions)]));
  const groups = new Map<ObjectId, Difference[]>();
  for (const difference of differences.values()) {
    const id = changeOf.get(difference.id) ?? difference.id;
    const group = groups.get(id);
    if (group) group.push(difference);
    else groups.set(id, [difference]);
  }
  const findNeeds = needsOf(actions);
  return [...groups]
    .flatMap(([id, members]) => {
      const object = target.get(id) ?? live.get(id);
      if (!object) return [];
      const { needed, inTheWay } = findNeeds(members);
      const needs = new Set([...needed].flatMap((other) => changeOf.get(other) ?? []));
      needs.delete(id);
      return {
        id,
        action: differences.get(id)?.action ?? "alter",
        object,
        members,
        inTheWay,
        needs: [...needs].sort(),
      };
    })
    .sort((a, b) => (a.object.name < b.object.name || (a.object.name === b.object.name && a.id < b.id) ? -1 : 1));
}

/** The object under which a difference is reviewed. */
function subjectOf(id: ObjectId, actions: Actions): ObjectId {
  const { differences, live, target } = actions;
  const object = target.get(id) ?? live.get(id);
  if (!object) return id;
  const action = differences.get(id)?.action ?? "alter";
  const doesLikewise = (other: ObjectId | undefined): boolean => differences.get(other ?? "")?.action === action;
  const isAttribute = ["default", "identity"].includes(object.kind) && object.parent?.startsWith("column:");

  if (
    object.parent &&
    (isAttribute || object.kind === "sequence-owner" || (action !== "alter" && doesLikewise(object.parent)))
  ) {
    return subjectOf(object.parent, actions);
  }
  const inherited = object.inheritedFrom?.find(doesLikewise);
  if (inherited && actions.live.linkOf(object) && actions.target.linkOf(object)) return subjectOf(inherited, actions);
  const owner = object.kind === "sequence" && (action === "drop" ? live : target).find("sequence-owner", object.name);
  return owner && action !== "alter" && doesLikewise(`column:${owner.column}`)
    ? subjectOf(`column:${owner.column}`, actions)
    : id;
}
