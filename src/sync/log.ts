import { withDatabase } from "../project/database";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import type { Log } from "../protocol/review";
import { storeSize } from "../store/collect";
import { readLog } from "../store/log";

/** What Lockstep has done in the database, newest first, and the room that its store takes. */
export function listOperations(project: Project, run: Run): Promise<Log> {
  return withDatabase(project, run, "read", async ({ session }) => ({
    operations: (await readLog(session)).map(({ id, kind, at, branch, summary }) => ({
      id,
      kind,
      at,
      branch,
      summary,
    })),
    bytes: await storeSize(session),
  }));
}
