import { relationAddress } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { late, untie } from "../syntax";
import {
  addConstraint,
  columnNames,
  constraintQuery,
  constraintReference,
  dropConstraint,
  validateConstraint,
  type TableConstraint,
} from "./table-constraint";

export interface ForeignKey extends BaseObject<"foreign-key">, TableConstraint {
  readonly valid: boolean;
  readonly columns: readonly string[];
  readonly references: string;
  readonly referencedColumns: readonly string[];
}

const TIMING = / DEFERRABLE(?: INITIALLY DEFERRED)?$/;

export const foreignKey: Kind<ForeignKey> = defineKind<ForeignKey>({
  kind: "foreign-key",
  query: () =>
    constraintQuery({
      // The copies that partitions get follow the original, and pg_dump does not print them.
      where: "k.contype = 'f' AND k.conparentid = 0",
      uses: `ARRAY[${relationAddress("k.confrelid")}]`,
      columns: `k.convalidated AS valid, ${columnNames("k.conrelid", "k.conkey")} AS columns,
        k.confrelid::regclass::text AS references, ${columnNames("k.confrelid", "k.confkey")} AS "referencedColumns"`,
    }),
  reference: constraintReference,
  // Foreign keys go first and come last, so that rows can leave and enter tables in any order.
  create: (k) => [late(addConstraint(k) + (k.valid || k.definition.endsWith("NOT ENFORCED") ? "" : " NOT VALID"))],
  // A partition that was detached first would keep its copy of the key as one of its own.
  drop: (k) => [untie(dropConstraint(k))],
  describe: (k) => `${k.definition}${k.valid ? "" : " NOT VALID"}`,
  attributes: {
    table: "uncompared",
    constraint: "uncompared",
    definition(after, before) {
      if (after.definition.replace(TIMING, "") !== before.definition.replace(TIMING, "")) return "rebuild";
      const timing = TIMING.exec(after.definition)?.[0] ?? " NOT DEFERRABLE";
      return [`ALTER TABLE ${after.table} ALTER CONSTRAINT ${after.constraint}${timing}`];
    },
    valid: (k) => (k.valid ? [late(validateConstraint(k))] : "rebuild"),
    columns: "uncompared",
    references: "uncompared",
    referencedColumns: "uncompared",
  },
});
