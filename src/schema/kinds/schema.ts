import { address, FIRST_USER_OID, identify, PUBLIC_SCHEMA_OID } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export interface Namespace extends BaseObject<"schema"> {
  /**
   * From version 15, `public` belongs to `pg_database_owner`, and pg_dump prints it if it belongs to that same role by
   * name. Null for any other schema or owner, and where the connected role does not own the database.
   */
  readonly publicOwner: "pg_database_owner" | "by name" | null;
}

export const schema: Kind<Namespace> = defineKind<Namespace>({
  kind: "schema",
  query: (version) => `
    SELECT ${identify({
      address: address("pg_namespace", "oid"),
      name: "quote_ident(nspname)",
      owner: "nspowner",
      acl: ["nspacl", "n"],
    })}, CASE WHEN nspname <> 'public' OR ${version < 15} THEN NULL
      WHEN (SELECT pg_get_userbyid(datdba) FROM pg_database WHERE datname = current_database()) <> current_user THEN NULL
      WHEN nspowner = 'pg_database_owner'::regrole THEN 'pg_database_owner'
      WHEN pg_get_userbyid(nspowner) = current_user THEN 'by name' END AS "publicOwner"
    FROM pg_namespace WHERE (oid >= ${FIRST_USER_OID} OR oid = ${PUBLIC_SCHEMA_OID}) AND nspname !~ '^pg_'`,
  reference: (s) => `SCHEMA ${s.name}`,
  privilege: (s, privilege) => `${privilege} ON SCHEMA ${s.name}`,
  create: (s) => [`CREATE SCHEMA ${s.name}`],
  attributes: {
    publicOwner: (s) => [
      `ALTER SCHEMA public OWNER TO ${s.publicOwner === "by name" ? "CURRENT_USER" : s.publicOwner}`,
    ],
  },
});
