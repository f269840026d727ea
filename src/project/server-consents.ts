// The user's decisions about a database, which hold for the server that answers at its address.
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import type { Consent } from "../protocol/problem";
import type { Project } from "../protocol/project";
import { Unknown } from "../unknown";
import { hasAnyProtection } from "../workspace/consents";
import { isLocalHost } from "../workspace/hosts";
import { onServer } from "./beside";
import { checkAccess, describeDatabase, protect, targetOf, unconfirmedHosts } from "./guard";
import { forgetProtections, protectedAddress, type FoundDatabase } from "./protection";
import type { Run } from "./run";
import { checkServer, findDatabase, unconfirmedProvider, unconfirmedScratchProvider } from "./server-guard";

/** Refuses a protected database before the user is asked about a write to it. The write itself checks again. */
export async function checkWritable(project: Project, run: Run): Promise<void> {
  const found = project.database.protected || hasAnyProtection() ? await tryToFind(project, run) : undefined;
  if (project.database.protected) protect(project);
  if (found && !(found instanceof Unknown)) checkServer(project, found, run, "write");
  await checkAccess(project, run, "write");
}

/** Returns why the database is protected only at this address so far, if that is so. */
export async function protectDatabase(project: Project, run: Run): Promise<Unknown | undefined> {
  protect(project);
  const found = await tryToFind(project, run);
  if (found instanceof Unknown) return found;
  protectedAddress(project, found);
  return undefined;
}

/** Returns the other addresses whose protection went with it. */
export async function unprotectDatabase(project: Project, run: Run): Promise<string[]> {
  const found = await tryToFind(project, run);
  return forgetProtections(project, found instanceof Unknown ? undefined : found);
}

/** All that is to be confirmed: servers on other machines, and hosted ones that are reached through this one. */
export async function unconfirmedServers(project: Project): Promise<Consent[]> {
  const { root, database } = project;
  const found = isLocalHost(targetOf(database.url).host) ? await find(project) : undefined;
  const hosted = [
    found && unconfirmedProvider(root, database.url, found.server),
    await unconfirmedScratchProvider(project),
  ];
  return [...unconfirmedHosts(project), ...hosted.filter((consent) => consent !== undefined)];
}

function find(project: Project): Promise<FoundDatabase> {
  return onServer(project, (session) => findDatabase(session, project));
}

async function tryToFind(project: Project, run: Run): Promise<FoundDatabase | Unknown> {
  const live = { ...project, database: { ...project.database, scratchUrl: undefined } };
  if (!run.allowHost && unconfirmedHosts(live).length > 0) {
    return new Unknown(
      `Lockstep has not connected to ${describeDatabase(project)}, which is on another machine.`,
      `Run this again${inTerminal(" with --allow-host")}.`,
    );
  }
  try {
    return await find(project);
  } catch (error) {
    if (error instanceof UserError) return new Unknown(error.message, "Run this again when it can be reached.");
    throw error;
  }
}
