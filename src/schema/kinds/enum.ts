import { literal } from "../../postgres/quote";
import { IS_USER_TYPE, TYPE_IDENTITY } from "../catalog-sql";
import {
  defineKind,
  sameValue,
  type BaseObject,
  type Kind,
  type PlanView,
  type Rebuild,
  type Statements,
} from "../kind";
import { TYPE_NAMING } from "./type-naming";

export interface Enum extends BaseObject<"enum"> {
  readonly labels: readonly string[];
}

export const enumType: Kind<Enum> = defineKind<Enum>({
  kind: "enum",
  query: () => `
    SELECT ${TYPE_IDENTITY},
      ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) AS labels
    FROM pg_type t WHERE typtype = 'e' AND ${IS_USER_TYPE}`,
  ...TYPE_NAMING,
  create: (e) => [`CREATE TYPE ${e.name} AS ENUM (${e.labels.map(literal).join(", ")})`],
  attributes: { labels: addLabels },
});

/** Labels can be added in place, but not removed or moved, nor used in the transaction that adds them. */
function addLabels(after: Enum, before: Enum, plan: PlanView): Statements | Rebuild {
  const isKept = (label: string): boolean => before.labels.includes(label);
  if (!sameValue(after.labels.filter(isKept), before.labels)) return "rebuild";
  const users = JSON.stringify(plan.target.dependentsOf(after.id));
  if (after.labels.some((label) => !isKept(label) && users.includes(`${literal(label)}::`))) return "rebuild";
  return after.labels.map((label, at) => {
    const next = after.labels.slice(at).find(isKept);
    const place = next === undefined ? "" : ` BEFORE ${literal(next)}`;
    return !isKept(label) && `ALTER TYPE ${after.name} ADD VALUE ${literal(label)}${place}`;
  });
}
