// Tells whether the transactions between a snapshot and a migration's history row were the tool's, or someone else's.
import type { Gap } from "./replayed";

export interface GapReading {
  /** None of them was the tool's. */
  readonly isForeign: boolean;
  /** There are more than the tool accounts for. */
  readonly hasForeign: boolean;
}

/** `ofSchema` and each list in `ofTables` are the transactions that have left the migrations' results there. */
export function readGap(gap: Gap, ofSchema: readonly string[], ofTables: readonly (readonly string[])[]): GapReading {
  const isRun = (xid: string): boolean => gap.runs.includes(xid);
  const inRows = ofTables.flat();
  const ranWithRow = inRows.some(isRun) || (inRows.length === 0 && (gap.isToolAtomic || ofSchema.some(isRun)));
  // A definition that another has changed is probably that of a migration which ran outside a transaction.
  if (ranWithRow && ofSchema.every(isRun) && !gap.hasProgressCommits) return { isForeign: true, hasForeign: true };

  // One that has left results in two places has run several statements. Otherwise each may have had its own.
  const all = [...ofSchema, ...inRows].filter((xid) => !isRun(xid));
  const isOneForEachMigration = new Set(all).size < all.length && new Set(all).size <= gap.runs.length;
  return { isForeign: false, hasForeign: gap.commits > (isOneForEachMigration ? gap.runs.length : gap.statements) };
}
