// The base is the schema between taking back and running: what the migrations that stay have built.
import { converge, type ConvergeOptions } from "../engine/converge";
import type { Transaction } from "../engine/transaction";
import { resolveRenames } from "../plan/renames";
import type { Rename } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { adoptTables, claimOf, readShelf } from "../shelf/claims";

/** How a schema on the way is reached. */
export interface Route {
  readonly options: ConvergeOptions;
  /** Those that the user has accepted. Each is made in whichever direction leads to the schema. */
  readonly renames: readonly Rename[];
}

export async function convergeOnRoute(transaction: Transaction, target: ObjectIndex, route: Route): Promise<void> {
  await transaction.refresh();
  await convergeFromLive(transaction, target, route);
}

/** For where the transaction is known to have read the schema as it is. */
export async function convergeFromLive(
  transaction: Transaction,
  target: ObjectIndex,
  { options, renames }: Route,
): Promise<void> {
  const { live } = transaction;
  await adoptTables(transaction.session, live);
  const made = transaction.renamed.length;
  await transaction.rename(resolveRenames([], renames, live, target));
  // An undo passes through the same schema and makes these the other way, so they are not recorded.
  transaction.renamed.length = made;
  const restore = await dueEntries(transaction, target);
  await converge(transaction, target, { ...options, restore, usesNewLabels: true, isBase: true });
}

/** What a migration has made a place for, with no change of the engine's to bring it back. */
export async function dueEntries(
  { session, live, skippedEntries }: Transaction,
  target: ObjectIndex,
): Promise<Set<number>> {
  const shelf = await readShelf(session);
  const due = shelf.entries.filter(
    (entry) =>
      entry.kind !== "sequence" && !skippedEntries.has(entry.oid) && claimOf(entry, live, target, shelf) === "due",
  );
  return new Set(due.map(({ oid }) => oid));
}
