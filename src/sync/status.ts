import type { Project } from "../protocol/project";
import type { Status } from "../protocol/review";
import { compare } from "./compare";
import { withDatabase } from "./database";
import { rememberMatch } from "./memory";
import type { Run } from "./run";
import { rememberTracked } from "./tracked";
import { rememberUse } from "./worktrees";

/** What differs. It counts no rows. `onHistories` is told the history tables that the answer depends on. */
export function status(project: Project, run: Run, onHistories?: (tables: string[]) => void): Promise<Status> {
  return withDatabase(project, run, "read", async (context) => {
    const { status: found, sides } = await compare(context);
    onHistories?.(sides.migrations?.histories.map(({ table }) => table) ?? []);
    if (found.changes.some((change) => !change.optional)) return found;
    rememberMatch(context, { applied: false });
    rememberTracked(context, sides);
    rememberUse(context, sides);
    return found;
  });
}
