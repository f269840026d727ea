import type { Project } from "../protocol/project";
import type { Status } from "../protocol/review";
import { compare } from "./compare";
import { withDatabase } from "./database";
import { rememberMatch } from "./memory";
import type { Run } from "./run";
import { rememberTracked } from "./tracked";

/** What differs. It reads no table's rows. */
export function status(project: Project, run: Run): Promise<Status> {
  return withDatabase(project, run, "read", async (context) => {
    const { status: found, sides } = await compare(context);
    if (found.changes.some((change) => !change.optional)) return found;
    await rememberMatch(context, { applied: false });
    rememberTracked(context, sides);
    return found;
  });
}
