// What is decided once a server has said which it is, and before anything is written there.
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { identifyServer, type ServerIdentity } from "../postgres/server-identity";
import { withSession, type Session } from "../postgres/session";
import type { Consent } from "../protocol/problem";
import type { Project } from "../protocol/project";
import { hasConsent } from "../workspace/consents";
import { fileNameFor } from "../workspace/home";
import { describeTarget, identityOf, isLocalHost } from "../workspace/hosts";
import { ConsentNeeded, grantConsent, nameOfDatabase, protectionRefusal, targetOf } from "./guard";
import { protectedAddress, type FoundDatabase } from "./protection";
import type { Run } from "./run";

/** The project's database, as `session` finds it on its server. The session may be in another one. */
export async function findDatabase(session: Session, project: Project): Promise<FoundDatabase> {
  const name = nameOfDatabase(project);
  const isInIt = session.address.database === undefined && session.address.url === project.database.url;
  // A pooler may know the database by another name than the server does.
  const [found] = await session.rows<{ name: string; oid: number }>(
    "SELECT datname AS name, oid FROM pg_catalog.pg_database WHERE datname = coalesce($1::name, pg_catalog.current_database())",
    [isInIt ? null : name],
  );
  return { server: await identifyServer(session), name, ...found };
}

/** Throws unless the user allows that access. Returns whether a write would be refused. */
export function checkServer(project: Project, found: FoundDatabase, run: Run, access: "read" | "write"): boolean {
  const address = protectedAddress(project, found);
  if (access === "write" && address !== undefined) throw protectionRefusal(project, address);
  // Even a look makes scratch databases.
  if (access === "write" || project.database.scratchUrl === undefined) checkProvider(project, found.server, run);
  const isUnconfirmed = !run.allowHost && !!unconfirmedProvider(project.root, project.database.url, found.server);
  return address !== undefined || isUnconfirmed;
}

export function checkProvider({ root, database }: Project, server: ServerIdentity, run: Run): void {
  const consent = run.allowHost ? undefined : unconfirmedProvider(root, database.url, server);
  if (consent) throw hostedRefusal(consent);
}

export async function checkScratchServer(project: Project, run: Run): Promise<void> {
  const consent = run.allowHost ? undefined : await unconfirmedScratchProvider(project);
  if (consent) throw hostedRefusal(consent);
}

export async function unconfirmedScratchProvider({ root, database }: Project): Promise<Consent | undefined> {
  const url = database.scratchUrl;
  if (url === undefined || !isLocalHost(targetOf(url).host)) return undefined;
  try {
    return unconfirmedProvider(root, url, await withSession({ url }, identifyServer));
  } catch (error) {
    // Nothing can be written to a server that cannot be reached, and the work that needs it says so.
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

export function unconfirmedProvider(root: string, url: string, server: ServerIdentity): Consent | undefined {
  const consent = providerConsent(url, server);
  return consent && !hasConsent(root, consent) ? consent : undefined;
}

/** A fork is for development if its original is. */
export function passOnProviderConsent(original: Project, fork: Project, server: ServerIdentity): void {
  const consent = providerConsent(fork.database.url, server);
  if (consent && !unconfirmedProvider(original.root, original.database.url, server)) grantConsent(fork, consent);
}

/** A server at another host has been confirmed before the connection. Tomorrow's tunnel may lead the same port elsewhere. */
function providerConsent(url: string, { id = "", provider }: ServerIdentity): Consent | undefined {
  const target = targetOf(url);
  if (provider === undefined || !isLocalHost(target.host)) return undefined;
  const key = fileNameFor(identityOf(target), provider, id);
  return { kind: "host", subject: describeTarget(target), key, provider };
}

function hostedRefusal(consent: Consent): ConsentNeeded {
  return new ConsentNeeded(
    consent,
    `${consent.subject} leads to a hosted server (${consent.provider}), and you have not confirmed that it is for development.`,
    `If it is, confirm it${inTerminal(' in the editor or with "lockstep allow-host", or pass --allow-host for one run')}.`,
  );
}
