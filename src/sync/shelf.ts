import { UserError } from "../errors";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import type { Project } from "../protocol/project";
import type { Applied, Shelf, ShelfItem } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import { sizeOf } from "../shelf/chunks";
import { hasKey, placeOf } from "../shelf/claims";
import { counterFor } from "../shelf/counters";
import { isBlank, objectOf, readEntries, removeEntry, type Entry } from "../shelf/entry";
import { megabytes } from "../shelf/forecast";
import { converge } from "./converge";
import { withDatabase } from "./database";
import { readLive } from "./live-schema";
import type { Run } from "./run";
import { Transaction, whileSchemaMoves } from "./transaction";

const LARGE_SHELF_BYTES = 500 * 1024 * 1024;

export function listShelf(project: Project, run: Run): Promise<Shelf> {
  return withDatabase(project, run, "read", async ({ session }) => {
    const entries = (await readEntries(session)).filter((entry) => !isBlank(entry));
    const live = new ObjectIndex(entries.length > 0 ? (await readLive(session)).schema.objects : []);
    return { items: entries.map((entry) => itemOf(entry, live)), warnings: await shelfWarnings(session) };
  });
}

/** Restores items into the schema as it is. A value that was in the way goes on the shelf; a row that does not fit stays there. */
export function restoreFromShelf(project: Project, ids: readonly string[], run: Run): Promise<Applied> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async () =>
      Transaction.run(context, await readLive(context.session), async (transaction) => {
        const { live, report } = transaction;
        const entries = await entriesFor(context.session, ids);
        const homeless = entries.find((entry) => !itemOf(entry, live).restorable);
        if (homeless) {
          throw new UserError("shelf", `The database has no place for ${shortName(objectOf(homeless))}.`, {
            cure: "Check out a branch whose model has it and sync: it then comes back by itself.",
          });
        }
        await converge(transaction, live, {
          scope: EVERYTHING,
          conflicts: "stop",
          restore: new Set(entries.map(({ oid }) => oid)),
        });
        const applied = entries.map((entry) => ({
          id: String(entry.oid),
          title: `Restore ${shortName(objectOf(entry))}`,
        }));
        return { outcome: "applied", applied, remaining: 0, data: report.done, warnings: report.warnings };
      }),
    ),
  );
}

/** Deletes items for good, and returns how many. */
export function discardFromShelf(project: Project, ids: readonly string[], run: Run): Promise<number> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async () =>
      Transaction.run(context, await readLive(context.session), async ({ session }) => {
        const entries = await entriesFor(session, ids);
        for (const entry of entries) await removeEntry(session, entry);
        return entries.length;
      }),
    ),
  );
}

export async function shelfWarnings(session: Session): Promise<string[]> {
  const bytes = (await readEntries(session)).reduce((total, entry) => total + bytesOf(entry), 0);
  return bytes < LARGE_SHELF_BYTES
    ? []
    : [`The shelf holds ${megabytes(bytes)}. Discard what no branch needs any more.`];
}

/** An item is named by its id, or by its object. */
async function entriesFor(session: Session, ids: readonly string[]): Promise<Entry[]> {
  const all = await readEntries(session);
  const named = ids.flatMap((id) => {
    const found = all.filter((entry) => [String(entry.oid), objectOf(entry), shortName(objectOf(entry))].includes(id));
    if (found.length > 0) return found;
    throw new UserError("usage", `Nothing on the shelf is called "${id}".`, {
      cure: "`lockstep shelf list` shows what is there.",
    });
  });
  return [...new Set(named)];
}

function bytesOf(entry: Entry): number {
  return entry.kind === "sequence" ? entry.position.length : sizeOf(entry);
}

function itemOf(entry: Entry, live: ObjectIndex): ShelfItem {
  const { kind, branch, shelvedAt } = entry;
  const restorable =
    entry.kind === "sequence" ? !!counterFor(entry, live) : !!placeOf(entry, live) && hasKey(entry, live);
  const rows = entry.kind === "sequence" ? 1 : entry.kind === "column" ? entry.present : entry.rows;
  return {
    id: String(entry.oid),
    kind,
    object: objectOf(entry),
    reason: reasonFor(entry),
    branch,
    shelvedAt,
    rows,
    bytes: bytesOf(entry),
    restorable,
  };
}

function reasonFor(entry: Entry): string {
  if (entry.kind === "sequence") return `the sequence stood at ${entry.position}`;
  if (entry.owner) return entry.owner.reason;
  if (entry.kind === "rows") return entry.reason;
  if (entry.state === "held") return "the rows were edited or deleted since";
  if (entry.state === "doubtful") return "the table was made again outside Lockstep";
  if (entry.kind === "column") return "the column is not in the model";
  return entry.present === 0 ? "these were NULL before they were filled" : "the values before they were converted";
}
