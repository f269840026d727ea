// Pieces of the kinds' catalog queries. Arguments and results are SQL.

/** Objects that initdb makes have lower OIDs. */
export const FIRST_USER_OID = 16384;
export const PUBLIC_SCHEMA_OID = 2200;

/** How `pg_depend` and `pg_description` point at an object. */
export function address(catalog: string, oid: string, column?: string): string {
  return `concat('${catalog}'::regclass::oid, ':', ${oid}${column ? `, ':', ${column}` : ""})`;
}

export function relationAddress(oid: string, column?: string): string {
  return address("pg_class", oid, column);
}

export function qualifiedName(namespace: string, name: string): string {
  return `concat(${namespace}::regnamespace, '.', quote_ident(${name}))`;
}

/** The name of a part of a relation, such as a column or a trigger. */
export function partName(relation: string, name: string): string {
  return `concat(${relation}::regclass, '.', quote_ident(${name}))`;
}

/** Whether an object is the user's, and not temporary. */
export function isUsers(oid: string, namespace?: string): string {
  const lasting = `${namespace} <> pg_my_temp_schema() AND NOT pg_is_other_temp_schema(${namespace})`;
  return `${oid} >= ${FIRST_USER_OID}${namespace ? ` AND ${lasting}` : ""}`;
}

export function roleName(oid: string): string {
  return `CASE ${oid} WHEN 0 THEN 'PUBLIC' ELSE ${oid}::regrole::text END`;
}

export function collationName(oid: string): string {
  return `(SELECT ${qualifiedName("collnamespace", "collname")} FROM pg_collation WHERE oid = ${oid})`;
}

/** A function's qualified name without its arguments, or NULL. */
export function functionName(oid: string): string {
  return `(SELECT ${qualifiedName("pronamespace", "proname")} FROM pg_proc WHERE oid = ${oid})`;
}

export function tablespaceName(oid: string): string {
  return `(SELECT quote_ident(spcname) FROM pg_tablespace WHERE oid = ${oid})`;
}

export function sorted(array: string): string {
  return `(SELECT array_agg(item ORDER BY item COLLATE "C") FROM unnest(${array}) item)`;
}

/** An access control list as `Grant[]`: how it departs from the list that a new object of its type has. */
export function grantsOf(acl: string, defaults: string, owner: string): string {
  const held = (list: string): string =>
    `(SELECT grantee, privilege_type, bool_or(is_grantable) AS grantable
      FROM aclexplode(nullif(${list}, '{}')) GROUP BY 1, 2)`;
  return `CASE WHEN ${acl} IS NOT NULL THEN (
    SELECT json_agg(g ORDER BY g.role COLLATE "C", g.privilege COLLATE "C") FROM (
      SELECT CASE grantee WHEN ${owner} THEN 'OWNER' ELSE ${roleName("grantee")} END AS role,
        privilege_type AS privilege,
        CASE WHEN has.grantable THEN 'grantable' WHEN NOT has.grantable THEN 'granted' ELSE 'revoked' END AS state
      FROM ${held(acl)} has FULL JOIN ${held(defaults)} usual USING (grantee, privilege_type)
      WHERE has.grantable IS DISTINCT FROM usual.grantable) g) END`;
}

interface Identity {
  /** Absent for an object that no catalog row stands for. */
  readonly address?: string;
  readonly name: string;
  /** An address. */
  readonly parent?: string;
  /** An array of the addresses that the object depends on, beyond those in `pg_depend`. */
  readonly uses?: string;
  /** An array of addresses. */
  readonly inheritedFrom?: string;
  readonly owner?: string;
  /** The ACL column, and its type letter for `acldefault`. Needs `owner`. */
  readonly acl?: readonly [column: string, type: string];
}

/** The columns that every kind's query starts with. */
export function identify({ owner, acl, ...columns }: Identity): string {
  const list = Object.entries(columns).map(([name, sql]) => `${sql} AS "${name}"`);
  if (owner) list.push(`${owner}::regrole::text AS owner`);
  if (owner && acl) list.push(`${grantsOf(acl[0], `acldefault('${acl[1]}', ${owner})`, owner)} AS grants`);
  return list.join(", ");
}

/** `identify` for a row `t` of `pg_type`. */
export const TYPE_IDENTITY = identify({
  address: address("pg_type", "t.oid"),
  name: qualifiedName("t.typnamespace", "t.typname"),
  owner: "t.typowner",
  acl: ["t.typacl", "T"],
});

/** `identify` for a row `c` of `pg_class`. */
export function relationIdentity(aclType: "r" | "s" = "r"): string {
  return identify({
    address: relationAddress("c.oid"),
    name: qualifiedName("c.relnamespace", "c.relname"),
    owner: "c.relowner",
    acl: ["c.relacl", aclType],
  });
}

export const IS_USER_TYPE = isUsers("t.oid", "t.typnamespace");
export const IS_USER_RELATION = `c.oid >= ${FIRST_USER_OID} AND c.relpersistence <> 't'`;

/** The storage parameters of a row `c` of `pg_class`, with those of its TOAST table. */
export const STORAGE_OPTIONS = `nullif(coalesce(c.reloptions, '{}') || ARRAY(
  SELECT 'toast.' || unnest(toast.reloptions) FROM pg_class toast WHERE toast.oid = c.reltoastrelid), '{}')`;

/** `identify` for a row of a catalog whose columns are named `<prefix>name`, `<prefix>namespace` and `<prefix>owner`. */
export function schemaMemberIdentity(catalog: string, prefix: string): string {
  return identify({
    address: address(catalog, `${catalog}.oid`),
    name: qualifiedName(`${prefix}namespace`, `${prefix}name`),
    owner: `${prefix}owner`,
  });
}

/** An array of `NAME = value` texts, without those whose value is NULL. */
export function settingList(settings: Readonly<Record<string, string>>): string {
  const items = Object.entries(settings).map(([name, value]) => `'${name} = ' || ${value}`);
  return `array_remove(ARRAY[${items.join(", ")}], NULL)`;
}

/** A column that only some versions have, as text. NULL where the row lacks it. */
export function optionalColumn(row: string, column: string): string {
  return `(to_jsonb(${row}) ->> '${column}')`;
}

export function operatorName(oid: string): string {
  return `(SELECT format('OPERATOR(%s.%s)', o.oprnamespace::regnamespace, o.oprname) FROM pg_operator o WHERE o.oid = ${oid})`;
}

/** A kind's `sign`: the user's rows of a catalog. */
export function usersRowsOf(catalog: string, condition = "true"): string {
  return `${catalog} WHERE ${isUsers("oid")} AND ${condition}`;
}
