import { existsSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { isInside, portablePath, upwardsFrom } from "../paths";
import { readBytes, readText } from "../files";
import { git, gitLines } from "./command";

export interface Repository {
  /** The top of the work tree. */
  readonly top: string;
  /** Holds HEAD and the index. Each linked worktree has its own. */
  readonly gitDir: string;
  /** What all worktrees of a clone share. */
  readonly commonDir: string;
}

export type GitOperation = "rebase" | "merge" | "cherry-pick" | "revert";

export const MAX_REFLOG_MB = 256;

const OPERATION_MARKERS: ReadonlyMap<string, GitOperation> = new Map([
  ["rebase-merge", "rebase"],
  ["rebase-apply", "rebase"],
  ["MERGE_HEAD", "merge"],
  ["CHERRY_PICK_HEAD", "cherry-pick"],
  ["REVERT_HEAD", "revert"],
]);

/** The repository that holds `folder`. Read from the files, because every command needs it and git is slow to start. */
export function findRepository(folder: string): Repository | undefined {
  for (const top of upwardsFrom(folder)) {
    const dotGit = join(top, ".git");
    const entry = statSync(dotGit, { throwIfNoEntry: false });
    // In a linked worktree or a submodule, .git is a file that names the real folder.
    const link = entry?.isFile() ? /^gitdir: (.+)/.exec(readText(dotGit) ?? "")?.[1] : undefined;
    const gitDir = link ? resolve(top, link.trim()) : dotGit;
    if (!entry || !existsSync(join(gitDir, "HEAD"))) continue;
    return { top, gitDir, commonDir: resolve(gitDir, readText(join(gitDir, "commondir"))?.trim() ?? ".") };
  }
  return undefined;
}

/** `folder` and its parents up to the top of its repository, nearest first. Without git, `folder` alone. */
export function foldersUpToTop(folder: string): string[] {
  const top = findRepository(folder)?.top ?? folder;
  return upwardsFrom(folder).filter((ancestor) => isInside(top, ancestor));
}

/** Null on a detached HEAD and outside a repository. */
export async function currentBranch(root: string): Promise<string | null> {
  const repository = findRepository(root);
  if (!repository) return null;
  // A reftable repository keeps a placeholder in the HEAD file.
  if (hasReftable(repository)) return (await git(repository, ["branch", "--show-current"])) || null;
  return /^ref: refs\/heads\/(.+)/.exec(readText(join(repository.gitDir, "HEAD")) ?? "")?.[1] ?? null;
}

/** The branch that each checkout of this work tree left, oldest first. */
export async function checkoutsIn(root: string): Promise<string[]> {
  const repository = findRepository(root);
  const log = repository ? await reflogOfHead(repository) : "";
  return [...log.matchAll(/\tcheckout: moving from (\S+) to /g)].map(([, branch = ""]) => branch);
}

/** A line for each move, oldest first, with its message after a tab. */
async function reflogOfHead(repository: Repository): Promise<string> {
  // The log quotes commit messages in whichever encoding they have, and only the names of branches matter here.
  if (!hasReftable(repository))
    return readBytes(join(repository.gitDir, "logs", "HEAD"), MAX_REFLOG_MB, "git")?.toString() ?? "";
  if (!(await currentCommit(repository))) return "";
  const lines = await gitLines(repository, ["log", "--walk-reflogs", "--format=%H%x09%gs", "HEAD", "--"]);
  return lines.toReversed().join("\n");
}

/** Such a repository keeps its refs and reflogs in a format that only git reads. */
function hasReftable({ commonDir }: Repository): boolean {
  return existsSync(join(commonDir, "reftable"));
}

/** Empty before the first commit. */
export function currentCommit(repository: Repository): Promise<string> {
  return git(repository, ["rev-parse", "--quiet", "--verify", "HEAD"], { mayFindNone: true });
}

export function operationUnderWay({ gitDir }: Repository): GitOperation | undefined {
  return [...OPERATION_MARKERS].find(([marker]) => existsSync(join(gitDir, marker)))?.[1];
}

/** The files that git touches when it moves HEAD, rewrites the work tree, or begins or ends an operation. */
export function signsOfActivity({ gitDir, commonDir }: Repository): string[] {
  const ref = /^ref: (.+)/.exec(readText(join(gitDir, "HEAD")) ?? "")?.[1];
  const own = ["HEAD", "index.lock", "reftable/tables.list", ...OPERATION_MARKERS.keys()];
  const shared = ["reftable/tables.list", ...(ref ? [ref] : [])];
  return [...own.map((name) => join(gitDir, name)), ...shared.map((name) => join(commonDir, name))];
}

/** An absolute path as git names it: from the top, with `/`. */
export function pathInGit({ top }: Repository, path: string): string {
  return portablePath(top, path);
}

/** The folder that git runs hooks from, as it is set: absolute, or from the top. */
export function hooksPath(repository: Repository): Promise<string> {
  return git(repository, ["rev-parse", "--git-path", "hooks"]);
}
