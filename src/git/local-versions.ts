// The commits that the work in this clone has had.
import { statSync } from "node:fs";
import { join } from "node:path";
import { readBytes } from "../files";
import { branchesIn, checkedOutCommits, stashes, type Revision } from "./refs";
import { git, gitLines } from "./command";
import { MAX_REFLOG_MB, type Repository } from "./repository";
import { versionsAt } from "./trees";

/** Those of the local branches and the stash, the latest first. */
export async function branchesAndStashes(repository: Repository): Promise<Revision[]> {
  const [branches, stashed] = await Promise.all([branchesIn(repository, "refs/heads"), stashes(repository)]);
  return [...branches.map(({ commit }) => [commit]), ...stashed];
}

/** Those, and the commits in HEAD's reflog. What was checked out last comes first. */
export async function localRevisions(repository: Repository): Promise<Revision[]> {
  const [kept, checkedOut] = await Promise.all([branchesAndStashes(repository), checkedOutCommits(repository)]);
  const reflog = checkedOut.map((commit) => [commit]);
  return [...reflog.slice(0, 2), ...kept, ...reflog.slice(2)];
}

/** Changes whenever `localRevisions` would, and starts git half as often. */
export async function localCommitIds(repository: Repository): Promise<string[]> {
  const lists = await Promise.all([
    gitLines(repository, ["for-each-ref", "--format=%(objectname)", "refs/heads"]),
    gitLines(repository, ["log", "--walk-reflogs", "--ignore-missing", "--format=%H", "HEAD", "refs/stash", "--"]),
  ]);
  return [...new Set(lists.flat())].sort();
}

/** Those, the stashes' new files and the remote branches. */
export async function knownCommits(repository: Repository): Promise<string[]> {
  const [local, remote] = await Promise.all([localRevisions(repository), branchesIn(repository, "refs/remotes")]);
  return [...new Set([...local.flat(), ...remote.map(({ commit }) => commit)])];
}

const reflogFile = ({ gitDir }: Repository): string => join(gitDir, "logs", "HEAD");

/** Grows with each move of HEAD. Undefined where the reflog is not kept in a file. */
export function reflogSize(repository: Repository): number | undefined {
  return statSync(reflogFile(repository), { throwIfNoEntry: false })?.size;
}

/** The commits whose files may have been in the work tree since the reflog had that size. Undefined if it was rewritten. */
export async function commitsCheckedOutSince(repository: Repository, size: number): Promise<string[] | undefined> {
  if (reflogSize(repository) === size) return [];
  const log = readBytes(reflogFile(repository), MAX_REFLOG_MB, "git");
  if (log?.toString("latin1", size - 1, size) !== "\n") return undefined;
  const moves = log.toString("latin1", size).matchAll(/^([0-9a-f]+) ([0-9a-f]+) /gm);
  const stashed = (await stashes(repository)).flat();
  return [...new Set([...[...moves].flatMap((move) => move.slice(1)), ...stashed])];
}

/** Whether one of the commits has the file as it is on disk. */
export async function isCommittedIn(
  repository: Repository,
  commits: readonly string[],
  file: string,
): Promise<boolean> {
  const versions = await versionsAt(repository, commits, file);
  if (!versions.some((version) => version?.isFolder === false)) return false;
  const blob = await git(repository, ["hash-object", "--", file]);
  return versions.some((version) => version?.id === blob);
}

export async function hasCommit(repository: Repository, commit: string): Promise<boolean> {
  const args = ["rev-parse", "--quiet", "--verify", "--end-of-options", `${commit}^{commit}`];
  return (await git(repository, args, { mayFindNone: true })) !== "";
}
