import { address, FIRST_USER_OID, identify, PUBLIC_SCHEMA_OID } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export type Namespace = BaseObject<"schema">;

export const schema: Kind<Namespace> = defineKind<Namespace>({
  kind: "schema",
  query: () => `
    SELECT ${identify({
      address: address("pg_namespace", "oid"),
      name: "quote_ident(nspname)",
      owner: "nspowner",
      acl: ["nspacl", "n"],
    })}
    FROM pg_namespace WHERE (oid >= ${FIRST_USER_OID} OR oid = ${PUBLIC_SCHEMA_OID}) AND nspname !~ '^pg_'`,
  reference: (s) => `SCHEMA ${s.name}`,
  privilege: (s, privilege) => `${privilege} ON SCHEMA ${s.name}`,
  create: (s) => [`CREATE SCHEMA ${s.name}`],
  attributes: {},
});
