import { literal } from "../../postgres/quote";
import { address, identify, sorted } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { foreignOptions, words } from "../syntax";
import type { Options } from "../object";

export interface Server extends BaseObject<"server"> {
  readonly wrapper: string;
  readonly type: string | null;
  readonly version: string | null;
  readonly options: Options;
}

export const server: Kind<Server> = defineKind<Server>({
  kind: "server",
  noun: "foreign server",
  sign: "pg_foreign_data_wrapper",
  query: () => `
    SELECT ${identify({
      address: address("pg_foreign_server", "s.oid"),
      name: "quote_ident(srvname)",
      owner: "srvowner",
      acl: ["srvacl", "S"],
    })}, quote_ident(fdwname) AS wrapper, srvtype AS type, srvversion AS version, ${sorted("srvoptions")} AS options
    FROM pg_foreign_server s JOIN pg_foreign_data_wrapper w ON w.oid = srvfdw`,
  reference: (s) => `SERVER ${s.name}`,
  privilege: (s, privilege) => `${privilege} ON FOREIGN SERVER ${s.name}`,
  create: (s) => [
    words(
      `CREATE SERVER ${s.name}`,
      s.type !== null && `TYPE ${literal(s.type)}`,
      s.version !== null && `VERSION ${literal(s.version)}`,
      `FOREIGN DATA WRAPPER ${s.wrapper}`,
      foreignOptions(s.options),
    ),
  ],
  attributes: {
    wrapper: "rebuild",
    type: "rebuild",
    version: (s) => [`ALTER SERVER ${s.name} VERSION ${literal(s.version)}`],
    options: (s, before) => [`ALTER SERVER ${s.name} ${foreignOptions(s.options, before.options)}`],
  },
});
