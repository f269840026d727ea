import { identify, IS_USER_RELATION, relationAddress } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

/** The index that CLUSTER orders a table by. */
export interface Cluster extends BaseObject<"cluster"> {
  readonly index: string;
}

export const cluster: Kind<Cluster> = defineKind<Cluster>({
  kind: "cluster",
  noun: "cluster index of",
  isSetting: true,
  sign: "pg_index WHERE indisclustered",
  query: () => `
    SELECT ${identify({
      name: "c.oid::regclass::text",
      parent: relationAddress("c.oid"),
      uses: `ARRAY[${relationAddress("i.oid")}]`,
    })}, quote_ident(i.relname) AS index
    FROM pg_index JOIN pg_class c ON c.oid = indrelid JOIN pg_class i ON i.oid = indexrelid
    WHERE indisclustered AND ${IS_USER_RELATION}`,
  create: (c) => [`ALTER TABLE ${c.name} CLUSTER ON ${c.index}`],
  drop: (c) => [`ALTER TABLE ${c.name} SET WITHOUT CLUSTER`],
  attributes: { index: "rebuild" },
});
