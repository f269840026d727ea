import { createHash } from "node:crypto";
import { homedir } from "node:os";
import { join } from "node:path";
import { portablePath } from "../paths";
import { findRepository } from "./git";

/** Where the user's own decisions are kept: outside every repository, so that no branch can change them. */
export function userFolder(): string {
  const { LOCKSTEP_HOME, APPDATA, XDG_CONFIG_HOME } = process.env;
  if (LOCKSTEP_HOME) return LOCKSTEP_HOME;
  if (process.platform === "win32") return join(APPDATA || join(homedir(), "AppData", "Roaming"), "lockstep");
  if (process.platform === "darwin") return join(homedir(), "Library", "Application Support", "lockstep");
  return join(XDG_CONFIG_HOME || join(homedir(), ".config"), "lockstep");
}

/** A file name that stands for `parts` and does not reveal them. */
export function fileNameFor(...parts: readonly string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32);
}

/** Where a project's choices of one kind are remembered, for every branch and worktree of the clone. */
export function fileOfClone(root: string, kind: string): string {
  const repository = findRepository(root);
  const folder = repository ? join(repository.commonDir, "lockstep") : userFolder();
  return join(folder, kind, `${fileNameFor(repository ? portablePath(repository.top, root) : root)}.json`);
}
