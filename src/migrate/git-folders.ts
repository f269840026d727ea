// The folder of migrations as other commits have it: the reflog, the stash, other branches, and the past.
import { CommitReader, type Tree } from "../git/commit-reader";
import { branchesIn, checkedOutCommits, commitsChanging, pathsEverAt, stashes } from "../git/refs";
import { tipsOfOtherLines, type Revision } from "../git/refs";
import { currentCommit, findRepository, type Repository } from "../git/repository";
import { CommittedFolder, isReadByTools } from "../model/migrations/committed-folder";

/** A migration that is in none of so many versions is not known. */
const MOST_VERSIONS = 100;

const eachAlone = (commits: readonly string[]): Revision[] => commits.map((commit) => [commit]);

export class GitFolders {
  private readonly reader: CommitReader;

  private constructor(
    private readonly repository: Repository,
    private readonly path: string,
  ) {
    this.reader = new CommitReader(repository, path);
  }

  static of(path: string): GitFolders | undefined {
    const repository = findRepository(path);
    return repository && new GitFolders(repository, path);
  }

  /** Each version once, those that were checked out lately first. `isDeep` goes on into the past of every branch. */
  async *versions({ isDeep }: { isDeep: boolean }): AsyncGenerator<CommittedFolder> {
    const { repository, path } = this;
    const searches = [
      async () => eachAlone(await checkedOutCommits(repository)),
      () => stashes(repository),
      () => this.tips(),
      ...(isDeep ? [async () => eachAlone(await commitsChanging(repository, [path], "all"))] : []),
    ];
    const seen = new Set<string>();
    for (const search of searches) {
      const unseen = (await this.treesAt(await search())).filter(({ id }) => !seen.has(id));
      for (const tree of unseen.slice(0, MOST_VERSIONS)) {
        seen.add(tree.id);
        yield await this.read(tree);
      }
    }
  }

  async *versionsOf(commits: readonly string[]): AsyncGenerator<CommittedFolder> {
    for (const tree of await this.treesAt(eachAlone(commits))) yield await this.read(tree);
  }

  /** The paths that the current commit's past has had in the folder, and those that other branches have there now. */
  async paths(): Promise<{ past: string[]; onOtherLines: string[] } | undefined> {
    const { repository } = this;
    const [head, past, tips] = await Promise.all([
      currentCommit(repository),
      pathsEverAt(repository, this.path),
      tipsOfOtherLines(repository),
    ]);
    const trees = await this.treesAt(tips);
    if ((!head && tips.length === 0) || trees.length > MOST_VERSIONS) return undefined;
    const onOtherLines: string[] = [];
    for (const tree of trees) onOtherLines.push(...(await this.reader.filesIn(tree)).map(({ path }) => path));
    return { past, onOtherLines };
  }

  private async tips(): Promise<Revision[]> {
    const branches = await Promise.all(["refs/heads", "refs/remotes"].map((each) => branchesIn(this.repository, each)));
    return branches.flat().map(({ commit }) => [commit]);
  }

  private async treesAt(revisions: readonly Revision[]): Promise<Tree[]> {
    return (await this.reader.treesAt(revisions)).filter(({ parts }) => parts.length > 0);
  }

  /** A file that this clone never fetched was never checked out here, and so has not run from here. */
  private async read(tree: Tree): Promise<CommittedFolder> {
    return (await CommittedFolder.read(this.reader, tree, isReadByTools)).folder;
  }
}
