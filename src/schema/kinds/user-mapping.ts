import { address, identify, roleName, sorted } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { foreignOptions, release, words } from "../syntax";
import type { Options } from "../object";

export interface UserMapping extends BaseObject<"user-mapping"> {
  readonly server: string;
  readonly role: string;
  readonly options: Options;
}

const mapping = (m: UserMapping): string => `USER MAPPING FOR ${m.role} SERVER ${m.server}`;

export const userMapping: Kind<UserMapping> = defineKind<UserMapping>({
  kind: "user-mapping",
  sign: "pg_foreign_data_wrapper",
  query: () => `
    SELECT ${identify({
      address: address("pg_user_mapping", "umid"),
      name: `concat(quote_ident(srvname), '.', ${roleName("umuser")})`,
      parent: address("pg_foreign_server", "srvid"),
    })}, quote_ident(srvname) AS server, ${roleName("umuser")} AS role, ${sorted("umoptions")} AS options
    FROM pg_user_mappings`,
  create: (m) => [words("CREATE", mapping(m), foreignOptions(m.options))],
  // DROP SERVER does not take its mappings along.
  drop: (m) => [release(`DROP ${mapping(m)}`)],
  attributes: {
    server: "uncompared",
    role: "uncompared",
    options: (m, before) => [`ALTER ${mapping(m)} ${foreignOptions(m.options, before.options)}`],
  },
});
