import { createHash } from "node:crypto";
import { homedir } from "node:os";
import { join } from "node:path";
import { portablePath } from "../paths";
import { findRepository } from "../git/repository";
import { isInContainer } from "./dev-container";

/** Where the user's own decisions are kept: outside every repository, so that no branch can change them. */
export function userFolder(): string {
  const { LOCKSTEP_HOME, APPDATA, XDG_CONFIG_HOME } = process.env;
  if (LOCKSTEP_HOME) return LOCKSTEP_HOME;
  if (process.platform === "win32") return join(APPDATA || join(homedir(), "AppData", "Roaming"), "lockstep");
  if (process.platform === "darwin") return join(homedir(), "Library", "Application Support", "lockstep");
  return join(XDG_CONFIG_HOME || join(homedir(), ".config"), "lockstep");
}

/** Where the shelf and the log are kept. A dev container's home does not last, and git's folder does. */
export function storeFolder(root: string): string {
  const { LOCKSTEP_HOME, LOCALAPPDATA, XDG_DATA_HOME } = process.env;
  if (LOCKSTEP_HOME) return join(LOCKSTEP_HOME, "store");
  const repository = isInContainer() ? findRepository(root) : undefined;
  if (repository) return join(repository.commonDir, "lockstep", "store");
  if (process.platform === "win32")
    return join(LOCALAPPDATA || join(homedir(), "AppData", "Local"), "lockstep", "store");
  if (process.platform === "darwin") return join(userFolder(), "store");
  return join(XDG_DATA_HOME || join(homedir(), ".local", "share"), "lockstep", "store");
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
