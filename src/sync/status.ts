import type { Project } from "../protocol/project";
import type { Status } from "../protocol/review";
import { rememberColumns } from "../project/column-memory";
import { compare } from "./compare";
import type { Comparison, Sides } from "./comparison";
import { withDatabase, type Context } from "../project/database";
import { rememberMatch } from "../project/memory";
import type { Run } from "../project/run";
import { rememberTracked } from "./tracked";
import { rememberUse } from "./worktrees";

/** What differs. It counts no rows. */
export async function status(project: Project, run: Run): Promise<Status> {
  return (await withDatabase(project, run, "read", compareAndRemember)).status;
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
