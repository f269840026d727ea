import { existsSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { UserError } from "../errors";
import { isInside, portablePath, upwardsFrom } from "../paths";
import { readText } from "./files";
import { gitLines, runGit } from "./git-objects";

export interface Repository {
  /** The top of the work tree. */
  readonly top: string;
  /** Holds HEAD and the index. Each linked worktree has its own. */
  readonly gitDir: string;
  /** What all worktrees of a clone share. */
  readonly commonDir: string;
}

export type GitOperation = "rebase" | "merge" | "cherry-pick" | "revert";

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
  if (existsSync(join(repository.commonDir, "reftable")))
    return (await git(repository, "branch", "--show-current")) || null;
  return /^ref: refs\/heads\/(.+)/.exec(readText(join(repository.gitDir, "HEAD")) ?? "")?.[1] ?? null;
}

/** The branch that each checkout of this work tree left, oldest first. */
export function checkoutsIn(root: string): string[] {
  const repository = findRepository(root);
  const log = repository && readText(join(repository.gitDir, "logs", "HEAD"), { isLarge: true });
  return [...(log?.matchAll(/\tcheckout: moving from (\S+) to /g) ?? [])].map(([, branch = ""]) => branch);
}

/** Empty before the first commit. */
export function currentCommit(repository: Repository): Promise<string> {
  return git(repository, "rev-parse", "--quiet", "--verify", "HEAD");
}

/** Those of the paths that git ignores. */
export async function ignoredAmong(folder: string, paths: readonly string[]): Promise<string[]> {
  const repository = findRepository(folder);
  if (!repository) return [];
  const inside = paths.filter((path) => path !== repository.top && isInside(repository.top, path));
  const input = inside.map((path) => `${portablePath(repository.top, path)}\0`).join("");
  const ignored = new Set(await gitLines(repository, ["check-ignore", "-z", "--stdin"], input));
  return inside.filter((path) => ignored.has(portablePath(repository.top, path)));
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

/** For an answer that is needed. `--quiet` makes "there is none" a failure with nothing to say, which gives no text. */
export async function git(repository: Repository, ...args: string[]): Promise<string> {
  const { stdout, failure } = await runGit(repository, args);
  if (!failure) return stdout.toString().trim();
  const cure = `Make sure that "git status" works in ${repository.top}.`;
  throw new UserError("settings", `git ${args.join(" ")} failed: ${failure.split("\n")[0]}`, { cure });
}
