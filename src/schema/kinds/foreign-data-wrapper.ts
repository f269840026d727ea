import { address, functionName, identify, sorted } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { foreignOptions, words } from "../syntax";
import type { Options } from "../object";

export interface ForeignDataWrapper extends BaseObject<"foreign-data-wrapper"> {
  readonly handler: string | null;
  readonly validator: string | null;
  /** From version 19. */
  readonly connection: string | null;
  readonly options: Options;
}

const reference = (w: ForeignDataWrapper): string => `FOREIGN DATA WRAPPER ${w.name}`;
const handler = (w: ForeignDataWrapper): string => (w.handler ? `HANDLER ${w.handler}` : "NO HANDLER");
const validator = (w: ForeignDataWrapper): string => (w.validator ? `VALIDATOR ${w.validator}` : "NO VALIDATOR");
const connection = (w: ForeignDataWrapper): string => (w.connection ? `CONNECTION ${w.connection}` : "NO CONNECTION");

export const foreignDataWrapper: Kind<ForeignDataWrapper> = defineKind<ForeignDataWrapper>({
  kind: "foreign-data-wrapper",
  sign: "pg_foreign_data_wrapper",
  query: (version) => `
    SELECT ${identify({
      address: address("pg_foreign_data_wrapper", "w.oid"),
      name: "quote_ident(fdwname)",
      owner: "fdwowner",
      acl: ["fdwacl", "F"],
    })}, ${functionName("fdwhandler")} AS handler, ${functionName("fdwvalidator")} AS validator,
      ${version >= 19 ? functionName("fdwconnection") : "NULL"} AS connection, ${sorted("fdwoptions")} AS options
    FROM pg_foreign_data_wrapper w`,
  reference,
  privilege: (w, privilege) => `${privilege} ON ${reference(w)}`,
  create: (w) => [
    words("CREATE", reference(w), handler(w), validator(w), w.connection && connection(w), foreignOptions(w.options)),
  ],
  attributes: {
    handler: (w) => [`ALTER ${reference(w)} ${handler(w)}`],
    validator: (w) => [`ALTER ${reference(w)} ${validator(w)}`],
    connection: (w) => [`ALTER ${reference(w)} ${connection(w)}`],
    options: (w, before) => [`ALTER ${reference(w)} ${foreignOptions(w.options, before.options)}`],
  },
});
