// Which rows a foreign key refuses, and the order in which tables get their rows.
import { shortName } from "../plan/wording";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind } from "../schema/schema";

type ForeignKey = ObjectOfKind<"foreign-key">;

/** SQL for whether the row `child` lacks a parent among `parents`. */
export function isOrphan(key: ForeignKey, parents: string): string {
  const own = key.columns.map((name) => `child.${name}`);
  const matches = key.referencedColumns.map((name, at) => `parent.${name} = ${own[at]}`);
  const isChecked = key.definition.includes(" MATCH FULL")
    ? `num_nonnulls(${own.join(", ")}) > 0`
    : `num_nulls(${own.join(", ")}) = 0`;
  return `${isChecked} AND NOT EXISTS (SELECT FROM ${parents} parent WHERE ${matches.join(" AND ")})`;
}

export function orphanReason(key: ForeignKey): string {
  return `no row of ${shortName(key.references)} matches the foreign key ${key.constraint}`;
}

/** Sorts items so that those of a table come after those of the tables that it refers to, as far as circles allow. */
export function parentsFirst<T>(
  items: readonly T[],
  tableOf: (item: T) => string,
  parentsOf: (table: string) => readonly string[],
): T[] {
  const left = new Map<string, T[]>();
  for (const item of items) left.set(tableOf(item), [...(left.get(tableOf(item)) ?? []), item]);
  const sorted: T[] = [];
  const add = (table: string): void => {
    const own = left.get(table);
    if (!own) return;
    left.delete(table);
    parentsOf(table).forEach(add);
    sorted.push(...own);
  };
  for (const table of left.keys()) add(table);
  return sorted;
}

/** The tables that a table's foreign keys refer to. */
export function referencedBy(table: string, schema: ObjectIndex): string[] {
  return schema.partsOfKind(`table:${table}`, "foreign-key").map(({ references }) => references);
}
