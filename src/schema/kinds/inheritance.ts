import { identify, IS_USER_RELATION, relationAddress } from "../catalog-sql";
import { defineKind, type Kind } from "../kind";
import { release } from "../syntax";
import type { Inheritance } from "../tables";
import { inheritedParts } from "./partition";

export const inheritance: Kind<Inheritance> = defineKind<Inheritance>({
  kind: "inheritance",
  noun: "inheritance of",
  sign: "pg_inherits",
  query: () => `
    SELECT ${identify({
      name: "c.oid::regclass::text",
      parent: relationAddress("c.oid"),
      uses: `array_agg(${relationAddress("inhparent")})`,
    })}, array_agg(inhparent::regclass::text ORDER BY inhseqno) AS parents
    FROM pg_class c JOIN pg_inherits ON inhrelid = c.oid
    WHERE NOT relispartition AND relkind IN ('r', 'f') AND ${IS_USER_RELATION} GROUP BY c.oid`,
  inline: () => "always",
  follows: inheritedParts,
  // INHERIT leaves every column and check the table's own.
  needsNewParent: (i, plan) =>
    plan.isCreated(i.id) &&
    plan.target.partsOf(i.parent ?? "").some((part) => "inheritedOnly" in part && part.inheritedOnly),
  create: (i, plan) => i.parents.map((parent) => !plan.isInlined(i.id) && `ALTER TABLE ${i.name} INHERIT ${parent}`),
  drop: (i) => i.parents.map((parent) => release(`ALTER TABLE ${i.name} NO INHERIT ${parent}`)),
  describe: (i) => `INHERITS (${i.parents.join(", ")})`,
  attributes: { parents: "rebuild" },
});
