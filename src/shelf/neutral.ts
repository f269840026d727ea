// Values for rows that need one and have none. These are candidates: the caller tries each in turn, and passes over
// those that the type or a constraint refuses.
import { literal, nameParts } from "../postgres/quote";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind } from "../schema/schema";
import { isUnique } from "./tables";
import { isNumber, isString, typeOf, typesBelow, underlying, type Column } from "./value-type";

/** The first of these that a type accepts is its neutral value, where nothing more is known of the type. */
const ZEROES = [
  "",
  "0",
  "{}",
  "empty",
  "(0,0)",
  "((0,0),(0,0))",
  "<(0,0),0>",
  "{1,0,0}",
  "00:00:00:00:00:00",
  "0/0",
  "POINT EMPTY",
];
const SHAPES = ["POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON"];

/** The column's default, as an expression. */
export function defaultOf(column: Column, schema: ObjectIndex): string | undefined {
  const identity = schema.find("identity", column.name);
  if (identity) return `nextval(${literal(identity.sequence)})`;
  return schema.find("default", column.name)?.expression ?? schema.find("domain", column.type)?.default ?? undefined;
}

export function checksOn(column: Column, schema: ObjectIndex): ObjectOfKind<"check">[] {
  return schema.dependentsOf(column.id).filter((dependent) => dependent.kind === "check");
}

/** The foreign key that the column is part of. */
export function foreignKeyOf(column: Column, schema: ObjectIndex): ObjectOfKind<"foreign-key"> | undefined {
  return schema
    .partsOfKind(`table:${column.table}`, "foreign-key")
    .find(({ columns }) => columns.includes(column.column));
}

/** Whether a row that has no value for the column gets one, and is not set aside. */
export function canMakeUp(column: Column, schema: ObjectIndex): boolean {
  return defaultOf(column, schema) !== undefined || !foreignKeyOf(column, schema);
}

/**
 * Expressions for a neutral value, the plainest first. `n` is SQL for a number that no other row has.
 * A foreign key has none: any value that it accepts names a row which has nothing to do with this one.
 */
export function neutralsOf(column: Column, schema: ObjectIndex, n: string): string[] {
  if (foreignKeyOf(column, schema)) return [];
  const distinct = isUnique(column, schema);
  const [plain, numbered] = byType(column, schema, n);
  const hints = hintsOf(column, schema, distinct ? n : "1");
  const zeroes = ZEROES.map(literal);
  return distinct ? [...numbered, ...hints, ...plain, ...zeroes] : [...plain, ...hints, ...numbered, ...zeroes];
}

/** Values that are the same for every row, and values that differ. */
function byType(column: Column, schema: ObjectIndex, n: string): [string[], string[]] {
  const type = typeOf(column, schema);
  const plain = underlying(column.type, schema);
  const labels = schema.find("enum", plain)?.labels.map(literal);
  const size = Number(/\((\d+)\)$/.exec(plain)?.[1] ?? Infinity);
  if (labels) return [labels, [`(ARRAY[${labels.join(", ")}]::text[])[${n}]`]];
  if (plain.endsWith("[]")) return [["'{}'"], [`ARRAY[${n}::text]`]];
  if (type.fields) return [[literal(`(${type.fields.map(() => "").join()})`)], []];
  if (isNumber(type))
    return [
      ["0", "1", "-1"],
      [n, `10000 + ${n}`, `1000000000 + ${n}`, `-${n}`],
    ];
  if (isString(type) || plain.endsWith("citext")) {
    const name = literal(`${nameParts(column.column)[0]}-`);
    const named =
      size > 40 ? [`${name} || ${n}`, `'user' || ${n} || '@example.com'`, `'https://example.com/' || ${n}`] : [];
    return [
      ["''"],
      [
        ...named,
        `${n}::text`,
        `'x' || ${n}`,
        `translate(${n}::text, '0123456789', 'ABCDEFGHIJ')`,
        `translate(${n}::text, '0123456789', 'abcdefghij')`,
        "md5(random()::text)",
      ],
    ];
  }
  if (plain === "boolean") return [["false", "true"], []];
  if (plain === "uuid") return [["'00000000-0000-0000-0000-000000000000'"], ["gen_random_uuid()"]];
  if (/^jsonb?$/.test(plain)) return [["'{}'", "'[]'"], [`json_build_object('n', ${n})`]];
  if (/^(date|timestamp)/.test(plain))
    return [
      ["'1970-01-01'", "now()", "now() + interval '1 year'"],
      [`date '1970-01-01' + ${n}::int`, `current_date + ${n}::int`],
    ];
  if (/^(time|interval)/.test(plain)) return [["'00:00'"], [`${n} * interval '1 second'`]];
  if (plain === "inet" || plain === "cidr") return [["'0.0.0.0'"], [`inet '0.0.0.0' + ${n}`]];
  if (plain === "bytea") return [["''"], [`int8send(${n})`]];
  if (/vec(tor)?\(\d+\)$/.test(plain)) return [[literal(`[${Array<number>(size).fill(0).join()}]`)], []];
  return [/geo(metry|graphy)\(/.test(plain) ? SHAPES.map((shape) => `'${shape} EMPTY'`) : [], [`${n}::text`]];
}

/** Values near the constants in the column's checks, which are likely to satisfy them. */
function hintsOf(column: Column, schema: ObjectIndex, n: string): string[] {
  const checks = [
    ...checksOn(column, schema),
    ...typesBelow(column, schema).filter((part) => part.kind === "domain-constraint"),
  ];
  const constants = checks.flatMap(({ definition }) => [...definition.matchAll(/'((?:[^']|'')*)'|\b\d+(?:\.\d+)?\b/g)]);
  const isText = isString(typeOf(column, schema));
  return [...new Set(constants.map(([whole, quoted]) => quoted?.replaceAll("''", "'") ?? whole))].flatMap(
    (constant) => {
      if (!/^-?\d+(\.\d+)?$/.test(constant))
        return [literal(constant), `replace(${literal(constant)}, '%', ${n}::text)`];
      const padded = [0, 1].map((extra) => `lpad(${n}::text, least(${constant}::int + ${extra}, 1000), '0')`);
      return isText ? [literal(constant), ...padded] : [constant, `${constant} + ${n}`, `${constant} - ${n}`];
    },
  );
}
