import type { ObjectId } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";

const ofSchemas = new WeakMap<ObjectIndex, ObjectIndex>();

/** The partitions and inheritances that depend on a table. The index of all dependents is slow to build for so few. */
export function linksOn(table: ObjectId, schema: ObjectIndex): readonly SchemaObject[] {
  const links =
    ofSchemas.get(schema) ??
    new ObjectIndex(schema.all.filter(({ kind }) => kind === "partition" || kind === "inheritance"));
  ofSchemas.set(schema, links);
  return links.dependentsOf(table);
}
