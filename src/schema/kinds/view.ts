import { collationName, IS_USER_RELATION, relationIdentity, usersRowsOf } from "../catalog-sql";
import { defineKind, sameValue, type BaseObject, type Kind, type Statements } from "../kind";
import { respell } from "../respell";
import { withOptions, words } from "../syntax";
import type { Options } from "../object";

export interface View extends BaseObject<"view"> {
  readonly definition: string;
  readonly columns: readonly (readonly [name: string, type: string])[];
  readonly options: Options;
}

export const VIEW_DEFINITION = "rtrim(pg_get_viewdef(c.oid), ';')";

/** The names and types of the columns of `pg_class c`. */
export const VIEW_COLUMNS = `ARRAY(
  SELECT json_build_array(quote_ident(attname),
    concat_ws(' COLLATE ', format_type(atttypid, atttypmod), ${collationName("nullif(attcollation, typcollation)")}))
  FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum)`;

function define(v: View, query: string): string {
  const names = v.columns.length > 0 && `(${v.columns.map(([name]) => name).join(", ")})`;
  return `${words(`CREATE OR REPLACE VIEW ${v.name}`, names, withOptions(v.options))} AS\n${query}`;
}

const replace = (v: View): Statements => [define(v, respell(v.definition))];

export const view: Kind<View> = defineKind<View>({
  kind: "view",
  sign: usersRowsOf("pg_rewrite"),
  query: () => `
    SELECT ${relationIdentity()}, ${VIEW_DEFINITION} AS definition, ${VIEW_COLUMNS} AS columns, reloptions AS options
    FROM pg_class c WHERE relkind = 'v' AND ${IS_USER_RELATION}`,
  reference: (v) => `VIEW ${v.name}`,
  privilege: (v, privilege) => `${privilege} ON TABLE ${v.name}`,
  create: replace,
  describe: (v) => `${words(`CREATE VIEW ${v.name}`, withOptions(v.options))} AS\n${v.definition}`,
  stub: (v) => [define({ ...v, options: null }, `SELECT ${v.columns.map(([, type]) => `NULL::${type}`).join(", ")}`)],
  attributes: {
    // OR REPLACE can add columns at the end, and change no others.
    columns: (v, before) => (sameValue(v.columns.slice(0, before.columns.length), before.columns) ? [] : "rebuild"),
    definition: replace,
    options: replace,
  },
});
