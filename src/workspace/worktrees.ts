// The other checkouts of a clone. Read from git's files, as most clones have none and git is slow to start.
import { existsSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { realPath } from "../paths";
import { readText } from "../files";
import { findRepository } from "../git/repository";
import { entriesOf } from "./packages";

/** The top of the work tree that holds `root`. Without git, `root` itself. */
export function worktreeOf(root: string): string {
  return realPath(findRepository(root)?.top ?? root);
}

/** Where git has a linked worktree now. */
function topOf(gitDir: string): string | undefined {
  const link = readText(join(gitDir, "gitdir"))?.trim();
  return link && dirname(resolve(gitDir, link));
}

/** A worktree may have been moved, and a locked one may be on a drive that is not mounted. */
export function isWorktreeGone(top: string, gitDir?: string): boolean {
  const signs = gitDir ? [top, join(gitDir, "locked"), topOf(gitDir) ?? top] : [top];
  return !signs.some(existsSync);
}

/** The same folder as `root` in each other worktree that has it. */
export function counterpartsOf(root: string): string[] {
  const repository = findRepository(root);
  if (!repository) return [];
  const { top, commonDir } = repository;
  const linked = entriesOf(join(commonDir, "worktrees")).flatMap(
    ({ name }) => topOf(join(commonDir, "worktrees", name)) ?? [],
  );
  // A bare repository has no work tree of its own.
  const main = basename(commonDir) === ".git" ? [dirname(commonDir)] : [];
  return [...main, ...linked]
    .filter((other) => existsSync(join(other, ".git")) && realPath(other) !== realPath(top))
    .map((other) => join(realPath(other), relative(top, root)))
    .filter(existsSync);
}
