// The folder of migrations as other commits have it: other branches, the reflog, and the past.
import { Folder } from "../model/migrations/folder";
import { portablePath } from "../paths";
import { findRepository, type Repository } from "../workspace/git";
import { gitLines, gitObjects } from "../workspace/git-objects";

const MOST_CHECKOUTS = 500;
const MOST_VERSIONS = 100;

class CommittedFolder extends Folder {
  constructor(
    path: string,
    private readonly committed: ReadonlyMap<string, Buffer | undefined>,
  ) {
    super(path, [...committed.keys()]);
  }

  override bytes(file: string): Buffer {
    return this.committed.get(file) ?? Buffer.alloc(0);
  }
}

export class GitFolders {
  private readonly blobs = new Map<string, Buffer>();
  private readonly inRepository: string;

  private constructor(
    private readonly repository: Repository,
    private readonly path: string,
  ) {
    this.inRepository = portablePath(repository.top, path);
  }

  static of(path: string): GitFolders | undefined {
    const repository = findRepository(path);
    return repository && new GitFolders(repository, path);
  }

  /** Each version once, those that were checked out lately first. `isDeep` goes on into the past of every branch. */
  async *versions({ isDeep }: { isDeep: boolean }): AsyncGenerator<Folder> {
    const { repository, inRepository } = this;
    const seen = new Set<string>();
    const searches = [
      ["log", "--walk-reflogs", `--max-count=${MOST_CHECKOUTS}`, "--format=%H", "HEAD"],
      ["for-each-ref", "--sort=-committerdate", "--format=%(objectname)", "refs/heads", "refs/remotes", "refs/stash"],
      ...(isDeep
        ? [["log", "--all", "--reflog", `--max-count=${MOST_VERSIONS}`, "--format=%H", "--", inRepository || "."]]
        : []),
    ];
    for (const search of searches) {
      const trees = (await this.treesOf(await gitLines(repository, search))).filter((tree) => !seen.has(tree));
      for (const tree of trees.slice(0, MOST_VERSIONS)) {
        seen.add(tree);
        yield await this.read(tree);
      }
    }
  }

  /** The paths that the current commit's past has had in the folder, and those that any branch has there now. */
  async paths(): Promise<{ past: string[]; onBranches: string[] } | undefined> {
    const { repository, inRepository } = this;
    const [past, tips] = await Promise.all([
      gitLines(repository, ["log", "--format=", "--name-only", "--no-renames", "HEAD", "--", inRepository || "."]),
      gitLines(repository, ["for-each-ref", "--format=%(objectname)", "refs/heads", "refs/remotes"]),
    ]);
    const [trees, onBranches]: [string[], string[]] = [await this.treesOf(tips), []];
    if (tips.length === 0 || trees.length > MOST_VERSIONS) return undefined;
    for (const tree of trees)
      onBranches.push(...(await gitLines(repository, ["ls-tree", "-r", "-z", "--name-only", tree])));
    return { past, onBranches };
  }

  private async treesOf(commits: readonly string[]): Promise<string[]> {
    const input = [...new Set(commits)].map((commit) => `${commit}:${this.inRepository}\n`).join("");
    const lines = input ? await gitLines(this.repository, ["cat-file", "--batch-check"], input) : [];
    return [...new Set(lines.flatMap((line) => /^(\w+) tree /.exec(line)?.[1] ?? []))];
  }

  private async read(tree: string): Promise<Folder> {
    const entries = (await gitLines(this.repository, ["ls-tree", "-r", "-z", tree])).flatMap((line) => {
      const [, blob, file] = /^\d+ blob (\w+)\t(.*)$/s.exec(line) ?? [];
      return blob && file ? { blob, file } : [];
    });
    // Drizzle's snapshots are large, and only their names matter.
    const wanted = entries.filter(({ blob, file }) => !this.blobs.has(blob) && !file.endsWith("snapshot.json"));
    for (const [blob, bytes] of await gitObjects(
      this.repository,
      wanted.map(({ blob }) => blob),
    ))
      this.blobs.set(blob, bytes);
    const present = entries.filter(({ blob, file }) => this.blobs.has(blob) || file.endsWith("snapshot.json"));
    return new CommittedFolder(this.path, new Map(present.map(({ blob, file }) => [file, this.blobs.get(blob)])));
  }
}
