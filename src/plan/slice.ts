import type { ObjectId } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";

/** Parts that neither hold a value nor refuse one, or that a sync silences. */
const BYSTANDERS = ["trigger", "rule", "policy", "statistics", "cluster", "replica-identity", "publication-member"];

const isBystander = (object: SchemaObject): boolean =>
  BYSTANDERS.includes(object.kind) || (object.kind === "index" && !object.definition.startsWith("CREATE UNIQUE"));

/** Of each side, what decides what happens to the tables' rows: they, their families and all that they use, on any side. */
export function slicesFor(tables: readonly string[], sides: readonly ObjectIndex[]): ObjectIndex[] {
  const ids = new Set<ObjectId>(tables.map((table) => `table:${table}`));
  for (const id of ids) {
    for (const side of sides) {
      const object = side.get(id);
      if (!object) continue;
      const below = side
        .dependentsOf(id)
        .filter(({ kind }) => kind === "partition" || kind === "inheritance" || kind === "sequence-owner");
      const parts = side.partsOf(id).filter((part) => !isBystander(part));
      const related = [...parts, ...below, ...calledBy(object, side)].map((other) => other.id);
      for (const other of [...object.dependsOn, ...related]) ids.add(other);
    }
  }
  return sides.map((side) => new ObjectIndex(side.all.filter(({ id }) => ids.has(id)).map(bare)));
}

/** The catalog does not record what a function's body calls. */
function calledBy(object: SchemaObject, side: ObjectIndex): SchemaObject[] {
  if (object.kind !== "function") return [];
  const isNamed = ({ name }: SchemaObject): boolean =>
    object.definition.includes(name.replace(/\(.*/s, "").replace(/.*\./s, ""));
  return side.ofKind("function").filter(isNamed);
}

function bare(object: SchemaObject): SchemaObject {
  const plain = { ...object, owner: undefined, grants: undefined, comment: undefined };
  return plain.kind === "table" ? { ...plain, rowSecurity: false, forceRowSecurity: false } : plain;
}
