import { isUsers, qualifiedName, schemaMemberIdentity, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type Statements } from "../kind";

export interface TextSearchConfiguration extends BaseObject<"text-search-configuration"> {
  readonly parser: string;
  /** The dictionaries for each type of token. */
  readonly mappings: Readonly<Record<string, string>>;
}

const reference = (c: TextSearchConfiguration): string => `TEXT SEARCH CONFIGURATION ${c.name}`;

function remap(c: TextSearchConfiguration, { mappings: old }: Pick<TextSearchConfiguration, "mappings">): Statements {
  return Object.keys({ ...old, ...c.mappings }).map((token) => {
    const dictionaries = c.mappings[token];
    if (dictionaries === old[token]) return null;
    if (!dictionaries) return `ALTER ${reference(c)} DROP MAPPING FOR ${token}`;
    return `ALTER ${reference(c)} ${old[token] ? "ALTER" : "ADD"} MAPPING FOR ${token} WITH ${dictionaries}`;
  });
}

export const textSearchConfiguration: Kind<TextSearchConfiguration> = defineKind<TextSearchConfiguration>({
  kind: "text-search-configuration",
  sign: usersRowsOf("pg_ts_config"),
  query: () => `
    SELECT ${schemaMemberIdentity("pg_ts_config", "cfg")},
      (SELECT ${qualifiedName("prsnamespace", "prsname")} FROM pg_ts_parser WHERE oid = cfgparser) AS parser,
      (SELECT coalesce(json_object_agg(quote_ident(alias), dictionaries ORDER BY tokid), '{}')
       FROM ts_token_type(cfgparser), LATERAL (
         SELECT string_agg(mapdict::regdictionary::text, ', ' ORDER BY mapseqno) AS dictionaries
         FROM pg_ts_config_map WHERE mapcfg = pg_ts_config.oid AND maptokentype = tokid) m
       WHERE dictionaries IS NOT NULL) AS mappings
    FROM pg_ts_config WHERE ${isUsers("oid", "cfgnamespace")}`,
  reference,
  create: (c) => [`CREATE ${reference(c)} (PARSER = ${c.parser})`, ...remap(c, { mappings: {} })],
  // Indexes and generated columns store what the old mappings gave.
  disturbs: (after, before, dependent) =>
    remap(after, before).some(Boolean) && ["index", "column"].includes(dependent.kind),
  attributes: { parser: "rebuild", mappings: remap },
});
