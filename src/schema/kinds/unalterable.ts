// Kinds that are one statement each, which no ALTER can change.
import {
  address,
  functionName,
  identify,
  isUsers,
  qualifiedName,
  schemaMemberIdentity,
  settingList,
  usersRowsOf,
} from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export interface Unalterable<K extends string> extends BaseObject<K> {
  /** What follows the name in the CREATE statement. */
  readonly definition: string;
  /** What stands between CREATE and the kind. */
  readonly modifier: string | null;
}

interface Reading {
  readonly identity: string;
  readonly definition: string;
  readonly modifier?: string;
  readonly from: string;
}

function unalterable<K extends string>(
  kind: K,
  { identity, definition, modifier = "NULL", from }: Reading,
): Kind<Unalterable<K>> {
  const reference = (object: BaseObject): string => `${kind.replaceAll("-", " ").toUpperCase()} ${object.name}`;
  return defineKind<Unalterable<K>>({
    kind,
    sign: usersRowsOf(from),
    query: () =>
      `SELECT ${identity}, ${definition} AS definition, ${modifier} AS modifier FROM ${from} WHERE ${isUsers("oid")}`,
    reference,
    privilege: (object, privilege) => `${privilege} ON ${reference(object)}`,
    create: (object) => [`CREATE ${object.modifier ?? ""}${reference(object)} ${object.definition}`],
    attributes: { definition: "rebuild", modifier: "rebuild" },
  });
}

function functionList(functions: Readonly<Record<string, string>>): string {
  const named = Object.fromEntries(Object.entries(functions).map(([name, column]) => [name, functionName(column)]));
  return `'(' || array_to_string(${settingList(named)}, ', ') || ')'`;
}

export const textSearchParser: Kind<Unalterable<"text-search-parser">> = unalterable("text-search-parser", {
  identity: identify({ address: address("pg_ts_parser", "oid"), name: qualifiedName("prsnamespace", "prsname") }),
  definition: functionList({
    START: "prsstart",
    GETTOKEN: "prstoken",
    END: "prsend",
    LEXTYPES: "prslextype",
    HEADLINE: "prsheadline",
  }),
  from: "pg_ts_parser",
});

export const textSearchTemplate: Kind<Unalterable<"text-search-template">> = unalterable("text-search-template", {
  identity: identify({ address: address("pg_ts_template", "oid"), name: qualifiedName("tmplnamespace", "tmplname") }),
  definition: functionList({ INIT: "tmplinit", LEXIZE: "tmpllexize" }),
  from: "pg_ts_template",
});

export const conversion: Kind<Unalterable<"conversion">> = unalterable("conversion", {
  identity: schemaMemberIdentity("pg_conversion", "con"),
  definition: `format('FOR %L TO %L FROM %s', pg_encoding_to_char(conforencoding), pg_encoding_to_char(contoencoding),
                      ${functionName("conproc")})`,
  modifier: "CASE WHEN condefault THEN 'DEFAULT ' END",
  from: "pg_conversion",
});

export const language: Kind<Unalterable<"language">> = unalterable("language", {
  identity: identify({
    address: address("pg_language", "oid"),
    name: "quote_ident(lanname)",
    owner: "lanowner",
    acl: ["lanacl", "l"],
  }),
  definition: `concat('HANDLER ', ${functionName("lanplcallfoid")}, ' INLINE ' || ${functionName("laninline")},
                      ' VALIDATOR ' || ${functionName("lanvalidator")})`,
  modifier: "CASE WHEN lanpltrusted THEN 'TRUSTED ' END",
  from: "pg_language",
});

export const accessMethod: Kind<Unalterable<"access-method">> = unalterable("access-method", {
  identity: identify({ address: address("pg_am", "oid"), name: "quote_ident(amname)" }),
  definition: `concat('TYPE ', CASE amtype WHEN 'i' THEN 'INDEX' ELSE 'TABLE' END, ' HANDLER ', ${functionName("amhandler")})`,
  from: "pg_am",
});

export const transform: Kind<Unalterable<"transform">> = unalterable("transform", {
  identity: identify({
    address: address("pg_transform", "oid"),
    name: "format('FOR %s LANGUAGE %I', trftype::regtype, (SELECT lanname FROM pg_language l WHERE l.oid = trflang))",
  }),
  definition: `'(' || concat_ws(', ', 'FROM SQL WITH FUNCTION ' || nullif(trffromsql::oid, 0)::regprocedure,
                                'TO SQL WITH FUNCTION ' || nullif(trftosql::oid, 0)::regprocedure) || ')'`,
  from: "pg_transform",
});
