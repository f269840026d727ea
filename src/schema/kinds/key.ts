import { literal } from "../../postgres/quote";
import { relationAddress } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { alterOptions } from "../syntax";
import { afterIndexCreated, INDEX_COLUMNS, INDEX_RULES, type IndexSettings } from "./index-settings";
import {
  addConstraint,
  constraintQuery,
  constraintReference,
  dropConstraint,
  type TableConstraint,
} from "./table-constraint";

/** A primary key, a unique constraint or an exclusion constraint, with its index. */
export interface Key extends BaseObject<"constraint">, TableConstraint, IndexSettings {
  readonly primary: boolean;
  readonly indexComment: string | null;
}

const commentOnIndex = (k: Key): string => `COMMENT ON INDEX ${k.index} IS ${literal(k.indexComment)}`;

export const key: Kind<Key> = defineKind<Key>({
  kind: "constraint",
  query: () =>
    constraintQuery({
      where: "k.contype IN ('p', 'u', 'x')",
      join: "JOIN pg_index x ON x.indexrelid = k.conindid JOIN pg_class i ON i.oid = k.conindid",
      inheritedFrom: `CASE WHEN i.relispartition THEN ARRAY(
        SELECT ${relationAddress("inhparent")} FROM pg_inherits WHERE inhrelid = i.oid) END`,
      columns: `k.contype = 'p' AS primary, ${INDEX_COLUMNS}, (
        SELECT description FROM pg_description WHERE objoid = i.oid AND classoid = i.tableoid) AS "indexComment"`,
    }),
  reference: constraintReference,
  claims: (k) => (k.primary ? [k.index, `the primary key of ${k.table}`] : [k.index]),
  isAdopted: () => true,
  create: (k) => [
    addConstraint(k),
    // The definition of a primary key or unique constraint leaves out its index's options.
    ...alterOptions(`ALTER INDEX ${k.index}`, null, k.definition.startsWith("EXCLUDE") ? null : k.options),
    k.indexComment !== null && commentOnIndex(k),
    ...afterIndexCreated(k),
  ],
  drop: (k, plan) => [!plan.followsParentTable(k) && dropConstraint(k)],
  describe: (k) => k.definition,
  attributes: {
    table: "uncompared",
    constraint: "uncompared",
    definition: "rebuild",
    primary: "uncompared",
    indexComment: (k) => [commentOnIndex(k)],
    ...INDEX_RULES,
  },
});
