// The one reader of other commits' files. Everything else that needs them, in memory or on disk, starts here.
import { Unknown } from "../unknown";
import type { Revision } from "./refs";
import type { Repository } from "./repository";
import { filesOf, readBlobs, versionsAt, type CommittedFile, type Version } from "./trees";

/** A file or a folder as some revision has it. Revisions that do not differ there share one. */
export interface Tree {
  readonly id: string;
  /** None where the revision has nothing there. A stash may have two. */
  readonly parts: readonly Version[];
}

/** Reads one file or folder of the repository, by default all of it. */
export class CommitReader {
  /** Those of the last files that were read. The next version of a folder has most of them too. */
  private blobs = new Map<string, Buffer | Unknown>();

  constructor(
    readonly repository: Repository,
    /** Absolute. */
    readonly path = repository.top,
  ) {}

  /** Each tree once, in the order of its first revision. */
  async treesAt(revisions: readonly Revision[]): Promise<Tree[]> {
    const commits = [...new Set(revisions.flat())];
    const versions = await versionsAt(this.repository, commits, this.path);
    const byCommit = new Map(commits.map((commit, at) => [commit, versions[at]]));
    const trees = revisions.map((revision) => {
      const parts = revision.flatMap((commit) => byCommit.get(commit) ?? []);
      return { id: parts.map(({ id }) => id).join(), parts };
    });
    return [...new Map(trees.map((tree) => [tree.id, tree])).values()];
  }

  async filesIn({ parts }: Tree): Promise<CommittedFile[]> {
    return (await Promise.all(parts.map((part) => filesOf(this.repository, part)))).flat();
  }

  async filesAt(revision: Revision): Promise<CommittedFile[]> {
    const [tree] = await this.treesAt([revision]);
    return tree ? this.filesIn(tree) : [];
  }

  /** By their paths. What a link leads to is unknown, and so is a file that is too large or was never fetched. */
  async read(files: readonly CommittedFile[]): Promise<Map<string, Buffer | Unknown>> {
    const unread = files.flatMap(({ blob, kind }) => (kind === "link" || this.blobs.has(blob) ? [] : blob));
    const known = new Map([...this.blobs, ...(await readBlobs(this.repository, unread))]);
    const contents = new Map<string, Buffer | Unknown>();
    this.blobs = new Map();
    for (const { path, blob, kind } of files) {
      const content = kind === "link" ? undefined : known.get(blob);
      if (content) this.blobs.set(blob, content);
      contents.set(path, content ?? new Unknown(`${path} is a link in another commit.`, "Check that commit out."));
    }
    return contents;
  }
}
