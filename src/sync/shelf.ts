// Changing the shelf by hand.
import { UserError } from "../errors";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import type { Project } from "../protocol/project";
import type { Applied } from "../protocol/review";
import { objectOf, readEntries, removeEntry } from "../shelf/entry";
import { hasPlace, isWorthALook } from "../shelf/standing";
import { converge } from "./converge";
import { withDatabase } from "./database";
import { readLive } from "./live-schema";
import type { Run } from "./run";
import { whileSchemaMoves } from "./schema-moved";
import { entriesNamed } from "./shelf-items";
import { Transaction } from "./transaction";

/** Restores items into the schema as it is. A value that was in the way goes on the shelf; a row that does not fit stays there. */
export function restoreFromShelf(project: Project, ids: readonly string[], run: Run): Promise<Applied> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async () =>
      Transaction.run(context, await readLive(context.session), async (transaction) => {
        const { live, report } = transaction;
        const entries = await entriesNamed(context.session, ids);
        const homeless = entries.find((entry) => !hasPlace(entry, live));
        if (homeless) {
          throw new UserError("shelf", `The database has no place for ${shortName(objectOf(homeless))}.`, {
            cure: "Check out a branch whose model has it and sync: it then comes back by itself.",
          });
        }
        await transaction.doubtStrangers(live);
        await converge(transaction, live, {
          scope: EVERYTHING,
          conflicts: "stop",
          restore: new Set(entries.map(({ oid }) => oid)),
        });
        const applied = entries.map((entry) => ({
          id: String(entry.oid),
          title: `Restore ${shortName(objectOf(entry))}`,
        }));
        return { outcome: "applied", applied, remaining: 0, ...report.account };
      }),
    ),
  );
}

/** Deletes items for good, and returns how many. What the list leaves out goes with its object, or with `all`. */
export function discardFromShelf(
  project: Project,
  ids: readonly string[],
  run: Run,
  { all = false } = {},
): Promise<number> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async () =>
      Transaction.run(context, await readLive(context.session), async ({ session, live }) => {
        const entries = await entriesNamed(session, ids);
        for (const entry of entries) await removeEntry(session, entry);
        for (const other of await readEntries(session)) {
          const goesAlong = all || entries.some((entry) => objectOf(entry) === objectOf(other));
          if (goesAlong && !(await isWorthALook(session, other, live))) await removeEntry(session, other);
        }
        return entries.length;
      }),
    ),
  );
}
