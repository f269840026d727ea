import { address, identify, IS_USER_TYPE, qualifiedName, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";
import { late } from "../syntax";

export interface DomainConstraint extends BaseObject<"domain-constraint"> {
  readonly domain: string;
  readonly constraint: string;
  readonly definition: string;
  readonly valid: boolean;
}

const DOMAIN = qualifiedName("t.typnamespace", "t.typname");

export const domainConstraint: Kind<DomainConstraint> = defineKind<DomainConstraint>({
  kind: "domain-constraint",
  sign: usersRowsOf("pg_type", "typtype = 'd'"),
  query: () => `
    SELECT ${identify({
      address: address("pg_constraint", "k.oid"),
      name: `concat(${DOMAIN}, '.', quote_ident(conname))`,
      parent: address("pg_type", "t.oid"),
    })},
      ${DOMAIN} AS domain, quote_ident(conname) AS constraint, convalidated AS valid,
      regexp_replace(pg_get_constraintdef(k.oid), ' NOT VALID$', '') AS definition
    FROM pg_constraint k JOIN pg_type t ON t.oid = contypid WHERE contype = 'c' AND ${IS_USER_TYPE}`,
  reference: (k) => `CONSTRAINT ${k.constraint} ON DOMAIN ${k.domain}`,
  create(k) {
    const sql = `ALTER DOMAIN ${k.domain} ADD CONSTRAINT ${k.constraint} ${respell(k.definition)}`;
    // Values that were there before a NOT VALID constraint need not satisfy it, so they go back in first.
    return [k.valid ? sql : late(`${sql} NOT VALID`)];
  },
  drop: (k) => [`ALTER DOMAIN ${k.domain} DROP CONSTRAINT ${k.constraint}`],
  attributes: {
    domain: "uncompared",
    constraint: "uncompared",
    definition: "rebuild",
    valid: (k) => (k.valid ? [`ALTER DOMAIN ${k.domain} VALIDATE CONSTRAINT ${k.constraint}`] : "rebuild"),
  },
});
