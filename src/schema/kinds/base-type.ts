import { functionName, IS_USER_TYPE, settingList, TYPE_IDENTITY, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { dropWithFunctions, TYPE_NAMING } from "./type-naming";

export interface BaseType extends BaseObject<"base-type"> {
  /** Null for a shell, which is only a name. */
  readonly settings: readonly string[] | null;
}

const SETTINGS = settingList({
  INPUT: functionName("typinput"),
  OUTPUT: functionName("typoutput"),
  RECEIVE: functionName("typreceive"),
  SEND: functionName("typsend"),
  TYPMOD_IN: functionName("typmodin"),
  TYPMOD_OUT: functionName("typmodout"),
  ANALYZE: functionName("typanalyze"),
  SUBSCRIPT: functionName("typsubscript"),
  INTERNALLENGTH: "CASE typlen WHEN -1 THEN 'VARIABLE' ELSE typlen::text END",
  PASSEDBYVALUE: "nullif(typbyval, false)::text",
  ALIGNMENT: "CASE typalign WHEN 'c' THEN 'char' WHEN 's' THEN 'int2' WHEN 'i' THEN 'int4' ELSE 'double' END",
  STORAGE: "CASE typstorage WHEN 'p' THEN 'plain' WHEN 'e' THEN 'external' WHEN 'm' THEN 'main' ELSE 'extended' END",
  CATEGORY: "quote_literal(typcategory::text)",
  PREFERRED: "nullif(typispreferred, false)::text",
  DEFAULT: "quote_literal(typdefault)",
  ELEMENT: "nullif(typelem, 0)::regtype",
  DELIMITER: "quote_literal(typdelim::text)",
  COLLATABLE: "nullif(typcollation <> 0, false)::text",
});

export const baseType: Kind<BaseType> = defineKind<BaseType>({
  kind: "base-type",
  sign: usersRowsOf("pg_type", "(typtype = 'b' AND typarray <> 0 OR NOT typisdefined)"),
  query: () => `
    SELECT ${TYPE_IDENTITY}, CASE WHEN typisdefined THEN ${SETTINGS} END AS settings
    FROM pg_type t WHERE ${IS_USER_TYPE} AND (typtype = 'b' AND typarray <> 0 OR NOT typisdefined)`,
  ...TYPE_NAMING,
  stub: (t) => [`CREATE TYPE ${t.name}`],
  dropCycle: dropWithFunctions,
  create: (t) => [`CREATE TYPE ${t.name}${t.settings ? ` (${t.settings.join(", ")})` : ""}`],
  attributes: { settings: "rebuild" },
});
