// What a commit holds.
import { portablePath } from "../paths";
import { Unknown } from "../unknown";
import type { Repository } from "./repository";
import { gitBytes, gitLines } from "./command";

/** A file or a folder as git has it. Commits that do not differ there share one. */
export interface Version {
  readonly id: string;
  readonly isFolder: boolean;
}

export interface CommittedFile {
  /** From the folder that was listed, with `/`. Empty where a file was listed. */
  readonly path: string;
  readonly blob: string;
  readonly kind: "file" | "executable" | "link";
}

const KINDS: Readonly<Record<string, CommittedFile["kind"]>> = { "100755": "executable", "120000": "link" };

/** What each commit has at the absolute `path`, in their order: undefined where it has nothing there. */
export async function versionsAt(
  repository: Repository,
  commits: readonly string[],
  path: string,
): Promise<(Version | undefined)[]> {
  const inGit = portablePath(repository.top, path);
  const input = commits.map((commit) => `${commit}:${inGit === "." ? "" : inGit}\n`).join("");
  const lines = await gitLines(repository, ["cat-file", "--batch-check"], { input });
  return lines.map((line) => {
    const [, id, type] = /^(\w+) (tree|blob) \d+$/.exec(line) ?? [];
    return id === undefined ? undefined : { id, isFolder: type === "tree" };
  });
}

/** The files of a version to any depth, or all those of a commit. Submodules are left out. */
export async function filesOf(repository: Repository, of: Version | string): Promise<CommittedFile[]> {
  if (typeof of !== "string" && !of.isFolder) return [{ path: "", blob: of.id, kind: "file" }];
  const records = await gitLines(repository, ["ls-tree", "-r", "-z", typeof of === "string" ? of : of.id]);
  return records.flatMap((record) => {
    const [, mode = "", blob, path] = /^(\d+) blob (\w+)\t(.*)$/s.exec(record) ?? [];
    // A tree can be made by hand, with a name that would lead out of a checkout.
    if (!blob || !path || path.split(/[\\/]/).some((part) => /^\.(\.|git)$/i.test(part))) return [];
    return { path, blob, kind: KINDS[mode] ?? "file" };
  });
}

/** The bytes of each blob, as they were committed. A partial clone may lack some, and a huge one is not read. */
export async function readBlobs(
  repository: Repository,
  blobs: readonly string[],
  maxBytes = 32 * 1024 * 1024,
): Promise<Map<string, Buffer | Unknown>> {
  const contents = new Map<string, Buffer | Unknown>();
  const asLines = (ids: readonly string[]): string => ids.map((id) => `${id}\n`).join("");
  const ids = [...new Set(blobs)];
  const descriptions = await gitLines(repository, ["cat-file", "--batch-check"], { input: asLines(ids) });
  const readable: { id: string; size: number }[] = [];
  for (const [at, id] of ids.entries()) {
    const size = Number(/^\w+ blob (\d+)$/.exec(descriptions[at] ?? "")?.[1]);
    if (size <= maxBytes) readable.push({ id, size });
    else contents.set(id, Number.isNaN(size) ? notFetched(id) : tooLarge(id));
  }
  const bytes = await gitBytes(repository, ["cat-file", "--batch"], { input: asLines(readable.map(({ id }) => id)) });
  // Each is a line that describes it, its bytes, and a line end.
  let offset = 0;
  for (const { id, size } of readable) {
    const start = bytes.indexOf("\n", offset) + 1;
    contents.set(id, bytes.subarray(start, start + size));
    offset = start + size + 1;
  }
  return contents;
}

function notFetched(blob: string): Unknown {
  const reason = `This clone has not fetched a file of another commit (blob ${blob}).`;
  return new Unknown(reason, `Run "git cat-file -e ${blob}" or check that commit out once, which fetches it.`);
}

function tooLarge(blob: string): Unknown {
  const reason = `A file of another commit is too large to read (blob ${blob}).`;
  return new Unknown(reason, `"git log --all --find-object=${blob}" shows which commit has it.`);
}
