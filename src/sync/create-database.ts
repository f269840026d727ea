// A database that does not exist yet is created when the user takes the offer to build it.
import { codeOf, UserError } from "../errors";
import { ident } from "../postgres/quote";
import { isDatabaseError } from "../postgres/session";
import type { Project } from "../protocol/project";
import type { ApplyResult } from "../protocol/review";
import { apply } from "./apply";
import { besideDatabase, isDatabaseMissing } from "../project/beside";
import { checkAccess, describeDatabase, nameOfDatabase } from "../project/guard";
import type { Run } from "../project/run";
import { checkServer, findDatabase } from "../project/server-guard";
import { status } from "./status";

export { isDatabaseMissing };

export async function createDatabase(project: Project, run: Run): Promise<void> {
  await checkAccess(project, run, "write");
  try {
    await besideDatabase(project, async (session) => {
      checkServer(project, await findDatabase(session, project), run, "write");
      await session.run(`CREATE DATABASE ${ident(nameOfDatabase(project))}`);
    });
  } catch (cause) {
    if (!isDatabaseError(cause)) throw cause;
    if (codeOf(cause) === "42P04") return;
    throw new UserError("permission", `Cannot create ${describeDatabase(project)}: ${cause.message}.`, {
      cure: "Create it with createdb, as a role that may.",
      cause,
    });
  }
}

/** Creates the database if need be, and applies all of the model. One that is no longer empty needs a review. */
export async function buildDatabase(project: Project, run: Run): Promise<ApplyResult> {
  const { isEmpty, digest } = await status(project, run).catch(async (error: unknown) => {
    if (!isDatabaseMissing(error)) throw error;
    await createDatabase(project, run);
    return status(project, run);
  });
  if (isEmpty) return apply(project, { digest }, run);
  throw new UserError("stale", `${describeDatabase(project)} is no longer empty. Nothing was applied.`, {
    cure: "Review the changes.",
  });
}
