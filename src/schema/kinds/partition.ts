import { identify, IS_USER_RELATION, relationAddress } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type ObjectId, type PlanView } from "../kind";
import { release } from "../syntax";
import type { Partition } from "../tables";

/** A table can only be attached once it has the parent's columns and checks. Its indexes are adopted, with their names. */
export function inheritedParts(link: BaseObject, plan: PlanView): ObjectId[] {
  return plan.target.partsOf(link.parent ?? "").flatMap((part) => {
    // A column that is left out of CREATE TABLE ... INHERITS comes with the parent's ADD COLUMN.
    const comesLater = plan.isInlined(link.id) && !plan.isInlined(part.id);
    if (part.kind === "column") return part.inheritedFrom && !comesLater ? [part.id, ...part.inheritedFrom] : [];
    return part.inheritedFrom && !plan.isInlined(link.id) ? [part.id] : [];
  });
}

/** A detached table would keep its copies of these as foreign keys of its own. */
function foreignKeysAbove(p: Partition, plan: PlanView): ObjectId[] {
  const above = plan.live.find("partition", p.of);
  const own = plan.live.partsOfKind(`table:${p.of}`, "foreign-key").map((key) => key.id);
  return above ? [...own, ...foreignKeysAbove(above, plan)] : own;
}

export const partition: Kind<Partition> = defineKind<Partition>({
  kind: "partition",
  sign: "pg_inherits",
  query: () => `
    SELECT ${identify({
      name: "c.oid::regclass::text",
      parent: relationAddress("c.oid"),
      uses: `ARRAY[${relationAddress("inhparent")}]`,
    })}, inhparent::regclass::text AS of, pg_get_expr(relpartbound, c.oid) AS bound
    FROM pg_class c JOIN pg_inherits ON inhrelid = c.oid
    WHERE relispartition AND relkind IN ('r', 'p', 'f') AND ${IS_USER_RELATION}`,
  follows: inheritedParts,
  displaces: foreignKeysAbove,
  // Bounds may overlap those of any partition that goes.
  claims: (p) => [`the bounds of ${p.of}`],
  create: (p) => [`ALTER TABLE ${p.of} ATTACH PARTITION ${p.name} ${p.bound}`],
  drop: (p) => [release(`ALTER TABLE ${p.of} DETACH PARTITION ${p.name}`)],
  attributes: { of: "rebuild", bound: "rebuild" },
});
