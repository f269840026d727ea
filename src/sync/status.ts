import type { Project } from "../protocol/project";
import type { Status } from "../protocol/review";
import { compare } from "./compare";
import { withDatabase } from "./database";
import { rememberMatch } from "./memory";
import type { Run } from "./run";

/** What differs. It reads no table's rows. */
export function status(project: Project, run: Run): Promise<Status> {
  return withDatabase(project, run, "read", async (context) => {
    const found = (await compare(context)).status;
    if (found.changes.every((change) => change.optional)) await rememberMatch(context, { applied: false });
    return found;
  });
}
