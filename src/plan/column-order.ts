import type { ObjectId } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";

/** How PostgreSQL prints a function in FROM, `f() alias(a, b)`, and a row that is cast, `ROW(1, 2)::t`. */
const BY_POSITION = /\) (?:\w+|"[^"]+")\(|\bROW\(/;

/**
 * The order of columns is no difference, except to a definition that names a table's columns by position: over a table
 * in another order it would read the same and mean something else. Returns the tables that have to be rebuilt for it.
 */
export function tablesOutOfOrder(object: SchemaObject, live: ObjectIndex, target: ObjectIndex): ObjectId[] {
  const isParsed = object.kind === "view" || object.kind === "materialized-view";
  if (!isParsed || !BY_POSITION.test(object.definition)) return [];
  const rowTypes = object.dependsOn.flatMap((id) => {
    const used = target.get(id);
    if (used?.kind === "function") return used.dependsOn;
    return used?.kind === "table" && object.definition.includes(`)::${used.name}`) ? id : [];
  });
  return rowTypes.filter((id) => {
    if (live.get(id)?.kind !== "table") return false;
    const namesIn = (side: ObjectIndex): string[] => side.partsOfKind(id, "column").map(({ column }) => column);
    const wanted = namesIn(target);
    return namesIn(live)
      .filter((name) => wanted.includes(name))
      .some((name, at) => name !== wanted[at]);
  });
}
