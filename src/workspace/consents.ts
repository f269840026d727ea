// Each decision is one file, whose presence is the decision. So two processes never overwrite each other's,
// and no damaged list can lose a protection.
import { existsSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { writeText } from "../files";
import type { Consent } from "../protocol/problem";
import { fileNameFor, userFolder } from "./home";

const FORMAT = "v1";
const APPROVED_COMMIT = "commit-";

export function hasConsent(root: string, consent: Consent): boolean {
  return existsSync(consentFile(root, consent));
}

export function storeConsent(root: string, consent: Consent): void {
  // A command may hold a secret, so only its digest is kept.
  writeText(consentFile(root, consent), `${root}\n`);
  if (consent.outsideCode) writeText(join(consentFolder(root), APPROVED_COMMIT + consent.outsideCode.tip), `${root}\n`);
}

/** The commits from outside the team whose code the user has agreed to run. */
export function approvedCommits(root: string): string[] {
  const folder = consentFolder(root);
  const names = existsSync(folder) ? readdirSync(folder) : [];
  return names.filter((name) => name.startsWith(APPROVED_COMMIT)).map((name) => name.slice(APPROVED_COMMIT.length));
}

export function forgetConsents(root: string): void {
  rmSync(consentFolder(root), { recursive: true, force: true });
}

export function hasProtection(database: string): boolean {
  return existsSync(protectionFile(database));
}

export function hasAnyProtection(): boolean {
  return existsSync(join(userFolder(), "protected"));
}

export function storeProtection(database: string): void {
  if (!hasProtection(database)) writeText(protectionFile(database), `${database}\n`);
}

export function forgetProtection(database: string): void {
  rmSync(protectionFile(database), { force: true });
}

function consentFolder(root: string): string {
  // The editor and a shell may spell one folder differently: through a link, or in another case on Windows.
  return join(userFolder(), "consents", FORMAT, fileNameFor(realpathSync.native(root)));
}

function consentFile(root: string, { kind, subject, key = fileNameFor(subject) }: Consent): string {
  return join(consentFolder(root), `${kind}-${key}`);
}

function protectionFile(database: string): string {
  return join(userFolder(), "protected", FORMAT, fileNameFor(database));
}
