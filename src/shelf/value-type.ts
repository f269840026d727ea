import * as v from "valibot";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind, SchemaObject } from "../schema/schema";

/** What the shelf knows of the type that a text was written from. The type itself may be gone. */
export const ValueType = v.object({
  name: v.string(),
  /** The built-in type that it is, or that its domain rests on. The pattern keeps a forged entry out of SQL. */
  base: v.nullable(v.pipe(v.string(), v.regex(/^(?:"\w+"|\w[\w ]*)(?:\(-?\d+(?:,-?\d+)?\))?[a-z ]*(?:\[\])?$/))),
  /** The fields of a composite type, in the order in which its text lists them. */
  fields: v.optional(v.array(v.string())),
});
export type ValueType = v.InferOutput<typeof ValueType>;

export type Column = ObjectOfKind<"column">;

export function elementOf(type: string): string {
  return type.replace(/\[\]$/, "");
}

/** The domains that a type name goes through, outermost first. */
export function domainsOf(type: string, schema: ObjectIndex): ObjectOfKind<"domain">[] {
  const domain = schema.find("domain", type);
  return domain ? [domain, ...domainsOf(domain.type, schema)] : [];
}

/** The type below any domains. */
export function underlying(type: string, schema: ObjectIndex): string {
  return domainsOf(type, schema).at(-1)?.type ?? type;
}

export function typeOf(column: Column, schema: ObjectIndex): ValueType {
  const plain = underlying(column.type, schema);
  const element = elementOf(plain);
  const fields =
    schema.find("composite", element)?.fields.map((field) => field.name) ??
    (schema.find("table", element) && schema.partsOfKind(`table:${element}`, "column").map((part) => part.column));
  // Under an empty search_path, only built-in types are printed without a schema.
  return { name: column.type, base: plain.includes(".") ? null : plain, fields };
}

/** The user's types that a column's values are made of, with their parts. */
export function typesBelow(object: SchemaObject, schema: ObjectIndex): SchemaObject[] {
  const types = object.dependsOn.flatMap((id) => (id === object.parent ? [] : (schema.get(id) ?? [])));
  return types
    .filter((type) => ["enum", "domain", "composite", "range", "table"].includes(type.kind))
    .flatMap((type) => [
      type,
      ...schema.partsOf(type.id).filter((part) => ["column", "domain-constraint"].includes(part.kind)),
    ])
    .flatMap((part) => [part, ...(part.kind === "domain-constraint" ? [] : typesBelow(part, schema))]);
}

export function isRequired(column: Column, schema: ObjectIndex): boolean {
  return column.notNull || domainsOf(column.type, schema).some((domain) => domain.notNull);
}

/** SQL for a value's text, which reads back as the same value. */
export function textOf(value: string, type: ValueType): string {
  // A cast to text would trim an unbounded bpchar, and may be the user's own function for any other type.
  if (type.base !== null && type.base !== "bpchar") return `(${value})::text`;
  return `CASE WHEN num_nulls(${value}) = 0 THEN format('%s', ${value}) END`;
}

/** Whether the text of a value may depend on the session's time zone. A type of the user's may hold anything. */
export function showsTimeZone({ base }: ValueType): boolean {
  return base === null || /^(timestamp(\(\d\))? with time zone|tstz)/.test(base);
}

/** Whether it is a date, a time or a timestamp, or an array or a range of those. */
export function isTemporal({ base }: ValueType): boolean {
  return /^(date|time|ts(tz)?(multi)?range)/.test(base ?? "");
}

/** SQL for the text in UTC of a value that was written as `text` in another zone. */
export function inUtc(text: string, type: ValueType): string {
  return showsTimeZone(type) ? textOf(`(${text})::${type.name}`, type) : text;
}

/** Whether its text is the same under any settings of the session. */
export function hasFixedText(type: ValueType): boolean {
  return isString(type) || /^(smallint|integer|bigint|numeric|boolean|uuid|jsonb?)(\(.*\))?$/.test(type.base ?? "");
}

export function isString(type: ValueType): boolean {
  return /^(text|character varying|character|bpchar|name)(\(\d+\))?$/.test(type.base ?? "");
}

export function isNumber(type: ValueType): boolean {
  return /^(smallint|integer|bigint|numeric|real|double precision|money)(\(.*\))?$/.test(type.base ?? "");
}
