// Which changes of type PostgreSQL's own ALTER can make.
import type { Actions } from "../plan/actions";
import { hasDirectCast, widens } from "../schema/kinds/column-casts";
import type { ValuesEntry } from "./entry";
import { typeOf, type Column } from "./value-type";

export interface Retyping {
  readonly before: Column;
  readonly after: Column;
  /** Absent where the table has no key that the plan leaves as it is. */
  readonly key?: readonly string[];
  /** Originals that are of the new type, and come back with it. */
  readonly originals?: ValuesEntry;
  /** The column goes back to its former type. */
  readonly isReturning: boolean;
}

/** Whether the ALTER's cast gives each value what a reload would give it. */
export function canRetypeInPlace(before: Column, after: Column, { live, target, all }: Actions): boolean {
  if (before.generated || after.generated || !["alter", "park"].includes(all.get(before.id) ?? "")) return false;
  if (live.find("table", before.table)?.server !== null) return false;
  const from = typeOf(before, live);
  const to = typeOf(after, target);
  const isFromEnum = !!live.find("enum", from.name);
  const isToEnum = !!target.find("enum", to.name);
  if (isFromEnum || isToEnum) return (isFromEnum || widens(from.name, "text")) && (isToEnum || widens(to.name, "text"));
  return [from, to].every(({ name, base }) => base === name && base !== "bpchar") && hasDirectCast(from.name, to.name);
}
