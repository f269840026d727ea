import { address, identify, isUsers } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export interface Extension extends BaseObject<"extension"> {
  readonly schema: string;
  readonly relocatable: boolean;
  readonly version: string;
}

export const extension: Kind<Extension> = defineKind<Extension>({
  kind: "extension",
  query: () => `
    SELECT ${identify({ address: address("pg_extension", "oid"), name: "quote_ident(extname)" })},
      extnamespace::regnamespace::text AS schema, extrelocatable AS relocatable, extversion AS version
    FROM pg_extension WHERE ${isUsers("oid")}`,
  reference: (e) => `EXTENSION ${e.name}`,
  create: (e) => [`CREATE EXTENSION ${e.name} WITH SCHEMA ${e.schema}`],
  // What uses the extension's types and functions is written with their old names.
  disturbs: (after, before, dependent) => after.schema !== before.schema && dependent.kind !== "column",
  attributes: {
    schema: (e) => (e.relocatable ? [`ALTER EXTENSION ${e.name} SET SCHEMA ${e.schema}`] : "rebuild"),
    relocatable: "uncompared",
    // A model gets whichever version the server ships today, and an extension cannot go back to an older one.
    version: "uncompared",
  },
});
