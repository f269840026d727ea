import type { PlanView } from "../kind";
import { respell } from "../respell";
import { words } from "../syntax";
import type { Column } from "../tables";
import { identityClause } from "./identity";

/** False for a column that its table gets from a parent table or from its type. */
export function isDeclared(c: Column, plan: PlanView): boolean {
  return !c.inheritedOnly && !plan.target.find("table", c.table)?.ofType;
}

export function typeWithCollation(c: Column): string {
  return words(c.type, c.collation && `COLLATE ${c.collation}`);
}

/** The column as CREATE TABLE and ADD COLUMN write it. */
export function columnDefinition(c: Column, plan: PlanView): string {
  const byDefault = plan.target.find("default", c.name);
  const identity = plan.target.find("identity", c.name);
  return words(
    c.column,
    typeWithCollation(c),
    c.generated && `GENERATED ALWAYS AS (${respell(c.generated)}) ${c.virtual ? "VIRTUAL" : "STORED"}`,
    byDefault && plan.isInlined(byDefault.id) && `DEFAULT ${respell(byDefault.expression)}`,
    identity && plan.isInlined(identity.id) && identityClause(identity),
    c.notNull && !c.notNullConstraint && !plan.awaitsValues(c.id) && "NOT NULL",
  );
}
