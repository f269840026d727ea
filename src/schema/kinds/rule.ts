import { address, identify, IS_USER_RELATION, partName, relationAddress, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";
import { FIRING, type Firing } from "../syntax";

export interface Rule extends BaseObject<"rule"> {
  readonly table: string;
  readonly rule: string;
  readonly definition: string;
  readonly firing: Firing;
}

const setFiring = (r: Rule): string => `ALTER TABLE ${r.table} ${FIRING[r.firing]} RULE ${r.rule}`;

export const rule: Kind<Rule> = defineKind<Rule>({
  kind: "rule",
  sign: usersRowsOf("pg_rewrite", "rulename <> '_RETURN'"),
  query: () => `
    SELECT ${identify({
      address: address("pg_rewrite", "r.oid"),
      name: partName("ev_class", "rulename"),
      parent: relationAddress("ev_class"),
    })}, ev_class::regclass::text AS table, quote_ident(rulename) AS rule,
      rtrim(pg_get_ruledef(r.oid), ';') AS definition, ev_enabled AS firing
    FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class WHERE rulename <> '_RETURN' AND ${IS_USER_RELATION}`,
  reference: (r) => `RULE ${r.rule} ON ${r.table}`,
  create: (r) => [respell(r.definition), r.firing !== "O" && setFiring(r)],
  attributes: {
    table: "uncompared",
    rule: "uncompared",
    definition: (r) => [respell(r.definition).replace("CREATE RULE", "CREATE OR REPLACE RULE")],
    firing: (r) => [setFiring(r)],
  },
});
