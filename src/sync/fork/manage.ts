import { codeOf, UserError } from "../../errors";
import { ident } from "../../postgres/quote";
import { withSession, type Session } from "../../postgres/session";
import type { Fork } from "../../protocol/fork";
import type { Project } from "../../protocol/project";
import { pointBack } from "../../workspace/repoint";
import { besideDatabase, isDatabaseMissing } from "../create-database";
import { checkAccess, isProtected, nameOfDatabase, withDatabaseNamed } from "../guard";
import type { Run } from "../run";
import { readForks } from "./marks";

/** The forks on the project's server. The project's own database need not exist. */
export async function listForks(project: Project, run: Run): Promise<Fork[]> {
  await checkAccess(project, run, "read");
  const forks = await onServer(project, (session) => readForks(session, { withSizes: true }));
  return forks.map(({ name, of, worktree, createdAt, bytes, isGone }) => ({
    name,
    of,
    worktree,
    createdAt,
    bytes,
    isGone,
  }));
}

export function noSuchFork(name: string): UserError {
  return new UserError("usage", `${name} is not a fork that Lockstep has made, so it is not dropped.`, {
    cure: '"lockstep fork list" shows the forks.',
  });
}

/** Returns the files that named it, and now name its original again. */
export async function dropFork(project: Project, name: string, run: Run): Promise<string[]> {
  await checkAccess(project, run, "read");
  if (isProtected(withDatabaseNamed(project, name))) await checkAccess(withDatabaseNamed(project, name), run, "write");
  async function drop(session: Session): Promise<string[]> {
    const fork = (await readForks(session)).find((each) => each.name === name);
    if (!fork) throw noSuchFork(name);
    await session.run(`DROP DATABASE ${ident(name)}`).catch((cause: unknown) => {
      if (codeOf(cause) === "55006")
        throw new UserError("locked", `Something is connected to ${name}, so it is not dropped.`, {
          cure: "Stop that worktree's application, and try again.",
          cause,
        });
      if (codeOf(cause) !== "42501") throw cause;
      throw new UserError("permission", `The role ${session.role} may not drop ${name}.`, {
        cure: "Connect as the role that owns it.",
        cause,
      });
    });
    return pointBack(fork.files, name, fork.of);
  }
  return name === nameOfDatabase(project) ? besideDatabase(project, drop) : onServer(project, drop);
}

/** In the project's database, or beside it where it does not exist. */
function onServer<T>(project: Project, work: (session: Session) => Promise<T>): Promise<T> {
  return withSession({ url: project.database.url }, work).catch((error: unknown) => {
    if (!isDatabaseMissing(error)) throw error;
    return besideDatabase(project, work);
  });
}
