// One spelling for an object of the catalog and for the statement that creates it, so that the two can be compared.
import type { Node, ObjectType, ObjectWithArgs, TypeName } from "libpg-query";
import { nameParts } from "../../postgres/quote";
import type { SchemaObject } from "../../schema/schema";
import { treeOf } from "./parse";
import { bodiesOf, bodyOf, stringsOf } from "./tree";

/** For example `["table","public","users"]`, or `["routine","public","total","int4,text[]"]`. */
export type ObjectKey = string;

/** What SQL's object types are called in a key. Kinds that one statement may name alike share a family. */
const FAMILIES: Partial<Record<ObjectType, string>> = {
  OBJECT_TABLE: "table",
  OBJECT_FOREIGN_TABLE: "table",
  OBJECT_VIEW: "table",
  OBJECT_MATVIEW: "table",
  OBJECT_SEQUENCE: "table",
  OBJECT_INDEX: "index",
  OBJECT_COLUMN: "column",
  OBJECT_TABCONSTRAINT: "constraint",
  OBJECT_TRIGGER: "trigger",
  OBJECT_POLICY: "policy",
  OBJECT_TYPE: "type",
  OBJECT_DOMAIN: "type",
  OBJECT_FUNCTION: "routine",
  OBJECT_PROCEDURE: "routine",
  OBJECT_ROUTINE: "routine",
  OBJECT_AGGREGATE: "routine",
  OBJECT_OPERATOR: "operator",
  OBJECT_OPCLASS: "operator-class",
  OBJECT_OPFAMILY: "operator-family",
  OBJECT_CAST: "cast",
  OBJECT_COLLATION: "collation",
  OBJECT_CONVERSION: "conversion",
  OBJECT_TSCONFIGURATION: "text-search-configuration",
  OBJECT_TSDICTIONARY: "text-search-dictionary",
  OBJECT_TSPARSER: "text-search-parser",
  OBJECT_TSTEMPLATE: "text-search-template",
  OBJECT_SCHEMA: "schema",
  OBJECT_EXTENSION: "extension",
  OBJECT_EVENT_TRIGGER: "event-trigger",
  OBJECT_PUBLICATION: "publication",
  OBJECT_FDW: "foreign-data-wrapper",
  OBJECT_FOREIGN_SERVER: "server",
  OBJECT_LANGUAGE: "language",
  OBJECT_ACCESS_METHOD: "access-method",
};

const FAMILY_OF_KIND: Readonly<Record<string, string>> = {
  view: "table",
  "materialized-view": "table",
  sequence: "table",
  check: "constraint",
  "foreign-key": "constraint",
  enum: "type",
  domain: "type",
  composite: "type",
  range: "type",
  "base-type": "type",
};

/** The catalog's names for these have types in them, which only the parser spells as it does a statement's. */
const PARSED_AS: Readonly<Record<string, string>> = {
  function: "ROUTINE",
  procedure: "ROUTINE",
  aggregate: "ROUTINE",
  operator: "OPERATOR",
  cast: "CAST",
  "operator-class": "OPERATOR CLASS",
  "operator-family": "OPERATOR FAMILY",
};

const IN_NO_SCHEMA = /^OBJECT_(SCHEMA|EXTENSION|EVENT_TRIGGER|PUBLICATION|FDW|FOREIGN_SERVER|LANGUAGE|ACCESS_METHOD)$/;
const IN_A_TABLE = /^OBJECT_(COLUMN|TABCONSTRAINT|TRIGGER|POLICY)$/;

export const keyOf = (...parts: readonly string[]): ObjectKey => JSON.stringify(parts);

/** An object as a statement names it. */
export interface Named {
  readonly type: ObjectType | undefined;
  /** With or without the schema. */
  readonly name: readonly string[];
  /** What tells it from others of that name: the types of its arguments, or its access method. */
  readonly detail?: string;
}

/** `schema` is where a name without one is. Undefined for a kind of object that has no key. */
export function keyOfNamed({ type, name, detail }: Named, schema: string): ObjectKey | undefined {
  const family = type && FAMILIES[type];
  if (!family) return undefined;
  const length = IN_NO_SCHEMA.test(type) || type === "OBJECT_CAST" ? name.length : IN_A_TABLE.test(type) ? 3 : 2;
  return keyOf(family, ...[schema, ...name].slice(-length), ...(detail === undefined ? [] : [detail]));
}

/** `loadParser` must have finished. */
export function keyOfObject(object: SchemaObject): ObjectKey | undefined {
  const { kind, name } = object;
  if (object.kind === "default-privileges") return keyOf(kind, nameParts(object.schema ?? "").join(), object.objects);
  const word = PARSED_AS[kind];
  if (!word) return keyOf(FAMILY_OF_KIND[kind] ?? kind, ...nameParts(name));
  const { removeType, objects: [node] = [] } = bodyOf(treeOf(`DROP ${word} ${name}`), "DropStmt") ?? {};
  return node && keyOfNamed(namedBy(node, removeType), "pg_catalog");
}

/** Reads the node by which DROP, ALTER or GRANT names an object. */
export function namedBy(node: Node, type: ObjectType | undefined): Named {
  if ("ObjectWithArgs" in node) return routineNamedBy(node.ObjectWithArgs, type);
  if ("TypeName" in node) return { type, name: stringsOf(node.TypeName.names) };
  if ("RangeVar" in node) {
    const { schemaname, relname = "" } = node.RangeVar;
    return { type, name: schemaname ? [schemaname, relname] : [relname] };
  }
  const items = bodyOf(node, "List")?.items ?? [node];
  if (type === "OBJECT_CAST") return { type, name: [typesOf(bodiesOf(items, "TypeName"))] };
  const name = stringsOf(items);
  return type === "OBJECT_OPCLASS" || type === "OBJECT_OPFAMILY"
    ? { type, name: name.slice(1), detail: name[0] }
    : { type, name };
}

function routineNamedBy({ objname, objargs, args_unspecified }: ObjectWithArgs, type: ObjectType | undefined): Named {
  return {
    type,
    name: stringsOf(objname),
    detail: args_unspecified ? undefined : typesOf(bodiesOf(objargs, "TypeName")),
  };
}

/** The parser gives `integer` and `int` the name `int4`, as the catalog does. */
export function typesOf(types: readonly (TypeName | undefined)[]): string {
  return types.flatMap((type) => (type ? `${stringsOf(type.names).at(-1)}${type.arrayBounds ? "[]" : ""}` : [])).join();
}
