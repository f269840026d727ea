import { collationName, IS_USER_TYPE, TYPE_IDENTITY, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";
import { words } from "../syntax";
import { TYPE_NAMING } from "./type-naming";

export interface Domain extends BaseObject<"domain"> {
  readonly type: string;
  readonly collation: string | null;
  readonly default: string | null;
  readonly notNull: boolean;
}

export const domain: Kind<Domain> = defineKind<Domain>({
  kind: "domain",
  sign: usersRowsOf("pg_type", "typtype = 'd'"),
  query: () => `
    SELECT ${TYPE_IDENTITY}, format_type(t.typbasetype, t.typtypmod) AS type,
      ${collationName("nullif(t.typcollation, base.typcollation)")} AS collation,
      pg_get_expr(t.typdefaultbin, 0) AS default, t.typnotnull AS "notNull"
    FROM pg_type t JOIN pg_type base ON base.oid = t.typbasetype WHERE t.typtype = 'd' AND ${IS_USER_TYPE}`,
  ...TYPE_NAMING,
  reference: (d) => `DOMAIN ${d.name}`,
  create: (d) => [
    words(
      `CREATE DOMAIN ${d.name} AS ${d.type}`,
      d.collation && `COLLATE ${d.collation}`,
      d.default && `DEFAULT ${respell(d.default)}`,
      d.notNull && "NOT NULL",
    ),
  ],
  attributes: {
    type: "rebuild",
    collation: "rebuild",
    default: (d) => [`ALTER DOMAIN ${d.name} ${d.default ? `SET DEFAULT ${respell(d.default)}` : "DROP DEFAULT"}`],
    notNull: (d) => [`ALTER DOMAIN ${d.name} ${d.notNull ? "SET" : "DROP"} NOT NULL`],
  },
});
