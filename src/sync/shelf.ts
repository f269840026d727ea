// Changing the shelf by hand.
import { UserError } from "../errors";
import { discardSides, readKeptSides } from "../migrate/merge/kept-sides";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import type { Project } from "../protocol/project";
import type { Applied } from "../protocol/review";
import { filesInLog } from "../shelf/discard";
import { objectOf, readEntries, removeEntry, type Entry } from "../shelf/entry";
import { forgetMissing, readMissing } from "../shelf/missing";
import { hasPlace, isWorthALook } from "../shelf/standing";
import { ObjectIndex } from "../schema/object-index";
import { withDatabase } from "../project/database";
import { readLive } from "../engine/live-schema";
import type { Run } from "../project/run";
import { whileSchemaMoves } from "../engine/schema-moved";
import { beginDiscard, finishDiscard, nameHolders, type Holder } from "../snapshot/discard";
import { noteReset } from "../snapshot/reset";
import { snapshotAfterWrite } from "./automatic-snapshot";
import { runSync } from "./run-sync";
import { entriesNamed, isNamed } from "./shelf-items";
import type { Sync } from "./tasks";
import { Transaction } from "../engine/transaction";

/** Restores items into the schema as it is. A value that was in the way goes on the shelf; a row that does not fit stays there. */
export function restoreFromShelf(project: Project, ids: readonly string[], run: Run): Promise<Applied> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async () => {
      const reading = await readLive(context.session);
      const entries = await entriesNamed(context.session, ids);
      const sync = syncRestoring(entries, new ObjectIndex(reading.schema.objects));
      const { report } = await runSync(context, reading, sync);
      await snapshotAfterWrite(context);
      const applied = entries.map((entry) => ({ id: String(entry.oid), title: titleOf(entry) }));
      return { outcome: "applied", applied, remaining: 0, ...report.account };
    }),
  );
}

const titleOf = (entry: Entry): string => `Restore ${shortName(objectOf(entry))}`;

function syncRestoring(entries: readonly Entry[], live: ObjectIndex): Sync {
  const homeless = entries.find((entry) => !hasPlace(entry, live));
  if (homeless) {
    throw new UserError("shelf", `The database has no place for ${shortName(objectOf(homeless))}.`, {
      cure: "Check out a branch whose model has it and sync: it then comes back by itself.",
    });
  }
  const restore = new Set(entries.map(({ oid }) => oid));
  return {
    kind: "restore",
    tasks: [
      { do: "holdBack", target: live, leftOut: [] },
      { do: "noteRestores", objects: entries.map(objectOf), withWaitingRows: true },
      { do: "converge", to: live, options: { scope: EVERYTHING, conflicts: "stop", restore } },
    ],
    decisions: { conflicts: "stop", fills: {}, renames: [] },
    warnings: [],
    about: { titles: entries.map(titleOf), learned: [], forgotten: [], tracked: [] },
  };
}

/** Deletes items for good, and returns how many. What the list leaves out goes with its object, or with `all`. */
export function discardFromShelf(
  project: Project,
  ids: readonly string[],
  run: Run,
  { all = false } = {},
): Promise<number> {
  return withDatabase(project, run, "write", async (context) => {
    await finishDiscard(context);
    await noteReset(context);
    const { count, holders } = await whileSchemaMoves(async () =>
      Transaction.run(context, await readLive(context.session), (transaction) => discard(transaction, ids, all)),
    );
    if (!holders) return count;
    // The editor's next look may finish it first, so the names are not left to that.
    nameHolders(run, holders);
    await finishDiscard(context, { namesHolders: false });
    await snapshotAfterWrite(context);
    return count;
  });
}

async function discard(
  transaction: Transaction,
  ids: readonly string[],
  all: boolean,
): Promise<{ count: number; holders?: readonly Holder[] }> {
  const { context, session, live } = transaction;
  const missing = (await readMissing(session)).filter((item) => ids.some((id) => isNamed(item, id)));
  const sides = (await readKeptSides(session)).filter(({ id }) => ids.includes(id));
  const present = ids.filter((id) => !missing.some((item) => isNamed(item, id)) && !sides.some((own) => own.id === id));
  const entries = await entriesNamed(session, present);
  const removed = [...entries];
  for (const other of await readEntries(session)) {
    const goesAlong = all || entries.some((entry) => objectOf(entry) === objectOf(other));
    if (goesAlong && !(await isWorthALook(session, other, live))) removed.push(other);
  }
  const ofSides = await discardSides(session, sides);
  await (await import("../migrate/merge/forget")).forgetInImages(session, removed);
  for (const entry of removed) await removeEntry(session, entry);
  await forgetMissing(session, missing);
  const names = new Set([...removed.map(objectOf), ...missing.map(({ object }) => object)].map(shortName));
  const summary = `Discard ${[...names, ...sides.map(({ id }) => id)].join(", ") || "nothing"}`;
  const files = [...ofSides, ...(await filesInLog(session, removed))];
  transaction.describe({ kind: "discard", summary, discarded: files });
  const count = entries.length + missing.length + sides.length;
  if (files.length === 0) return { count };
  const { holdersOf } = await import("../snapshot/holders");
  const holders = holdersOf(context.project, { entries: removed, files, live, remaining: await readEntries(session) });
  await beginDiscard(context, holders);
  return { count, holders };
}
