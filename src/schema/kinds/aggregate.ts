import { functionName, isUsers, operatorName, qualifiedName, settingList, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type Statements } from "../kind";
import { ROUTINE_IDENTITY } from "./routine";

export interface Aggregate extends BaseObject<"aggregate"> {
  /** The name and parameters as CREATE AGGREGATE takes them. */
  readonly signature: string;
  readonly result: string;
  readonly settings: readonly string[];
}

const modifies = (column: string): string =>
  `CASE ${column} WHEN 'r' THEN 'READ_ONLY' WHEN 's' THEN 'SHAREABLE' ELSE 'READ_WRITE' END`;

const SETTINGS = settingList({
  SFUNC: functionName("aggtransfn"),
  STYPE: "format_type(aggtranstype, NULL)",
  SSPACE: "nullif(aggtransspace, 0)",
  INITCOND: "quote_literal(agginitval)",
  FINALFUNC: functionName("aggfinalfn"),
  FINALFUNC_EXTRA: "nullif(aggfinalextra, false)::text",
  FINALFUNC_MODIFY: modifies("aggfinalmodify"),
  COMBINEFUNC: functionName("aggcombinefn"),
  SERIALFUNC: functionName("aggserialfn"),
  DESERIALFUNC: functionName("aggdeserialfn"),
  MSFUNC: functionName("aggmtransfn"),
  MINVFUNC: functionName("aggminvtransfn"),
  MSTYPE: "format_type(nullif(aggmtranstype, 0), NULL)",
  MSSPACE: "nullif(aggmtransspace, 0)",
  MINITCOND: "quote_literal(aggminitval)",
  MFINALFUNC: functionName("aggmfinalfn"),
  MFINALFUNC_EXTRA: "nullif(aggmfinalextra, false)::text",
  MFINALFUNC_MODIFY: `CASE WHEN aggmtransfn::oid <> 0 THEN ${modifies("aggmfinalmodify")} END`,
  SORTOP: operatorName("aggsortop"),
  PARALLEL: "CASE proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED' END",
  HYPOTHETICAL: "nullif(aggkind = 'h', false)::text",
});

const define = (a: Aggregate): Statements => [
  `CREATE OR REPLACE AGGREGATE ${a.signature} (\n  ${a.settings.join(",\n  ")}\n)`,
];

export const aggregate: Kind<Aggregate> = defineKind<Aggregate>({
  kind: "aggregate",
  sign: usersRowsOf("pg_proc", "prokind = 'a'"),
  query: () => `
    SELECT ${ROUTINE_IDENTITY}, format_type(prorettype, NULL) AS result,
      format('%s(%s)', ${qualifiedName("p.pronamespace", "p.proname")},
             coalesce(nullif(pg_get_function_arguments(p.oid), ''), '*')) AS signature,
      ${SETTINGS} AS settings
    FROM pg_aggregate JOIN pg_proc p ON p.oid = aggfnoid WHERE ${isUsers("p.oid", "p.pronamespace")}`,
  reference: (a) => `AGGREGATE ${a.signature}`,
  privilege: (a, privilege) => `${privilege} ON FUNCTION ${a.name}`,
  create: define,
  attributes: { signature: "rebuild", result: "rebuild", settings: define },
});
