// Each decision is one file, whose presence is the decision. So two processes never overwrite each other's,
// and no damaged list can lose a protection.
import { existsSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { writeText } from "./files";
import { fileNameFor, userFolder } from "./home";

const FORMAT = "v1";

/** Something that the user must agree to, for one project folder. */
export interface Consent {
  readonly kind: "host" | "command";
  /** The database as host, port and name, or the command. Safe to show. */
  readonly subject: string;
}

export function hasConsent(root: string, consent: Consent): boolean {
  return existsSync(consentFile(root, consent));
}

export function storeConsent(root: string, consent: Consent): void {
  // A command may hold a secret, so only its digest is kept.
  writeText(consentFile(root, consent), `${root}\n`);
}

export function forgetConsents(root: string): void {
  rmSync(consentFolder(root), { recursive: true, force: true });
}

export function hasProtection(database: string): boolean {
  return existsSync(protectionFile(database));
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

function consentFile(root: string, { kind, subject }: Consent): string {
  return join(consentFolder(root), `${kind}-${fileNameFor(subject)}`);
}

function protectionFile(database: string): string {
  return join(userFolder(), "protected", FORMAT, fileNameFor(database));
}
