// How the files on disk stand to what git has.
import { join } from "node:path";
import { isInside } from "../paths";
import { findRepository, pathInGit, type Repository } from "./repository";
import { gitLines } from "./command";

/** The files at or below the absolute paths that are new, changed or deleted since HEAD. */
export async function uncommittedFiles(repository: Repository, paths: readonly string[]): Promise<string[]> {
  const status = ["status", "--porcelain", "-z", "--no-renames", "--untracked-files=all"];
  const records = await gitLines(repository, [...status, "--", ...paths.map((path) => pathInGit(repository, path))]);
  return records.map((record) => join(repository.top, record.slice("XY ".length)));
}

/** The tracked files at or below the absolute paths that are not on disk as `commit` has them. */
export async function filesChangedSince(
  repository: Repository,
  commit: string,
  paths: readonly string[],
): Promise<string[]> {
  const diff = ["diff", "--name-only", "--no-renames", "--no-relative", "-z", commit];
  const changed = await gitLines(repository, [...diff, "--", ...paths.map((path) => pathInGit(repository, path))]);
  return changed.map((path) => join(repository.top, path));
}

/** What git ignores, from the top. A folder that is ignored as a whole ends with `/`. */
export function ignoredPaths(repository: Repository): Promise<string[]> {
  return gitLines(repository, ["ls-files", "--others", "--ignored", "--exclude-standard", "--directory", "-z"]);
}

/** Those of the absolute paths that git ignores. */
export async function ignoredAmong(folder: string, paths: readonly string[]): Promise<string[]> {
  const repository = findRepository(folder);
  if (!repository) return [];
  // Git refuses the question for a path in a submodule.
  const own = paths.filter(
    (path) =>
      path !== repository.top &&
      isInside(repository.top, path) &&
      findRepository(join(path, ".."))?.top === repository.top,
  );
  const input = own.map((path) => `${pathInGit(repository, path)}\0`).join("");
  const ignored = new Set(await gitLines(repository, ["check-ignore", "-z", "--stdin"], { input, mayFindNone: true }));
  return own.filter((path) => ignored.has(pathInGit(repository, path)));
}
