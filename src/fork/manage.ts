import { inTerminal } from "../audience";
import { codeOf, UserError } from "../errors";
import { ident } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { Fork } from "../protocol/fork";
import type { Project } from "../protocol/project";
import { pointBack } from "../workspace/repoint";
import { besideDatabase, onServer } from "../project/beside";
import { checkAccess, nameOfDatabase, protectionRefusal, withDatabaseNamed } from "../project/guard";
import { protectedAddress } from "../project/protection";
import type { Run } from "../project/run";
import { checkProvider, findDatabase } from "../project/server-guard";
import { Snapshots } from "../snapshot/list";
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
    cure: `${inTerminal('"lockstep fork list"', "Drop a fork")} shows the forks.`,
  });
}

/** Returns the files that named it, and now name its original again. */
export async function dropFork(project: Project, name: string, run: Run): Promise<string[]> {
  await checkAccess(project, run, "read");
  const forked = name === nameOfDatabase(project) ? project : withDatabaseNamed(project, name);
  async function drop(session: Session): Promise<string[]> {
    const fork = (await readForks(session)).find((each) => each.name === name);
    if (!fork) throw noSuchFork(name);
    const found = await findDatabase(session, forked);
    const address = protectedAddress(forked, found);
    if (address !== undefined) throw protectionRefusal(forked, address);
    // The fork may have been confirmed in another worktree's folder, so it is this project's database that counts.
    checkProvider(project, found.server, run);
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
    const files = pointBack(fork.files, name, fork.of);
    await new Snapshots(forked).dropWithDatabase();
    return files;
  }
  return name === nameOfDatabase(project) ? besideDatabase(project, drop) : onServer(project, drop);
}
