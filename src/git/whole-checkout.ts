// Whether the files on disk are all that the branch has. A sparse checkout leaves some out, and a switch moves no submodule.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../errors";
import { isInside } from "../paths";
import { git, gitLines } from "./command";
import { currentCommit, findRepository, pathInGit, type Repository } from "./repository";
import { versionsAt } from "./trees";

/** What of a repository is needed. All paths are absolute. */
export interface Needed {
  /** Each with all that is below it. */
  readonly paths: readonly string[];
  /** What code has read. A submodule that holds any of it is needed as a whole. */
  readonly read: readonly string[];
  /** Other files. */
  has?(file: string): boolean;
}

interface Submodule {
  readonly name: string;
  readonly folder: string;
  /** A commit. */
  readonly wanted: string;
}

/** Throws unless all that is needed is checked out. It starts git only where some may not be. */
export async function requireWholeCheckout(repository: Repository, needed: Needed): Promise<void> {
  const { paths, read } = needed;
  if (existsSync(join(repository.gitDir, "info", "sparse-checkout"))) await requireNoneLeftOut(repository, needed);
  for (const submodule of await submodulesOf(repository)) {
    const { folder } = submodule;
    const within = paths.filter((path) => isInside(folder, path));
    const isRead = read.some((path) => isInside(folder, path) && !within.some((own) => isInside(own, path)));
    const concerned = isRead || paths.some((path) => isInside(path, folder)) ? [folder] : within;
    if (concerned.length === 0) continue;
    await requireWholeCheckout(await checkedOut(submodule, concerned), needed);
  }
}

async function requireNoneLeftOut(repository: Repository, { paths, has }: Needed): Promise<void> {
  const SKIPPED = "S ";
  const records = await gitLines(repository, ["ls-files", "-t", "-z"]);
  const leftOut = records
    .filter((record) => record.startsWith(SKIPPED))
    .map((record) => join(repository.top, record.slice(SKIPPED.length)))
    .find((file) => (paths.some((path) => isInside(path, file)) || has?.(file)) && !existsSync(file));
  if (leftOut === undefined) return;
  const file = pathInGit(repository, leftOut);
  throw new UserError("git", `The sparse checkout leaves out ${file}, which is part of this branch's model.`, {
    cure: 'Add its folder with "git sparse-checkout add".',
  });
}

/** The index says which commit is meant, so that `git add` confirms a submodule that was moved on purpose. */
async function submodulesOf(repository: Repository): Promise<Submodule[]> {
  if (!existsSync(join(repository.top, ".gitmodules"))) return [];
  const records = await gitLines(repository, ["ls-files", "--stage", "-z"]);
  return records.flatMap((record) => {
    const [, wanted, name] = /^160000 (\w+) \d\t(.*)$/s.exec(record) ?? [];
    return wanted && name ? { name, wanted, folder: join(repository.top, name) } : [];
  });
}

/** Throws unless it has the `paths` as the branch wants them. */
async function checkedOut({ name, folder, wanted }: Submodule, paths: readonly string[]): Promise<Repository> {
  const submodule = findRepository(folder);
  const update = `Run "git submodule update --init --recursive ${name}"`;
  if (submodule?.top !== folder) {
    const message = `The submodule ${name} holds part of this branch's model, and is not checked out.`;
    throw new UserError("git", message, { cure: `${update}.` });
  }
  const actual = await currentCommit(submodule);
  if (actual === wanted || (await isAlikeAt(submodule, [wanted, actual], paths))) return submodule;
  const message = `The submodule ${name} is at ${actual.slice(0, 7)}, and this branch has its model at ${wanted.slice(0, 7)}.`;
  throw new UserError("git", message, { cure: `${update}, or "git add ${name}" if you have moved it on purpose.` });
}

async function isAlikeAt(submodule: Repository, commits: [string, string], paths: readonly string[]): Promise<boolean> {
  const isFetched = await git(submodule, ["rev-parse", "--quiet", "--verify", `${commits[0]}^{commit}`], {
    mayFindNone: true,
  });
  for (const path of isFetched ? paths : []) {
    const [wanted, actual] = await versionsAt(submodule, commits, path);
    if (wanted?.id !== actual?.id) return false;
  }
  return isFetched !== "";
}
