import { IS_USER_RELATION, relationIdentity, sorted, STORAGE_OPTIONS, tablespaceName } from "../catalog-sql";
import { defineKind, type Kind, type PlanView, type Statements } from "../kind";
import { respell } from "../respell";
import { alterOptions, foreignOptions, withOptions, words } from "../syntax";
import type { Table } from "../tables";
import { columnDefinition, isDeclared } from "./column-definition";

const reference = (t: Table): string => `${t.server ? "FOREIGN TABLE" : "TABLE"} ${t.name}`;
const rowSecurity = (t: Table): string =>
  `ALTER TABLE ${t.name} ${t.rowSecurity ? "ENABLE" : "DISABLE"} ROW LEVEL SECURITY`;
const forceRowSecurity = (t: Table): string =>
  `ALTER TABLE ${t.name} ${t.forceRowSecurity ? "FORCE" : "NO FORCE"} ROW LEVEL SECURITY`;

export const table: Kind<Table> = defineKind<Table>({
  kind: "table",
  query: () => `
    SELECT ${relationIdentity()},
      CASE WHEN relkind = 'p' THEN pg_get_partkeydef(c.oid) END AS "partitionBy",
      CASE WHEN relkind = 'p' THEN ARRAY(
        SELECT quote_ident(attname) FROM pg_depend JOIN pg_attribute ON attrelid = objid AND attnum = objsubid
        WHERE classid = c.tableoid AND objid = c.oid AND refobjid = c.oid AND deptype = 'i') END AS "keyColumns",
      nullif(reloftype, 0)::regtype::text AS "ofType", relpersistence = 'u' AS unlogged,
      (SELECT quote_ident(amname) FROM pg_am WHERE oid = relam AND (amname <> 'heap' OR relkind = 'p')) AS "accessMethod",
      ${tablespaceName("reltablespace")} AS tablespace, ${STORAGE_OPTIONS} AS options,
      relrowsecurity AS "rowSecurity", relforcerowsecurity AS "forceRowSecurity",
      (SELECT quote_ident(srvname) FROM pg_foreign_server WHERE oid = ftserver) AS server,
      ${sorted("ftoptions")} AS "serverOptions", relnatts AS "usedColumnSlots"
    FROM pg_class c LEFT JOIN pg_foreign_table ON ftrelid = c.oid
    WHERE relkind IN ('r', 'p', 'f') AND ${IS_USER_RELATION}`,
  reference,
  privilege: (t, privilege) => `${privilege} ON TABLE ${t.name}`,
  create,
  // A logged table may not reference an unlogged one, not even between two statements.
  disturbs: (after, before, dependent) => after.unlogged !== before.unlogged && dependent.kind === "foreign-key",
  attributes: {
    partitionBy: "rebuild",
    keyColumns: "uncompared",
    ofType: (t) => (t.ofType ? "rebuild" : [`ALTER TABLE ${t.name} NOT OF`]),
    unlogged: (t) => (t.partitionBy ? "rebuild" : [`ALTER TABLE ${t.name} SET ${t.unlogged ? "UNLOGGED" : "LOGGED"}`]),
    accessMethod: (t, _, plan) =>
      plan.version < 15 || t.partitionBy
        ? "rebuild"
        : [`ALTER TABLE ${t.name} SET ACCESS METHOD ${t.accessMethod ?? "heap"}`],
    tablespace: (t) => [`ALTER TABLE ${t.name} SET TABLESPACE ${t.tablespace ?? "pg_default"}`],
    options: (t, before) => alterOptions(`ALTER TABLE ${t.name}`, before.options, t.options),
    rowSecurity: (t) => [rowSecurity(t)],
    forceRowSecurity: (t) => [forceRowSecurity(t)],
    server: "rebuild",
    serverOptions: (t, before) => [`ALTER ${reference(t)} ${foreignOptions(t.serverOptions, before.serverOptions)}`],
    usedColumnSlots: "uncompared",
  },
});

function create(t: Table, plan: PlanView): Statements {
  const columns = plan.target.partsOfKind(t.id, "column").filter((c) => plan.isInlined(c.id) && isDeclared(c, plan));
  const list = columns.map((column) => `\n  ${columnDefinition(column, plan)}`).join(",");
  const parents = plan.target.find("inheritance", t.name)?.parents;
  return [
    words(
      "CREATE",
      t.unlogged && "UNLOGGED",
      reference(t),
      t.ofType ? `OF ${t.ofType}` : `(${list}\n)`,
      parents && `INHERITS (${parents.join(", ")})`,
      t.partitionBy && `PARTITION BY ${respell(t.partitionBy)}`,
      t.accessMethod && `USING ${t.accessMethod}`,
      withOptions(t.options),
      t.tablespace && `TABLESPACE ${t.tablespace}`,
      t.server && `SERVER ${t.server}`,
      foreignOptions(t.serverOptions),
    ),
    t.rowSecurity && rowSecurity(t),
    t.forceRowSecurity && forceRowSecurity(t),
  ];
}
