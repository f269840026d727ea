import { IS_USER_RELATION, relationIdentity, STORAGE_OPTIONS, tablespaceName, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";
import { alterOptions, withOptions, words } from "../syntax";
import type { Options } from "../object";
import { VIEW_COLUMNS, VIEW_DEFINITION, type View } from "./view";

export interface MaterializedView extends BaseObject<"materialized-view"> {
  readonly definition: string;
  readonly columns: View["columns"];
  readonly options: Options;
  readonly accessMethod: string | null;
  readonly tablespace: string | null;
  readonly populated: boolean;
}

const reference = (v: MaterializedView): string => `MATERIALIZED VIEW ${v.name}`;

export const materializedView: Kind<MaterializedView> = defineKind<MaterializedView>({
  kind: "materialized-view",
  sign: usersRowsOf("pg_class", "relkind = 'm'"),
  query: () => `
    SELECT ${relationIdentity()}, ${VIEW_DEFINITION} AS definition, ${VIEW_COLUMNS} AS columns,
      ${STORAGE_OPTIONS} AS options, ${tablespaceName("reltablespace")} AS tablespace, relispopulated AS populated,
      (SELECT quote_ident(amname) FROM pg_am WHERE oid = relam AND amname <> 'heap') AS "accessMethod"
    FROM pg_class c WHERE relkind = 'm' AND ${IS_USER_RELATION}`,
  reference,
  privilege: (v, privilege) => `${privilege} ON TABLE ${v.name}`,
  // It is filled last of all, when the rows that it reads are in place.
  create: (v) => [
    words(
      `CREATE ${reference(v)}`,
      v.accessMethod && `USING ${v.accessMethod}`,
      withOptions(v.options),
      v.tablespace && `TABLESPACE ${v.tablespace}`,
      `AS\n${respell(v.definition)}\nWITH NO DATA`,
    ),
  ],
  attributes: {
    definition: "rebuild",
    columns: "rebuild",
    options: (v, before) => alterOptions(`ALTER ${reference(v)}`, before.options, v.options),
    accessMethod: "rebuild",
    tablespace: (v) => [`ALTER ${reference(v)} SET TABLESPACE ${v.tablespace ?? "pg_default"}`],
    populated: "uncompared",
  },
});
