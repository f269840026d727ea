// What is decided before any connection is made or any code of the workspace runs.
import { Client } from "pg";
import { parse, toClientConfig } from "pg-connection-string";
import { UserError } from "../errors";
import type { Project } from "../protocol/project";
import {
  forgetConsents,
  forgetProtection,
  hasConsent,
  hasProtection,
  storeConsent,
  storeProtection,
  type Consent,
} from "../workspace/consents";
import { describeTarget, identityOf, isLocalHost, type Target } from "../workspace/hosts";
import type { Run } from "./run";

export type { Consent };

type HasDatabase = Pick<Project, "database">;

/** Ask the user about `consent`, pass it to `grantConsent` if they agree, and try again. */
export class ConsentNeeded extends UserError {
  constructor(
    readonly consent: Consent,
    message: string,
    cure: string,
  ) {
    super(consent.kind === "host" ? "host-not-confirmed" : "command-not-approved", message, { cure, consent });
  }
}

export async function checkAccess(project: Project, run: Run, access: "read" | "write"): Promise<void> {
  // Kept with the user from the first sight of it, so that a branch without the setting does not lift it.
  if (project.database.protected) protect(project);
  if (access === "write" && isProtected(project)) {
    throw new UserError("protected", `${describeDatabase(project)} is protected, so Lockstep does not write to it.`, {
      cure: 'To lift that, remove "protected" from lockstep.json if it is there, and run "lockstep unprotect".',
    });
  }
  const [unconfirmed] = run.allowHost ? [] : unconfirmedHosts(project);
  if (!unconfirmed) return;
  throw new ConsentNeeded(
    unconfirmed,
    `${unconfirmed.subject} is not on this machine, and you have not confirmed that it is for development.`,
    'If it is, confirm it in the editor or with "lockstep allow-host", or pass --allow-host for one run.',
  );
}

/** Returns a check that throws unless the user has approved running that command in this project. */
export function commandApproval(
  project: Pick<Project, "root">,
  run: Pick<Run, "allowCommand">,
): (command: string) => Promise<void> {
  return async (command) => {
    const consent: Consent = { kind: "command", subject: command };
    if (run.allowCommand || hasConsent(project.root, consent)) return;
    throw new ConsentNeeded(
      consent,
      `Reading the model runs code from this workspace, which you have not approved: ${command}`,
      "If you trust it, approve it in the editor or in a terminal, or pass --allow-command for one run.",
    );
  };
}

/** The project's databases, live and scratch, that are on another machine and not yet confirmed. */
export function unconfirmedHosts({ root, database }: Pick<Project, "root" | "database">): Consent[] {
  return [database.url, database.scratchUrl]
    .flatMap((url) => (url === undefined ? [] : [targetOf(url)]))
    .filter(({ host }) => !isLocalHost(host))
    .map((target): Consent => ({ kind: "host", subject: describeTarget(target) }))
    .filter((consent) => !hasConsent(root, consent));
}

export function grantConsent(project: Pick<Project, "root">, consent: Consent): void {
  storeConsent(project.root, consent);
}

/** Forgets every confirmed host and approved command of the project's folder. */
export function revokeConsents(project: Pick<Project, "root">): void {
  forgetConsents(project.root);
}

export function isProtected(project: HasDatabase): boolean {
  return project.database.protected || hasProtection(identityOfDatabase(project));
}

/** Protects the database for this user, in every folder and on every branch. */
export function protect(project: HasDatabase): void {
  storeProtection(identityOfDatabase(project));
}

export function unprotect(project: HasDatabase): void {
  if (project.database.protected) {
    throw new UserError("protected", "lockstep.json still marks this database as protected.", {
      cure: 'Remove "protected" from it first.',
    });
  }
  forgetProtection(identityOfDatabase(project));
}

/** Host, port and name, safe to show. */
export function describeDatabase({ database }: HasDatabase): string {
  return describeTarget(targetOf(database.url));
}

export function nameOfDatabase({ database }: HasDatabase): string {
  return targetOf(database.url).database;
}

/** The project with another database of the same server. */
export function withDatabaseNamed(project: Project, name: string): Project {
  const { href } = Object.assign(new URL(project.database.url), { pathname: encodeURI(name) });
  return { ...project, database: { ...project.database, url: href, protected: false } };
}

export function identityOfDatabase({ database }: HasDatabase): string {
  return identityOf(targetOf(database.url));
}

/** Asks `pg` itself, without connecting: `?host=`, `?connectionString=` and PGHOST all bear on where it goes. */
function targetOf(url: string): Target {
  const { host, port, database = "" } = new Client(toClientConfig(parse(url, { useLibpqCompat: true })));
  return { host, port, database };
}
