// The engine as a rebase of migrations sees it.
import type { Engine, Route } from "../migrate/engine";
import { resolveRenames } from "../plan/renames";
import { EVERYTHING } from "../plan/scope";
import { searchPathOf } from "../postgres/scratch-server";
import type { Rename } from "../protocol/review";
import { catalogFingerprint } from "../schema/fingerprint";
import type { ObjectIndex } from "../schema/object-index";
import { adoptTables, claimOf, readShelf } from "../shelf/claims";
import { converge, type ConvergeOptions } from "./converge";
import { nameOfDatabase } from "./guard";
import type { Transaction } from "./transaction";

/** `renames` are those that the user has accepted. Each is made in whichever direction leads to a target. */
export function engineOf(
  transaction: Transaction,
  options: ConvergeOptions,
  renames: readonly Rename[],
  fitsRows: boolean,
): Engine {
  const { session, origin, report, context } = transaction;
  const { conflicts, fills } = options;
  async function read(): Promise<ObjectIndex> {
    if ((await catalogFingerprint(session)) !== transaction.fingerprint) transaction.adopt(await transaction.read());
    return transaction.live;
  }
  return {
    ...{ session, origin, report, fitsRows, read },
    database: nameOfDatabase(context.project),
    signal: context.run.signal ?? new AbortController().signal,
    searchPath: searchPathOf(context.project.database),
    takeSettings: () => transaction.takeSettings(),
    progress(message) {
      context.run.signal?.throwIfAborted();
      context.run.onProgress?.(message);
    },
    async converge(target: ObjectIndex, { isWhole, ...route }: Route = {}) {
      const live = await read();
      await adoptTables(session, live);
      if (isWhole)
        return converge(transaction, target, { scope: EVERYTHING, conflicts, fills, usesNewLabels: true, ...route });
      const made = transaction.renamed.length;
      await transaction.rename(resolveRenames([], renames, live, target));
      // The way back passes through the same schema, and makes them the other way.
      transaction.renamed.length = made;
      const restore = await dueEntries(transaction, target);
      await converge(transaction, target, { ...options, restore, usesNewLabels: true, ...route });
    },
  };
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
