import {
  collationName,
  functionName,
  IS_USER_TYPE,
  qualifiedName,
  settingList,
  TYPE_IDENTITY,
  usersRowsOf,
} from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { dropWithFunctions, TYPE_NAMING } from "./type-naming";

export interface Range extends BaseObject<"range"> {
  readonly settings: readonly string[];
  readonly multirange: string;
}

export function subtypeOf({ settings }: Range): string {
  const prefix = "SUBTYPE = ";
  return settings.find((setting) => setting.startsWith(prefix))?.slice(prefix.length) ?? "";
}

export const range: Kind<Range> = defineKind<Range>({
  kind: "range",
  noun: "range type",
  sign: usersRowsOf("pg_type", "typtype = 'r'"),
  query: () => `
    SELECT ${TYPE_IDENTITY}, rngmultitypid::regtype::text AS multirange, ${settingList({
      SUBTYPE: "rngsubtype::regtype",
      SUBTYPE_OPCLASS: `(SELECT ${qualifiedName("opcnamespace", "opcname")} FROM pg_opclass WHERE oid = rngsubopc AND NOT opcdefault)`,
      COLLATION: collationName("nullif(rngcollation, sub.typcollation)"),
      CANONICAL: functionName("rngcanonical"),
      SUBTYPE_DIFF: functionName("rngsubdiff"),
    })} AS settings
    FROM pg_range JOIN pg_type t ON t.oid = rngtypid JOIN pg_type sub ON sub.oid = rngsubtype WHERE ${IS_USER_TYPE}`,
  ...TYPE_NAMING,
  claims: (r) => [r.multirange],
  stub: (r) => [`CREATE TYPE ${r.name}`],
  dropCycle: dropWithFunctions,
  create: (r) => [`CREATE TYPE ${r.name} AS RANGE (${r.settings.join(", ")}, MULTIRANGE_TYPE_NAME = ${r.multirange})`],
  attributes: { settings: "rebuild", multirange: "rebuild" },
});
