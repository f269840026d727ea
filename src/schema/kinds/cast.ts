import { address, identify, isUsers, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export interface Cast extends BaseObject<"cast"> {
  readonly method: string;
}

export const cast: Kind<Cast> = defineKind<Cast>({
  kind: "cast",
  sign: usersRowsOf("pg_cast"),
  query: () => `
    SELECT ${identify({
      address: address("pg_cast", "oid"),
      name: "format('(%s AS %s)', castsource::regtype, casttarget::regtype)",
    })}, concat(
      CASE castmethod WHEN 'f' THEN 'WITH FUNCTION ' || castfunc::regprocedure WHEN 'i' THEN 'WITH INOUT' ELSE 'WITHOUT FUNCTION' END,
      CASE castcontext WHEN 'a' THEN ' AS ASSIGNMENT' WHEN 'i' THEN ' AS IMPLICIT' END) AS method
    FROM pg_cast WHERE ${isUsers("oid")}`,
  reference: (c) => `CAST ${c.name}`,
  create: (c) => [`CREATE CAST ${c.name} ${c.method}`],
  attributes: { method: "rebuild" },
});
