// Work on a project's server, whether or not its database exists.
import { UserError } from "../errors";
import { withSession, type Session } from "../postgres/session";
import type { Project } from "../protocol/project";

export function isDatabaseMissing(error: unknown): boolean {
  return error instanceof UserError && error.problem.offer === "build";
}

/** From another database than its own, as createdb does. */
export function besideDatabase<T>({ database: { url } }: Project, work: (session: Session) => Promise<T>): Promise<T> {
  return withSession({ url, database: "postgres" }, work).catch((error: unknown) => {
    if (!isDatabaseMissing(error)) throw error;
    return withSession({ url, database: "template1" }, work);
  });
}

/** In the project's database, or beside it where it does not exist. */
export function onServer<T>(project: Project, work: (session: Session) => Promise<T>): Promise<T> {
  return withSession({ url: project.database.url }, work).catch((error: unknown) => {
    if (!isDatabaseMissing(error)) throw error;
    return besideDatabase(project, work);
  });
}
