import { nameParts } from "../../postgres/quote";
import type { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";

/**
 * An object as a migration names it, with or without its schema: `column:users.phone`.
 */
export type Mark = string;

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

export function mark(family: Family, parts: readonly string[]): Mark {
  return `${family}:${parts.join(".")}`;
}

export function partsOfMark(named: Mark): string[] {
  return named.slice(named.indexOf(":") + 1).split(".");
}

/** The unquoted parts of an object's name, without a routine's arguments. */
export function partsOfName(name: string): string[] {
  return nameParts(/^(?:"[^"]*"|[^"(])*/.exec(name)?.[0] ?? name);
}

/** The objects of a schema by each mark that can stand for them. A label stands for its enum. */
export function indexByMark({ all: objects }: ObjectIndex): Map<Mark, SchemaObject> {
  const index = new Map<Mark, SchemaObject>();
  const add = (family: Family, parts: readonly string[], object: SchemaObject): void => {
    index.set(mark(family, parts), object);
    const bare = mark(family, parts.slice(1));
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
