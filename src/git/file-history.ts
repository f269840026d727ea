// When the files of HEAD's past came, and when they changed.
import { join } from "node:path";
import { readText } from "../files";
import { gitLines } from "./command";
import { pathInGit, type Repository } from "./repository";

export interface FileHistory {
  /** The commits that changed any of the files, the latest first. */
  readonly commits: readonly string[];
  /** For each absolute path, the commits that changed it, the latest first. The last one added it, perhaps under another name. */
  readonly ofFile: ReadonlyMap<string, readonly string[]>;
}

/** Of the files at or below the absolute paths. HEAD must exist. */
export async function historyOfFiles(repository: Repository, paths: readonly string[]): Promise<FileHistory> {
  // -c lists what a merge has that none of its parents had.
  const log = [
    "log",
    "--topo-order",
    "--format=%H",
    "--name-status",
    "--find-renames",
    "-c",
    "--root",
    "--no-relative",
    "-z",
  ];
  const records = await gitLines(repository, [
    ...log,
    "HEAD",
    "--",
    ...paths.map((path) => pathInGit(repository, path)),
  ]);
  const commits: string[] = [];
  const ofFile = new Map<string, string[]>();
  /** The present name of each file that had another, and nothing for a name that the present file did not have yet. */
  const presentNames = new Map<string, string | undefined>();
  for (let at = 0; at < records.length; at++) {
    const record = records[at]?.trim() ?? "";
    if (/^[0-9a-f]{40,}$/.test(record)) commits.push(record);
    if (!/^[A-Z]+\d*$/.test(record) || record.length >= 40) continue;
    const former = /^R\d/.test(record) ? records[++at] : undefined;
    const name = records[++at] ?? "";
    const present = presentNames.has(name) ? presentNames.get(name) : name;
    if (former !== undefined) presentNames.set(former, present);
    if (former !== undefined || /^A+$/.test(record)) presentNames.set(name, undefined);
    if (present === undefined) continue;
    const file = join(repository.top, present);
    ofFile.set(file, [...(ofFile.get(file) ?? []), commits.at(-1) ?? ""]);
  }
  return { commits, ofFile };
}

/** The commits after `from` and up to `to` that changed something at or below the paths, the oldest first. */
export function commitsBetween(
  repository: Repository,
  { from, to }: { from: string; to: string },
  paths: readonly string[],
): Promise<string[]> {
  const pathspecs = paths.map((path) => pathInGit(repository, path));
  return gitLines(repository, ["rev-list", "--topo-order", "--reverse", `${from}..${to}`, "--", ...pathspecs]);
}

/** The first parent, if the clone has one. */
export async function parentOf(repository: Repository, commit: string): Promise<string | undefined> {
  const [parent] = await gitLines(repository, ["rev-parse", "--quiet", "--verify", `${commit}^`], {
    mayFindNone: true,
  });
  return parent;
}

/** Whether a shallow clone ends at the commit, which then seems to have added every file. */
export function isShallowEnd({ commonDir }: Repository, commit: string): boolean {
  return readText(join(commonDir, "shallow"), { isLarge: true })?.includes(commit) ?? false;
}
