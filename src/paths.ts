import { existsSync, readFileSync, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import { rm } from "node:fs/promises";
import { dirname, isAbsolute, join, relative, sep } from "node:path";
import { codeOf } from "./errors";

/** Whether `path` is `folder` or lies below it. */
export function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== ".." && !isAbsolute(way);
}

/** The one spelling of a path, whatever links and letter case led to it. */
export function realPath(path: string): string {
  return existsSync(path) ? realpathSync.native(path) : path;
}

/** Whether the folder is another checkout of a repository, which has a copy of all its models. */
export function isLinkedWorktree(folder: string): boolean {
  const link = join(folder, ".git");
  return (
    statSync(link, { throwIfNoEntry: false })?.isFile() === true &&
    /[\\/]worktrees[\\/][^\\/]+\s*$/.test(readFileSync(link, "utf8"))
  );
}

/** A relative path with forward slashes, as settings and messages give it on every platform. */
export function portablePath(from: string, path: string): string {
  return relative(from, path).replaceAll(sep, "/") || ".";
}

/** `folder` and its parents, nearest first. */
export function upwardsFrom(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...upwardsFrom(parent)];
}

const REPLACE_TRIES = 20;
const REPLACE_PAUSE_MS = 50;

/** Puts `draft` in the place of `file`, or deletes it. Windows refuses while a reader or a virus scanner has either open. */
export function replaceFile(draft: string, file: string): void {
  for (let tries = 1; ; tries++) {
    try {
      return renameSync(draft, file);
    } catch (error) {
      const isPassing = process.platform === "win32" && ["EPERM", "EACCES", "EBUSY"].includes(codeOf(error) ?? "");
      if (!isPassing || tries === REPLACE_TRIES) {
        rmSync(draft, { force: true });
        throw error;
      }
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, REPLACE_PAUSE_MS);
    }
  }
}

/** Windows may hold on to a file for a moment after the process that had it open has ended. */
export function removeFolder(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 5 });
}
