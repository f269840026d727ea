import type { ObjectId } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind, SchemaObject } from "../schema/schema";

/**
 * Adds to the goal the objects that the model does not speak for, as far as they can outlive its changes.
 * What they use stays with them, unless it is a table or a column: those always follow the model.
 */
export function keepLeftAlone(
  kept: readonly SchemaObject[],
  goal: Map<ObjectId, SchemaObject>,
  live: ObjectIndex,
): { leftAlone: Set<ObjectId>; notes: string[] } {
  const leftAlone = new Set(kept.map((object) => object.id));
  for (const object of kept) goal.set(object.id, object);

  const isGone = (id: ObjectId): boolean => !goal.has(id);
  const isPartitionedAsBefore = (table: string): boolean => {
    const after = goal.get(`table:${table}`);
    return after?.kind === "table" && after.partitionBy === live.find("table", table)?.partitionBy;
  };
  const remove = (object: SchemaObject | undefined): void => {
    if (!object || !leftAlone.delete(object.id)) return;
    goal.delete(object.id);
    const followers = [...live.partsOf(object.id), ...live.heirsOf(object.id)];
    for (const follower of followers) remove(follower);
    for (const dependent of live.dependentsOf(object.id)) settle(dependent);
  };
  const settle = (object: SchemaObject): void => {
    if (!leftAlone.has(object.id)) return;
    const isOwnTable = (id: ObjectId): boolean => id === object.parent || live.get(id)?.parent === object.parent;
    const lostItsPlace = object.parent && object.dependsOn.some((id) => isGone(id) && isOwnTable(id));
    if (lostItsPlace || object.inheritedFrom?.every(isGone)) remove(object);
    else if (object.kind === "partition" && !isPartitionedAsBefore(object.of)) remove(live.get(object.parent));
    else if (object.kind === "sequence-owner" && isGone(`column:${object.column}`)) remove(live.get(object.parent));
  };
  kept.forEach(settle);

  const notes: string[] = [];
  for (const id of leftAlone) {
    const user = goal.get(id);
    for (const used of user?.dependsOn.filter(isGone).flatMap((other) => live.get(other) ?? []) ?? []) {
      if (used.kind === "table" || used.parent) continue;
      for (const object of [used, ...live.partsOf(used.id)]) {
        goal.set(object.id, object);
        leftAlone.add(object.id);
      }
      notes.push(`${used.name} is not in the model. It stays because ${user?.name}, which is not compared, uses it.`);
    }
  }
  const links = kept.filter((object) => object.kind === "partition").filter((link) => leftAlone.has(link.id));
  const soFar = new ObjectIndex(links.length > 0 ? [...goal.values()] : []);
  for (const column of links.flatMap((link) => columnsOfPartition(link, soFar))) {
    goal.set(column.id, column);
    leftAlone.add(column.id);
  }
  return { leftAlone, notes };
}

/** A partition that is ignored still has the columns of its parent. */
function columnsOfPartition(link: ObjectOfKind<"partition">, goal: ObjectIndex): ObjectOfKind<"column">[] {
  const above = goal.find("partition", link.of);
  const columns = above ? columnsOfPartition(above, goal) : goal.partsOfKind(`table:${link.of}`, "column");
  return columns.map((parent) => {
    const name = `${link.name}.${parent.column}`;
    const dependsOn = [`table:${link.name}`, ...parent.dependsOn.filter((other) => other !== parent.parent)];
    const own = goal.find("column", name);
    if (own) return { ...own, type: parent.type, collation: parent.collation, generated: parent.generated, dependsOn };
    const place = { id: `column:${name}`, name, table: link.name, parent: link.parent, inheritedFrom: [parent.id] };
    return { ...parent, ...place, dependsOn, comment: undefined, grants: undefined, notNullConstraint: null };
  });
}
