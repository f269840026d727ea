import type { Project } from "../protocol/project";
import type { Status } from "../protocol/review";
import { compare, type Comparison } from "./compare";
import { withDatabase, type Context } from "./database";
import { rememberMatch } from "./memory";
import type { Run } from "./run";
import { rememberTracked } from "./tracked";
import { rememberUse } from "./worktrees";

/** What differs. It counts no rows. */
export async function status(project: Project, run: Run): Promise<Status> {
  return (await withDatabase(project, run, "read", compareAndRemember)).status;
}

/** A database that is found to match its model is remembered as that branch's. */
export async function compareAndRemember(context: Context): Promise<Comparison> {
  const comparison = await compare(context);
  if (comparison.status.changes.some((change) => !change.optional)) return comparison;
  rememberMatch(context, { applied: false });
  rememberTracked(context, comparison.sides);
  rememberUse(context, comparison.sides);
  return comparison;
}
