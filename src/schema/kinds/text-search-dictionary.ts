import { isUsers, qualifiedName, schemaMemberIdentity, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export interface TextSearchDictionary extends BaseObject<"text-search-dictionary"> {
  readonly template: string;
  readonly options: string | null;
}

const reference = (d: TextSearchDictionary): string => `TEXT SEARCH DICTIONARY ${d.name}`;

export const textSearchDictionary: Kind<TextSearchDictionary> = defineKind<TextSearchDictionary>({
  kind: "text-search-dictionary",
  sign: usersRowsOf("pg_ts_dict"),
  query: () => `
    SELECT ${schemaMemberIdentity("pg_ts_dict", "dict")}, dictinitoption AS options,
      (SELECT ${qualifiedName("tmplnamespace", "tmplname")} FROM pg_ts_template WHERE oid = dicttemplate) AS template
    FROM pg_ts_dict WHERE ${isUsers("oid", "dictnamespace")}`,
  reference,
  create: (d) => [`CREATE ${reference(d)} (TEMPLATE = ${d.template}${d.options ? `, ${d.options}` : ""})`],
  attributes: {
    template: "rebuild",
    options(d, before) {
      // An option without a value is removed.
      const old = before.options?.replace(/ = (?:E?'(?:[^']|'')*'|[^,]*)/g, "");
      return [`ALTER ${reference(d)} (${[old, d.options].filter(Boolean).join(", ")})`];
    },
  },
});
