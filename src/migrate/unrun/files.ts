// Finds the files of a migration that Lockstep knows only by the key of its history row.
import { join } from "node:path";
import { readText } from "../../files";
import { CommitReader } from "../../git/commit-reader";
import { localRevisions } from "../../git/local-versions";
import { findRepository } from "../../git/repository";
import { portablePath } from "../../paths";
import { roughTextOf } from "../../text";
import { filesMatching } from "../../tools/programs";
import { Unknown } from "../../unknown";

export interface Source {
  readonly file: string;
  readonly text: string;
}

/** Each is listed whole. The commit that a switch has just left is among the first. */
const MOST_TREES = 4;

const CODE = /\.(sql|rb|exs|cs|py|php|go|java|kt|rs|sh|[cm]?[jt]s)$/i;
const NO_WAY_UP = /\.(down\.sql|designer\.cs)$|\/down\.sql$/i;

/** Matches a path whose file or folder begins with the migration's version or name. */
function patternOf(key: string): RegExp {
  // Django's key begins with the application, and Flyway's ends with a description.
  const name = key.split(" ").find((word) => /\d/.test(word)) ?? key;
  const escaped = name.replace(/^0+(?=\d)/, "").replace(/\W/g, "\\$&");
  return new RegExp(`/V?0*${escaped}(?![a-z\\d])`, "i");
}

export class MigrationFinder {
  private inWorkTree: Promise<string[]> | undefined;

  constructor(private readonly root: string) {}

  /** Anywhere in the work tree. */
  async filesOf(key: string): Promise<string[]> {
    const top = findRepository(this.root)?.top ?? this.root;
    const pattern = patternOf(key);
    this.inWorkTree ??= filesMatching(top, ["**/*"]);
    return (await this.inWorkTree).filter((file) => pattern.test(`/${portablePath(top, file)}`));
  }

  /** By key: from the work tree, or else from a recent commit. One that is not found is left out. */
  async sourcesOf(keys: readonly string[]): Promise<Map<string, Source[]>> {
    const isSource = (path: string): boolean => CODE.test(path) && !NO_WAY_UP.test(path);
    const found = new Map<string, Source[]>();
    for (const key of keys) {
      const files = (await this.filesOf(key)).filter(isSource);
      const sources = files.map((file) => ({ file, text: readText(file, { isLarge: true }) ?? "" }));
      if (sources.length > 0) found.set(key, sources);
    }
    const repository = findRepository(this.root);
    if (!repository || found.size === keys.length) return found;
    const reader = new CommitReader(repository);
    for (const tree of (await reader.treesAt(await localRevisions(repository))).slice(0, MOST_TREES)) {
      const all = (await reader.filesIn(tree)).filter(({ path }) => isSource(path));
      for (const key of keys.filter((each) => !found.has(each))) {
        const pattern = patternOf(key);
        const contents = await reader.read(all.filter(({ path }) => pattern.test(`/${path}`)));
        const sources = [...contents].flatMap(([path, bytes]) =>
          bytes instanceof Unknown ? [] : { file: join(repository.top, path), text: roughTextOf(bytes) },
        );
        if (sources.length > 0 && sources.length === contents.size) found.set(key, sources);
      }
      if (found.size === keys.length) break;
    }
    return found;
  }
}
