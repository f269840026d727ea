import { identify, IS_USER_RELATION, qualifiedName, relationAddress } from "../catalog-sql";
import { defineKind, sameValue, type BaseObject, type Kind, type PlanView } from "../kind";
import { respell } from "../respell";
import { afterIndexCreated, INDEX_COLUMNS, INDEX_RULES, type IndexSettings } from "./index-settings";

export interface Index extends BaseObject<"index">, IndexSettings {
  readonly definition: string;
  /** False after a failed CREATE INDEX CONCURRENTLY, and for a partitioned index that some partition lacks. */
  readonly valid: boolean;
}

const withoutOptions = (i: Index): string => i.definition.replace(/ WITH \((?:\w+='?[\w.-]+'?(?:, )?)+\)/, "");

/** Whether a partition has a second index just like the one that belongs to this, which could be adopted in its place. */
function hasTwinBelow(i: Index, plan: PlanView): boolean {
  const shape = ({ definition }: Pick<Index, "definition">): string => definition.slice(definition.indexOf(" USING "));
  return plan.target
    .heirsOf(i.id)
    .some((heir) =>
      plan.target.partsOfKind(heir.parent ?? "", "index").some((other) => other !== heir && shape(other) === shape(i)),
    );
}

export const index: Kind<Index> = defineKind<Index>({
  kind: "index",
  query: () => `
    SELECT ${identify({
      address: relationAddress("i.oid"),
      name: qualifiedName("i.relnamespace", "i.relname"),
      parent: relationAddress("c.oid"),
      inheritedFrom: `CASE WHEN i.relispartition THEN ARRAY(
        SELECT ${relationAddress("inhparent")} FROM pg_inherits WHERE inhrelid = i.oid) END`,
    })}, c.oid::regclass::text AS table, pg_get_indexdef(i.oid) AS definition, x.indisvalid AS valid, ${INDEX_COLUMNS}
    FROM pg_index x JOIN pg_class i ON i.oid = x.indexrelid JOIN pg_class c ON c.oid = x.indrelid
    WHERE c.relkind IN ('r', 'p', 'm') AND ${IS_USER_RELATION}
      AND i.oid NOT IN (SELECT conindid FROM pg_constraint WHERE contype IN ('p', 'u', 'x'))`,
  reference: (i) => `INDEX ${i.name}`,
  isAdopted: () => true,
  // Attaching a table adopts the first index that matches, so one that is to stay the table's own comes afterwards.
  follows: (i) => (i.partitionOf ? [] : [`partition:${i.table}`]),
  // Without ONLY, a partitioned index adopts the partitions' indexes and makes one for each partition that is ignored.
  create: (i, plan) => [
    respell(
      i.valid && !hasTwinBelow(i, plan)
        ? i.definition.replace(` ON ONLY ${i.table} `, () => ` ON ${i.table} `)
        : i.definition,
    ),
    ...afterIndexCreated(i),
  ],
  drop: (i, plan) => [!plan.followsParentTable(i) && `DROP INDEX ${i.name}`],
  describe: (i) => i.definition,
  attributes: {
    table: "rebuild",
    definition: (i, before) =>
      !sameValue(i.options, before.options) && withoutOptions(i) === withoutOptions(before) ? [] : "rebuild",
    valid: "rebuild",
    ...INDEX_RULES,
  },
});
