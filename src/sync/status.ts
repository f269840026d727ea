import type { Project } from "../protocol/project";
import type { Status } from "../protocol/review";
import { rememberColumns } from "../project/column-memory";
import { snapshotAfterLook, snapshotAsCompared } from "./automatic-snapshot";
import { compare } from "./compare";
import type { Comparison, Sides } from "./comparison";
import type { Context } from "../project/database";
import { rememberMatch } from "../project/memory";
import type { Run } from "../project/run";
import { dismiss, lossesIn } from "./lost-data";
import { withLook } from "./reset";
import { rememberTracked } from "./tracked";
import { rememberUse } from "./worktrees";

/** What differs. It counts no rows. */
export function status(project: Project, run: Run): Promise<Status> {
  return statusThen(snapshotAfterLook, project, run);
}

/** A checkout is a good time for a snapshot, whatever is pending. */
export function statusAfterCheckout(project: Project, run: Run): Promise<Status> {
  return statusThen(snapshotAsCompared, project, run);
}

function statusThen(snapshot: typeof snapshotAfterLook, project: Project, run: Run): Promise<Status> {
  return withLook(project, run, async (context) => {
    const comparison = await compareAndRemember(context);
    await snapshot(context, comparison);
    return comparison.status;
  });
}

/** Returns what it has dismissed. */
export function dismissLosses(project: Project, run: Run): Promise<string[]> {
  return withLook(project, run, async (context) => {
    const losses = lossesIn(context, (await compare(context)).sides.migrations);
    dismiss(context, losses);
    return losses.map(({ text }) => text);
  });
}

/** A database that is found to match its model is remembered as that branch's. */
export async function compareAndRemember(context: Context): Promise<Comparison> {
  const comparison = await compare(context);
  const isPending = comparison.status.changes.some((change) => !change.optional);
  if (!isPending && !comparison.sides.migrations?.isOnHold) await rememberInSync(context, comparison.sides);
  return comparison;
}

export async function rememberInSync(context: Context, sides: Sides): Promise<void> {
  rememberMatch(context, { applied: false });
  rememberColumns(context, sides.live);
  await rememberTracked(context, sides);
  rememberUse(context, sides);
}
