import { literal } from "../../postgres/quote";
import { collationName, IS_USER_TYPE, TYPE_IDENTITY, usersRowsOf } from "../catalog-sql";
import { defineKind, sameValue, type BaseObject, type Kind, type Rebuild, type Statements } from "../kind";
import { TYPE_NAMING } from "./type-naming";

interface Field {
  readonly name: string;
  /** With its COLLATE clause. */
  readonly type: string;
  readonly comment: string | null;
}

export interface Composite extends BaseObject<"composite"> {
  readonly fields: readonly Field[];
}

const commentOn = (type: Composite, field: Field): string =>
  `COMMENT ON COLUMN ${type.name}.${field.name} IS ${literal(field.comment)}`;
const shapeOf = (type: Composite): string[] => type.fields.map((field) => `${field.name} ${field.type}`);

export const composite: Kind<Composite> = defineKind<Composite>({
  kind: "composite",
  noun: "type",
  sign: usersRowsOf("pg_class", "relkind = 'c'"),
  query: () => `
    SELECT ${TYPE_IDENTITY}, ARRAY(
      SELECT json_build_object('name', quote_ident(attname), 'comment', col_description(attrelid, attnum), 'type',
        concat_ws(' COLLATE ', format_type(atttypid, atttypmod), ${collationName("nullif(attcollation, y.typcollation)")}))
      FROM pg_attribute JOIN pg_type y ON y.oid = atttypid
      WHERE attrelid = t.typrelid AND NOT attisdropped ORDER BY attnum) AS fields
    FROM pg_type t JOIN pg_class c ON c.oid = t.typrelid WHERE c.relkind = 'c' AND ${IS_USER_TYPE}`,
  ...TYPE_NAMING,
  create: (c) => [
    `CREATE TYPE ${c.name} AS (${shapeOf(c).join(", ")})`,
    ...c.fields.map((field) => field.comment !== null && commentOn(c, field)),
  ],
  // Stored row expressions keep the fields that they were written with, and a typed table's columns cannot be altered.
  disturbs: (after, before, dependent) =>
    !sameValue(shapeOf(after), shapeOf(before)) &&
    ["view", "materialized-view", "default", "table"].includes(dependent.kind),
  attributes: { fields: alterFields },
});

/** The order of fields counts, as values are written by position. A field can only be added at the end. */
function alterFields(after: Composite, before: Composite): Statements | Rebuild {
  const old = new Map(before.fields.map((field) => [field.name, field]));
  const names = after.fields.map((field) => field.name);
  const kept = [...old.keys()].filter((name) => names.includes(name));
  if (!sameValue(kept, names.slice(0, kept.length))) return "rebuild";
  const alter = `ALTER TYPE ${after.name}`;
  return [
    ...before.fields.map(({ name }) => !names.includes(name) && `${alter} DROP ATTRIBUTE ${name}`),
    ...after.fields.flatMap((field) => {
      const was = old.get(field.name);
      return [
        !was && `${alter} ADD ATTRIBUTE ${field.name} ${field.type}`,
        !!was && was.type !== field.type && `${alter} ALTER ATTRIBUTE ${field.name} TYPE ${field.type}`,
        (was?.comment ?? null) !== field.comment && commentOn(after, field),
      ];
    }),
  ];
}
