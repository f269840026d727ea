import { nameParts } from "../../postgres/quote";
import type { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";

/**
 * An object as a migration names it, with or without its schema: `column:users.phone`.
 */
export type ObjectName = string;

export type Family = "relation" | "column" | "constraint" | "type" | "label" | "routine" | "trigger" | "policy";

const FAMILIES: Readonly<Record<string, Family>> = {
  table: "relation",
  view: "relation",
  "materialized-view": "relation",
  sequence: "relation",
  index: "relation",
  column: "column",
  constraint: "constraint",
  check: "constraint",
  "foreign-key": "constraint",
  enum: "type",
  domain: "type",
  composite: "type",
  function: "routine",
  procedure: "routine",
  trigger: "trigger",
  policy: "policy",
};

export function objectNameOf(family: Family, parts: readonly string[]): ObjectName {
  return `${family}:${parts.join(".")}`;
}

export function partsOfObjectName(named: ObjectName): string[] {
  return named.slice(named.indexOf(":") + 1).split(".");
}

/** The unquoted parts of an object's name, without a routine's arguments. */
export function partsOfName(name: string): string[] {
  return nameParts(/^(?:"[^"]*"|[^"(])*/.exec(name)?.[0] ?? name);
}

/** The objects of a schema by each object name that can stand for them. A label stands for its enum. */
export function indexByObjectName({ all: objects }: Pick<ObjectIndex, "all">): Map<ObjectName, SchemaObject> {
  const index = new Map<ObjectName, SchemaObject>();
  const add = (family: Family, parts: readonly string[], object: SchemaObject): void => {
    index.set(objectNameOf(family, parts), object);
    const bare = objectNameOf(family, parts.slice(1));
    if (!index.has(bare) || parts[0] === "public") index.set(bare, object);
  };
  for (const object of objects) {
    const family = FAMILIES[object.kind];
    if (!family) continue;
    const parts = partsOfName(object.name);
    add(family, parts, object);
    if (object.kind === "enum") for (const label of object.labels) add("label", [...parts, label], object);
  }
  return index;
}

/** Looks objects up by their object names. Only the families that are asked for are indexed. */
export function finderByObjectName({ all }: ObjectIndex): (named: ObjectName) => SchemaObject | undefined {
  const indexes = new Map<string, Map<ObjectName, SchemaObject>>();
  return (named) => {
    const family = named.slice(0, named.indexOf(":")).replace("label", "type");
    const index =
      indexes.get(family) ?? indexByObjectName({ all: all.filter(({ kind }) => FAMILIES[kind] === family) });
    indexes.set(family, index);
    return index.get(named);
  };
}
