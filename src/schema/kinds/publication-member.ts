import { address, identify, optionalColumn, sorted } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";
import { late, release, words } from "../syntax";
import { columnNames } from "./table-constraint";

/** A table, or the tables of a schema, in a publication. */
export interface PublicationMember extends BaseObject<"publication-member"> {
  readonly publication: string;
  readonly member: string;
  readonly columns: readonly string[] | null;
  readonly filter: string | null;
}

function members(catalog: string, publicationOid: string, name: string, columns: string): string {
  return `
    SELECT ${identify({
      address: address(catalog, "m.oid"),
      name: `concat(quote_ident(pubname), '.', ${name})`,
      parent: address("pg_publication", "p.oid"),
    })}, quote_ident(pubname) AS publication, ${columns}
    FROM ${catalog} m JOIN pg_publication p ON p.oid = ${publicationOid}
    WHERE ${optionalColumn("m", "prexcept")} IS DISTINCT FROM 'true'`;
}

function query(version: number): string {
  const limits =
    version < 15
      ? "NULL AS columns, NULL AS filter"
      : `${sorted(columnNames("prrelid", "prattrs"))} AS columns, pg_get_expr(prqual, prrelid) AS filter`;
  const tables = members(
    "pg_publication_rel",
    "prpubid",
    "prrelid::regclass",
    `'TABLE ONLY ' || prrelid::regclass AS member, ${limits}`,
  );
  if (version < 15) return tables;
  const schema = "pnnspid::regnamespace";
  return `${tables} UNION ALL ${members("pg_publication_namespace", "pnpubid", schema, `'TABLES IN SCHEMA ' || ${schema}, NULL, NULL`)}`;
}

export const publicationMember: Kind<PublicationMember> = defineKind<PublicationMember>({
  kind: "publication-member",
  sign: "pg_publication",
  query,
  create: (m) => [
    late(
      words(
        `ALTER PUBLICATION ${m.publication} ADD ${m.member}`,
        m.columns && `(${m.columns.join(", ")})`,
        m.filter && `WHERE (${respell(m.filter)})`,
      ),
    ),
  ],
  drop: (m) => [release(`ALTER PUBLICATION ${m.publication} DROP ${m.member}`)],
  attributes: { publication: "uncompared", member: "uncompared", columns: "rebuild", filter: "rebuild" },
});
