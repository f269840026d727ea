import { identify, IS_USER_RELATION, relationAddress, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type Statements } from "../kind";

/** A table's replica identity, where it is not the default. Apart from the table, as it may name an index. */
export interface ReplicaIdentity extends BaseObject<"replica-identity"> {
  readonly setting: string;
}

const set = (r: ReplicaIdentity): Statements => [`ALTER TABLE ONLY ${r.name} REPLICA IDENTITY ${r.setting}`];

export const replicaIdentity: Kind<ReplicaIdentity> = defineKind<ReplicaIdentity>({
  kind: "replica-identity",
  noun: "replica identity of",
  isSetting: true,
  sign: usersRowsOf("pg_class", "relkind IN ('r', 'p') AND relreplident <> 'd'"),
  query: () => `
    SELECT ${identify({
      name: "c.oid::regclass::text",
      parent: relationAddress("c.oid"),
      uses: `${relationAddress("i.oid")} || ARRAY(SELECT ${relationAddress("c.oid", "unnest(indkey)")})`,
    })}, CASE c.relreplident WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' ELSE 'USING INDEX ' || quote_ident(i.relname) END
      AS setting
    FROM pg_class c LEFT JOIN pg_index ON indrelid = c.oid AND indisreplident LEFT JOIN pg_class i ON i.oid = indexrelid
    WHERE c.relkind IN ('r', 'p') AND (c.relreplident IN ('f', 'n') OR i.oid IS NOT NULL) AND ${IS_USER_RELATION}`,
  create: set,
  drop: (r) => set({ ...r, setting: "DEFAULT" }),
  attributes: { setting: "rebuild" },
});
