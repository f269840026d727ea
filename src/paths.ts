import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { rm } from "node:fs/promises";
import { dirname, isAbsolute, join, relative, sep } from "node:path";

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

/** Windows may hold on to a file for a moment after the process that had it open has ended. */
export function removeFolder(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 5 });
}
