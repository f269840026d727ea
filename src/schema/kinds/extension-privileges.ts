import { address, grantsOf, identify, isUsers, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

/** The privileges on something that an extension owns. It is read only where they depart from those it was installed with. */
export interface ExtensionPrivileges extends BaseObject<"extension-privileges"> {
  /** What GRANT calls the object's type. */
  readonly on: string;
}

/** For each catalog: the prefix of its ACL and owner columns, and SQL for its `acldefault` letter and its word in GRANT. */
const CATALOGS = {
  pg_class: [
    "rel",
    "CASE relkind WHEN 'S' THEN 's' ELSE 'r' END",
    "CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END",
  ],
  pg_proc: ["pro", "'f'", "'ROUTINE'"],
  pg_type: ["typ", "'T'", "'TYPE'"],
  pg_namespace: ["nsp", "'n'", "'SCHEMA'"],
  pg_language: ["lan", "'l'", "'LANGUAGE'"],
  pg_foreign_data_wrapper: ["fdw", "'F'", "'FOREIGN DATA WRAPPER'"],
};

const WITH_ACL = Object.entries(CATALOGS)
  .map(
    ([catalog, [prefix, letter, word]]) =>
      `SELECT tableoid AS catalog, oid, ${prefix}acl AS acl, ${prefix}owner AS owner, (${letter})::"char" AS letter, ${word} AS word
       FROM ${catalog} WHERE ${isUsers("oid")} AND ${prefix}acl IS NOT NULL`,
  )
  .join(" UNION ALL ");

export const extensionPrivileges: Kind<ExtensionPrivileges> = defineKind<ExtensionPrivileges>({
  kind: "extension-privileges",
  noun: "privileges on the extension's",
  isSetting: true,
  isOnlyGrants: true,
  sign: usersRowsOf("pg_extension"),
  query: () => `
    SELECT * FROM (
      SELECT ${identify({ name: "(pg_identify_object(m.catalog, m.oid, 0)).identity", parent: address("pg_extension", "refobjid") })},
        word AS on, ${grantsOf("acl", "coalesce(initprivs, acldefault(letter, m.owner))", "m.owner")} AS grants
      FROM (${WITH_ACL}) m JOIN pg_depend ON classid = m.catalog AND objid = m.oid AND deptype = 'e'
        LEFT JOIN pg_init_privs i ON i.classoid = m.catalog AND i.objoid = m.oid AND i.objsubid = 0 OFFSET 0) member
    WHERE grants IS NOT NULL`,
  privilege: (p, privilege) => `${privilege} ON ${p.on} ${p.name}`,
  create: () => [],
  drop: () => [],
  attributes: { on: "uncompared" },
});
