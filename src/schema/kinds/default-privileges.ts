import { address, grantsOf, identify } from "../catalog-sql";
import { OWNER } from "../grants";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { words } from "../syntax";

/** The privileges that a role's future objects of one type get. They are in `grants`. */
export interface DefaultPrivileges extends BaseObject<"default-privileges"> {
  /** `OWNER` for the role that is connected. */
  readonly role: string;
  readonly schema: string | null;
  readonly objects: string;
}

// Privileges in a schema add to those for the whole database, and so start from none.
const USUAL = `CASE defaclnamespace WHEN 0 THEN acldefault(translate(defaclobjtype::text, 'S', 's')::"char", defaclrole) END`;

export const defaultPrivileges: Kind<DefaultPrivileges> = defineKind<DefaultPrivileges>({
  kind: "default-privileges",
  noun: "default privileges on",
  isSetting: true,
  sign: "pg_default_acl",
  query: () => `
    SELECT ${identify({
      name: `concat(schema || '.', lower(objects), ' of ' || nullif(role, '${OWNER}'))`,
      uses: `ARRAY[${address("pg_namespace", "defaclnamespace")}]`,
      owner: "defaclrole",
    })}, role, schema, objects, ${grantsOf("defaclacl", USUAL, "defaclrole")} AS grants
    FROM pg_default_acl, LATERAL (SELECT
      CASE WHEN pg_get_userbyid(defaclrole) = current_user THEN '${OWNER}' ELSE defaclrole::regrole::text END AS role,
      nullif(defaclnamespace, 0)::regnamespace::text AS schema,
      CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS' WHEN 'T' THEN 'TYPES'
        WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END AS objects) named`,
  privilege: (d, privilege) => `${privilege} ON ${d.objects}`,
  wrapGrant: (d, statement) =>
    words(
      "ALTER DEFAULT PRIVILEGES",
      d.role !== OWNER && `FOR ROLE ${d.role}`,
      d.schema && `IN SCHEMA ${d.schema}`,
      statement,
    ),
  create: () => [],
  drop: () => [],
  attributes: { role: "uncompared", schema: "uncompared", objects: "uncompared" },
});
