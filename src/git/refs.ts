// Which commits a clone has.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { currentBranch, currentCommit, pathInGit, type Repository } from "./repository";
import { git, gitLines } from "./command";

export interface Branch {
  /** As in `main` or `origin/main`. */
  readonly name: string;
  readonly commit: string;
}

/** The latest first. `namespace` is `refs/heads`, `refs/remotes` or `refs/remotes/origin`. */
export async function branchesIn(repository: Repository, namespace: string): Promise<Branch[]> {
  const format = "--format=%(objectname) %(refname:lstrip=2)";
  const lines = await gitLines(repository, ["for-each-ref", "--sort=-committerdate", format, namespace]);
  return lines.map((line) => line.split(" ")).map(([commit = "", name = ""]) => ({ name, commit }));
}

/** The commits that HEAD has been at, the latest first. */
export async function checkedOutCommits(repository: Repository): Promise<string[]> {
  if (!(await currentCommit(repository))) return [];
  return [...new Set(await gitLines(repository, ["log", "--walk-reflogs", "--format=%H", "HEAD", "--"]))];
}

/** The commits that make up one state of the files. A stash has two: its tracked files, and its new ones. */
export type Revision = readonly string[];

/** The latest first. */
export async function stashes(repository: Repository): Promise<Revision[]> {
  if (!(await git(repository, ["rev-parse", "--quiet", "--verify", "refs/stash"], { mayFindNone: true }))) return [];
  const lines = await gitLines(repository, ["log", "--walk-reflogs", "--format=%H %P", "refs/stash", "--"]);
  return lines
    .map((line) => line.split(" "))
    .map(([commit = "", , , untracked]) => (untracked ? [commit, untracked] : [commit]));
}

/** The stashes and the tips of all branches, but for the one that is checked out and its copies on remotes. */
export async function tipsOfOtherLines(repository: Repository): Promise<Revision[]> {
  const [own, local, remote, stashed] = await Promise.all([
    currentBranch(repository.top),
    branchesIn(repository, "refs/heads"),
    branchesIn(repository, "refs/remotes"),
    stashes(repository),
  ]);
  const others = [
    ...local.filter(({ name }) => name !== own),
    ...remote.filter(({ name }) => ![own, "HEAD"].includes(name.slice(name.indexOf("/") + 1))),
  ];
  return [...others.map(({ commit }) => [commit]), ...stashed];
}

/** The commits that changed something at or below the paths, the latest first: of HEAD's past, or of every ref's and reflog's. */
export async function commitsChanging(
  repository: Repository,
  paths: readonly string[],
  among: "HEAD" | "all",
): Promise<string[]> {
  if (among === "HEAD" && !(await currentCommit(repository))) return [];
  const from = among === "all" ? ["--all", "--reflog"] : ["HEAD"];
  const pathspecs = paths.map((path) => pathInGit(repository, path));
  return gitLines(repository, ["log", ...from, "--format=%H", "--", ...pathspecs]);
}

/** Every path, from the top, that HEAD's past has had below `folder`. */
export async function pathsEverAt(repository: Repository, folder: string): Promise<string[]> {
  if (!(await currentCommit(repository))) return [];
  const log = ["log", "--format=", "--name-only", "--no-renames", "HEAD"];
  return gitLines(repository, [...log, "--", pathInGit(repository, folder)]);
}

/** Whether some of the past was never fetched. The oldest commit then seems to have added every file. */
export function isShallow({ commonDir }: Repository): boolean {
  return existsSync(join(commonDir, "shallow"));
}
