import { address } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type PlanView } from "../kind";
import { late } from "../syntax";
import {
  addConstraint,
  constraintQuery,
  constraintReference,
  dropConstraint,
  validateConstraint,
  type TableConstraint,
} from "./table-constraint";

export interface Check extends BaseObject<"check">, TableConstraint {
  readonly valid: boolean;
  /** Whether only INHERITS gives the table this constraint. Never set in a partition. */
  readonly inheritedOnly: boolean;
}

const isPassedDown = (k: Check, plan: PlanView): boolean =>
  plan.followsParentTable(k) && (k.inheritedOnly || plan.target.linkOf(k)?.kind === "partition");

function isNewAtTheTop({ id, inheritedFrom }: BaseObject, plan: PlanView): boolean {
  const above = plan.target.get(inheritedFrom?.[0]);
  return above ? isNewAtTheTop(above, plan) : plan.isCreated(id);
}

export const check: Kind<Check> = defineKind<Check>({
  kind: "check",
  noun: "check constraint",
  query: () =>
    constraintQuery({
      where: "k.contype = 'c'",
      columns: `k.convalidated AS valid, NOT k.conislocal AND NOT c.relispartition AS "inheritedOnly"`,
      inheritedFrom: `CASE WHEN k.coninhcount > 0 THEN ARRAY(
        SELECT ${address("pg_constraint", "p.oid")} FROM pg_inherits
        JOIN pg_constraint p ON p.conrelid = inhparent AND p.conname = k.conname WHERE inhrelid = k.conrelid) END`,
    }),
  reference: constraintReference,
  create(k, plan) {
    if (k.inheritedOnly || isPassedDown(k, plan)) return [];
    if (k.valid) return [addConstraint(k)];
    const sql = `${addConstraint(k)} NOT VALID`;
    // Rows that were there before a NOT VALID constraint need not satisfy it, so they go back in first.
    if (!k.inheritedFrom || plan.target.linkOf(k)?.kind !== "partition") return [late(sql)];
    // A partition gets it from that late statement of its parent's, or else needs it in order to be attached.
    return [!isNewAtTheTop(k, plan) && sql];
  },
  drop: (k, plan) => [!isPassedDown(k, plan) && dropConstraint(k)],
  describe: (k) => `${k.definition}${k.valid ? "" : " NOT VALID"}`,
  attributes: {
    table: "uncompared",
    constraint: "uncompared",
    definition: "rebuild",
    valid: (k) => (k.valid ? [validateConstraint(k)] : "rebuild"),
    inheritedOnly: (k, _, plan) => (k.inheritedOnly || plan.followsParentTable(k) ? "rebuild-parent" : []),
  },
});
