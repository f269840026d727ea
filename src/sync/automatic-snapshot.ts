// The snapshots that Lockstep takes by itself. None is worth a failure of the work that it follows.
import { inTerminal } from "../audience";
import { reasonOf, UserError } from "../errors";
import { digest, readCache, writeCache } from "../model/cache";
import { shortName } from "../plan/wording";
import { scratchDropped } from "../postgres/scratch";
import { isConnectionLoss, isDatabaseError } from "../postgres/session";
import { withDatabase, type Context } from "../project/database";
import { identityOfDatabase, targetOf } from "../project/guard";
import { wasAppliedTo } from "../project/memory";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import { finishDiscard } from "../snapshot/discard";
import { hasMetOtherWork } from "../snapshot/give-way";
import { limitsOf, withinLimits } from "../snapshot/limits";
import { momentOf } from "../snapshot/moment";
import { noteReset } from "../snapshot/reset";
import { noteSighting, readSighting, type Since } from "../snapshot/sighting";
import { filledTables } from "../snapshot/sizes";
import { Store } from "../store/store";
import { isLocalHost } from "../workspace/hosts";
import type { Comparison } from "./comparison";
import type { RanSource } from "./snapshots";

/** A snapshot of less is over before anyone would notice it. */
const QUICK_BYTES = 256 * 1024;

interface Occasion {
  readonly since: Since;
  readonly ran: RanSource;
  /** The history tables, where they are known. Their rows alone are not worth a snapshot. */
  readonly histories?: readonly string[];
}

function occasionOf({ sides: { migrations } }: Comparison, ran: RanSource): Occasion {
  return {
    since: ran === "record" ? "worked on" : "unknown",
    ran,
    histories: migrations?.histories.map(({ table }) => table),
  };
}

/** For an apply that had nothing to do, and for the hook. */
export function snapshotAsCompared(context: Context, comparison: Comparison): Promise<void> {
  return snapshotIfDue(context, occasionOf(comparison, comparison));
}

/** The user may be about to run the pending migration with their own tool, or to have that write one for an edit of the model. */
export async function snapshotAfterLook(context: Context, comparison: Comparison): Promise<void> {
  const { migrations } = comparison.sides;
  if (!migrations) return;
  const isModelEdited = migrations.todo.takeBack.length === 0 && comparison.status.changes.length > 0;
  if (!(migrations.todo.run.length > 0 || migrations.isOnHold || isModelEdited)) return;
  if (wasAppliedTo(context) || readSighting(context.project)) await snapshotAsCompared(context, comparison);
}

export function snapshotAfterApply(context: Context, comparison: Comparison): Promise<void> {
  return snapshotIfDue(context, occasionOf(comparison, "record"));
}

/** After any other write. */
export function snapshotAfterWrite(context: Context, since: Since = "worked on"): Promise<void> {
  return snapshotIfDue(context, { since, ran: "record" });
}

/** For the editor, on a connection of its own. It reads no model, as another commit's code may be checked out by now. */
export function snapshotInBackground(project: Project, run: Run, comparison: Comparison): Promise<void> {
  return withDatabase(project, run, "read", (context) => snapshotIfDue(context, occasionOf(comparison, comparison)));
}

async function snapshotIfDue(context: Context, occasion: Occasion): Promise<void> {
  const { project, session, server, isReadOnly } = context;
  const isHere = isLocalHost(targetOf(project.database.url).host) && server.provider === undefined;
  // Before this one is added, as it has none of the discarded values.
  await withoutFailing(context, () => finishDiscard(context));
  if (project.snapshots?.automatic === false || isReadOnly || !isHere) return;
  const keyNow = (): string =>
    digest(
      "last looked at",
      server.id,
      context.databaseOid,
      project.snapshots,
      identityOfDatabase(project),
      readSighting(project)?.snapshot,
    );
  await withoutFailing(context, async () => {
    const { text } = await momentOf(session);
    if (readCache<string>(keyNow()) === text) return;
    await snapshot(context, occasion);
    writeCache(keyNow(), text);
  });
}

/** The user's work is done, so what goes wrong in `work` is only a warning. */
export async function withoutFailing({ session, run }: Context, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (hasMetOtherWork(error) || run.signal?.aborted) return;
    if (!(error instanceof UserError || isDatabaseError(error) || isConnectionLoss(error, session))) throw error;
    run.onWarning?.(`No automatic snapshot was taken: ${reasonOf(error)}.`);
  }
}

async function snapshot(context: Context, { ran, histories, since }: Occasion): Promise<void> {
  const { project, session, run } = context;
  const earlier = readSighting(project);
  const limits = limitsOf(project);
  const all = await filledTables(session);
  const filled = all.filter(({ name }) => !histories?.includes(name));
  const fitting = withinLimits(filled, limits);
  const tooLarge = filled.flatMap((table) => (fitting.has(table) ? [] : table.name));
  let leftOut: readonly string[] = tooLarge;
  if (fitting.size > 0) {
    // A look reads what an earlier release has stored where it is, so there is no file of that to keep.
    if (await Store.of(session).hasUnmoved()) return;
    await scratchDropped();
    const mayTakeLong = [...fitting].reduce((sum, { bytes }) => sum + bytes, 0) > QUICK_BYTES;
    const { takeAutomatic } = await import("./snapshots");
    ({ leftOut } = await takeAutomatic(context, ran, { since, automatic: { ...limits, mayTakeLong, sizes: all } }));
  } else if (earlier?.snapshot || since === "restored" || tooLarge.join() !== (earlier?.leftOut.join() ?? "")) {
    if (since === "unknown") await noteReset(context);
    await noteSighting(context, since, { rows: "", xid: "0", tables: [], leftOut: tooLarge });
  }
  const untold = leftOut.filter((name) => !earlier?.leftOut.includes(name)).map(shortName);
  if (untold.length > 0)
    run.onWarning?.(
      `Automatic snapshots leave out the rows of ${untold.join(", ")}, which are too large or cannot be read. To change the limits, see "snapshots" in lockstep.json${inTerminal('; "lockstep snapshot save" has none')}.`,
    );
}
