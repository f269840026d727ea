import { isUsers, optionalColumn, schemaMemberIdentity, settingList, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export interface Collation extends BaseObject<"collation"> {
  readonly settings: readonly string[];
}

/** An ICU locale is in `collcollate` in version 14, `colliculocale` in 15 and 16, and `colllocale` from 17. */
const LOCALE = `coalesce(${["colllocale", "colliculocale", "collcollate"].map((column) => optionalColumn("pg_collation", column)).join(", ")})`;

export const collation: Kind<Collation> = defineKind<Collation>({
  kind: "collation",
  sign: usersRowsOf("pg_collation"),
  query: () => `
    SELECT ${schemaMemberIdentity("pg_collation", "coll")}, ${settingList({
      PROVIDER: "CASE collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END",
      LOCALE: `CASE WHEN collprovider <> 'c' THEN quote_literal(${LOCALE}) END`,
      LC_COLLATE: "CASE WHEN collprovider = 'c' THEN quote_literal(collcollate) END",
      LC_CTYPE: "CASE WHEN collprovider = 'c' THEN quote_literal(collctype) END",
      DETERMINISTIC: "nullif(collisdeterministic, true)::text",
      RULES: `quote_literal(${optionalColumn("pg_collation", "collicurules")})`,
    })} AS settings
    FROM pg_collation WHERE ${isUsers("oid", "collnamespace")} AND collnamespace <> 'pg_catalog'::regnamespace`,
  reference: (c) => `COLLATION ${c.name}`,
  create: (c) => [`CREATE COLLATION ${c.name} (${c.settings.join(", ")})`],
  attributes: { settings: "rebuild" },
});
