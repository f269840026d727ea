import { address, functionName, identify, isUsers, operatorName, settingList, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type Statements } from "../kind";

export interface Operator extends BaseObject<"operator"> {
  readonly settings: readonly string[];
  readonly restrict: string | null;
  readonly join: string | null;
}

const setEstimators = (o: Operator): Statements => [
  `ALTER OPERATOR ${o.name} SET (RESTRICT = ${o.restrict ?? "NONE"}, JOIN = ${o.join ?? "NONE"})`,
];

export const operator: Kind<Operator> = defineKind<Operator>({
  kind: "operator",
  sign: usersRowsOf("pg_operator"),
  query: () => `
    SELECT ${identify({ address: address("pg_operator", "p.oid"), name: "p.oid::regoperator::text", owner: "p.oprowner" })},
      ${functionName("p.oprrest")} AS restrict, ${functionName("p.oprjoin")} AS join, ${settingList({
        FUNCTION: functionName("p.oprcode"),
        LEFTARG: "nullif(p.oprleft, 0)::regtype",
        RIGHTARG: "p.oprright::regtype",
        COMMUTATOR: operatorName("p.oprcom"),
        NEGATOR: operatorName("p.oprnegate"),
        HASHES: "nullif(p.oprcanhash, false)::text",
        MERGES: "nullif(p.oprcanmerge, false)::text",
      })} AS settings
    FROM pg_operator p WHERE p.oprcode::oid <> 0 AND ${isUsers("p.oid", "p.oprnamespace")}`,
  reference: (o) => `OPERATOR ${o.name}`,
  create: (o) => [
    `CREATE OPERATOR ${o.name.replace(/^((?:"[^"]*"|[^("])*).*/s, "$1")} (${o.settings.join(", ")})`,
    ...(o.restrict || o.join ? setEstimators(o) : []),
  ],
  attributes: { settings: "rebuild", restrict: setEstimators, join: setEstimators },
});
