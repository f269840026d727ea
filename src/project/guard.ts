// What is decided before any connection is made or any code of the workspace runs.
import { Client } from "pg";
import { parse, toClientConfig } from "pg-connection-string";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { describeCommit } from "../git/history";
import { findOutsideCode } from "../git/outside-commits";
import { findRepository } from "../git/repository";
import { shownCommand } from "../model/command-secrets";
import type { Consent } from "../protocol/problem";
import type { Project } from "../protocol/project";
import {
  approvedCommits,
  forgetConsents,
  forgetProtection,
  hasConsent,
  hasProtection,
  storeConsent,
  storeProtection,
} from "../workspace/consents";
import { fileNameFor } from "../workspace/home";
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
  if (access === "write" && isProtected(project)) throw protectionRefusal(project, identityOfDatabase(project));
  const [unconfirmed] = run.allowHost ? [] : unconfirmedHosts(project);
  if (!unconfirmed) return;
  throw new ConsentNeeded(
    unconfirmed,
    `${unconfirmed.subject} is not on this machine, and you have not confirmed that it is for development.`,
    `If it is, confirm it${inTerminal(' in the editor or with "lockstep allow-host", or pass --allow-host for one run')}.`,
  );
}

/** `address` is the one that the protection was given for. */
export function protectionRefusal(project: HasDatabase, address: string): UserError {
  const alias = address === identityOfDatabase(project) ? "" : ` It is the same database as ${address}.`;
  const message = `${describeDatabase(project)} is protected, so Lockstep does not write to it.${alias}`;
  return new UserError("protected", message, {
    cure: `To lift that, remove "protected" from lockstep.json if it is there, and ${inTerminal('run "lockstep unprotect"', "choose Lift protection")}.`,
  });
}

/**
 * Returns a check that throws unless the user has approved running that command in this project, and trusts those who wrote
 * the files that it may run. They are the work tree's, unless `otherCommit` is given.
 */
export function commandApproval(
  { root }: Pick<Project, "root">,
  { allowCommand, trusts = allowCommand ? "anyone" : "team" }: Pick<Run, "allowCommand" | "trusts">,
): (command: string, otherCommit?: string) => Promise<void> {
  return async (command, otherCommit) => {
    const subject = shownCommand(command);
    const isTrusted = trusts === "anyone" || (trusts === "checkout" && otherCommit === undefined);
    const outsideCode = isTrusted ? undefined : await outsideCodeOf(root, otherCommit);
    const consent: Consent = { kind: "command", subject, key: fileNameFor(command), outsideCode };
    if (!outsideCode && (allowCommand || hasConsent(root, consent))) return;
    throw new ConsentNeeded(
      consent,
      outsideCode
        ? `Commit ${outsideCode.commit} is neither yours nor on a branch of origin, and its code would run with: ${subject}`
        : `Reading the model runs code from this workspace, which you have not approved: ${subject}`,
      `If you trust it, approve it${inTerminal(" in the editor or in a terminal, or pass --allow-command for one run")}.`,
    );
  };
}

/** Returns a check for SQL that no screening has seen. As a superuser's it can run programs, so it counts as code. */
export function sqlApproval(
  project: Pick<Project, "root">,
  { allowCommand, trusts = allowCommand ? "anyone" : "team" }: Pick<Run, "allowCommand" | "trusts">,
  otherCommit?: string,
): () => Promise<void> {
  const approve = commandApproval(project, { allowCommand: true, trusts });
  let answer: Promise<void> | undefined;
  return () => (answer ??= approve("SQL that the model builds at run time, as a superuser", otherCommit));
}

/** What a command reads is known only after it has run, so any file of a commit counts as code. */
export async function outsideCodeOf(root: string, otherCommit?: string): Promise<Consent["outsideCode"]> {
  const repository = findRepository(root);
  const found = repository && (await findOutsideCode(repository, otherCommit, approvedCommits(root)));
  return found && { tip: found.tip, commit: await describeCommit(repository, found.commit) };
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

/** Going by its address. Once connected, `isReadOnly` of the context says more. */
export function isProtected(project: HasDatabase): boolean {
  return project.database.protected || hasProtection(identityOfDatabase(project));
}

/** Protects the address for this user, in every folder and on every branch. */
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
export function targetOf(url: string): Target {
  const { host, port, database = "" } = new Client(toClientConfig(parse(url, { useLibpqCompat: true })));
  return { host, port, database };
}
