// What the default branch of `origin` has of some files, and which other commits have made those paths on their own.
import { git, gitLines } from "./command";
import { mergeBasesWith } from "./merge-base";
import { branchesIn, type Branch } from "./refs";
import { currentCommit, type Repository } from "./repository";

/** A commit that added or changed a file. */
export interface FileVersion {
  readonly commit: string;
  /** From the top, with `/`. */
  readonly path: string;
  readonly blob: string;
}

/** Only a clone sets `origin/HEAD`. After `git remote add` and a push, the usual names have to do. */
export async function defaultBranchOfOrigin(repository: Repository): Promise<Branch | undefined> {
  const branches = await branchesIn(repository, "refs/remotes/origin");
  const named = (name: string): Branch | undefined => branches.find((each) => each.name === `origin/${name}`);
  const usual = named("HEAD") ?? named("main") ?? named("master");
  if (usual || branches.length === 0) return usual;
  return named(await git(repository, ["config", "--get", "init.defaultBranch"], { mayFindNone: true }));
}

/** Those of the paths that the branch has, or had where HEAD parted from it. */
export async function pathsOn(repository: Repository, { commit }: Branch, paths: readonly string[]): Promise<string[]> {
  const bases = (await currentCommit(repository)) ? await mergeBasesWith(repository, commit) : [];
  return pathsInAny(repository, [commit, ...bases], paths);
}

/** Those of the paths that one of the commits has a file at. */
export async function pathsInAny(
  repository: Repository,
  commits: readonly string[],
  paths: readonly string[],
): Promise<string[]> {
  const asked = [...new Set(commits)].flatMap((commit) => paths.map((path) => ({ commit, path })));
  const input = asked.map(({ commit, path }) => `${commit}:${path}\n`).join("");
  const lines = await gitLines(repository, ["cat-file", "--batch-check"], { input });
  return [...new Set(asked.flatMap(({ path }, at) => (/^\w+ blob \d+$/.test(lines[at] ?? "") ? path : [])))];
}

/** Every version that the files have had in the past of a commit, or in any ref and reflog outside that past. */
export async function versionsOfFiles(
  repository: Repository,
  where: { readonly upTo: string } | { readonly outside: string },
  paths: readonly string[],
): Promise<FileVersion[]> {
  if (paths.length === 0) return [];
  const from = "upTo" in where ? [where.upTo] : ["--all", "--reflog", `^${where.outside}`];
  const format = ["--format=%H", "--raw", "--no-abbrev", "--no-renames", "--no-relative", "--no-follow"];
  const log = ["log", ...format, "--root", "--full-history", "-c", ...from, "--stdin"];
  const versions: FileVersion[] = [];
  let commit = "";
  for (const line of await gitLines(repository, log, { input: ["--", ...paths, ""].join("\n") })) {
    const [, blob, path] = /^:[^\t]* (\w+) \w+\t(.*)$/.exec(line) ?? [];
    if (blob === undefined || path === undefined) commit = line;
    else if (!/^0+$/.test(blob)) versions.push({ commit, path, blob });
  }
  return versions;
}
