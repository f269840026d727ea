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

/**
 * CREATE TABLE puts inherited columns first. One that comes after a table's own was added to the parent later, and has
 * to be again. Returns those columns, with all that then have to be added later too.
 */
export function columnsToAddLater(schema: ObjectIndex): Set<ObjectId> {
  const later = new Set<ObjectId>();
  for (const { name } of schema.ofKind("inheritance")) {
    const columns = schema.partsOfKind(`table:${name}`, "column");
    const firstOwn = columns.findIndex(({ inheritedFrom }) => !inheritedFrom);
    for (const column of firstOwn < 0 ? [] : columns.slice(firstOwn)) if (column.inheritedFrom) later.add(column.id);
  }
  for (const id of later) {
    const column = schema.get(id);
    const siblings = schema.partsOfKind(column?.parent ?? "", "column");
    const following = siblings.slice(siblings.findIndex((sibling) => sibling.id === id) + 1);
    for (const other of [...following, ...schema.heirsOf(id)]) later.add(other.id);
    for (const from of column?.inheritedFrom ?? []) later.add(from);
  }
  return later;
}
