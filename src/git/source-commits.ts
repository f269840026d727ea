// Which commits the work tree's uncommitted files were taken from.
import { lstatSync } from "node:fs";
import { join } from "node:path";
import { git, gitLines } from "./command";
import { pathInGit, type Repository } from "./repository";
import { uncommittedFiles } from "./work-tree";

/** More would not fit on a command line. */
const MOST_PATHSPECS = 100;

/** For each uncommitted file that some of the commits gave just that content: those commits, in their order. */
export async function sourcesOfUncommitted(repository: Repository, commits: readonly string[]): Promise<string[][]> {
  const files = await uncommittedFiles(repository, [repository.top]);
  const paths = files
    .filter((file) => lstatSync(file, { throwIfNoEntry: false })?.isFile())
    .map((file) => pathInGit(repository, file));
  if (paths.length === 0) return [];
  const versions = await versionsIn(repository, commits, paths.length > MOST_PATHSPECS ? [] : paths);
  const sourceCommits: string[][] = [];
  for (const path of paths.filter((each) => versions.has(each))) {
    const blob = await git(repository, ["hash-object", "--", join(repository.top, path)]);
    const same = versions.get(path)?.filter((version) => version.blob === blob) ?? [];
    if (same.length > 0) sourceCommits.push(same.map(({ commit }) => commit));
  }
  return sourceCommits;
}

interface Version {
  readonly commit: string;
  readonly blob: string;
}

/** By path, what the commits changed it to. Without `pathspecs`, of every path. */
async function versionsIn(
  repository: Repository,
  commits: readonly string[],
  pathspecs: readonly string[],
): Promise<Map<string, Version[]>> {
  const input = `${commits.join("\n")}\n`;
  const records = await gitLines(repository, ["diff-tree", "--stdin", "-r", "-z", "--", ...pathspecs], { input });
  const versions = new Map<string, Version[]>();
  let commit = "";
  // A commit's id, and then for each file ":mode mode old new status" and its path.
  for (let at = 0; at < records.length; at++) {
    const record = records[at] ?? "";
    if (!record.startsWith(":")) {
      commit = record;
      continue;
    }
    const path = records[++at] ?? "";
    versions.set(path, [...(versions.get(path) ?? []), { commit, blob: record.split(" ")[3] ?? "" }]);
  }
  return versions;
}
