// What the programs of other branches do, for migrations that the project's tool ran and this branch lacks.
import { copyFileSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { UserError, withCleanUp } from "../errors";
import { digest, readCache, writeCache } from "../model/cache";
import type { MigrationFacts } from "../model/migrations/facts";
import { keyOf } from "../model/migrations/history-tables";
import type { Row } from "../model/migrations/tool";
import type { Framework } from "../model/programs/program";
import { portablePath, removeFolder } from "../paths";
import type { Project } from "../protocol/project";
import { findRepository, type Repository } from "../workspace/git";
import { gitLines, gitObjects } from "../workspace/git-objects";

const MOST_COMMITS = 40;
const MOST_BUILDS = 3;
/** What a build writes, and so must not share with the work tree. */
const NOT_SHARED = /(^|\/)(bin|obj|__pycache__|tmp|log|logs|cache|storage)\/$|\.pyc$/;

interface Remembered {
  readonly migrations: readonly MigrationFacts[];
  /** The commits that have been built for this, whether or not that worked. */
  readonly built: readonly string[];
}

export interface Search {
  readonly project: Project;
  readonly framework: Framework;
  readonly branch: readonly MigrationFacts[];
  /** The rows of the history. */
  readonly rows: readonly Row[];
  /** The migrations of a copy of the project. */
  build(project: Project): Promise<readonly MigrationFacts[]>;
}

/** The migrations that this clone has had and the branch lacks: those seen before, and those of `rows` that git has. */
export async function recall({ project, framework, branch, rows, build }: Search): Promise<MigrationFacts[]> {
  const key = digest("programs", project.root, framework.name);
  const before = readCache<Remembered>(key) ?? { migrations: [], built: [] };
  const known = new Map([...before.migrations, ...branch].map((each) => [each.name, each]));
  const built = [...before.built];
  const repository = findRepository(project.root);
  const unknown = (): Row[] => rows.filter((row) => !known.has(keyOf(framework.history, row)));
  for (const commit of repository && unknown().length > 0 ? await commitsOf(repository) : []) {
    if (!repository || unknown().length === 0 || built.length >= before.built.length + MOST_BUILDS) break;
    if (built.includes(commit) || !(await hasAny(repository, commit, unknown(), framework))) continue;
    for (const each of await inCopyOf(repository, commit, project, build))
      if (!known.has(each.name)) known.set(each.name, each);
    built.push(commit);
  }
  const isNew = branch.some(
    ({ name, digest }) => before.migrations.find((each) => each.name === name)?.digest !== digest,
  );
  if (isNew || built.length > before.built.length) writeCache(key, { migrations: [...known.values()], built });
  return [...known.values()].filter((each) => !branch.includes(each));
}

async function commitsOf(repository: Repository): Promise<string[]> {
  const [checkouts, tips] = await Promise.all([
    gitLines(repository, ["log", "--walk-reflogs", "--max-count=200", "--format=%H", "HEAD"]),
    gitLines(repository, ["for-each-ref", "--sort=-committerdate", "--format=%(objectname)", "refs/heads"]),
  ]);
  return [...new Set([...checkouts, ...tips])].slice(0, MOST_COMMITS);
}

async function hasAny(
  repository: Repository,
  commit: string,
  rows: readonly Row[],
  framework: Framework,
): Promise<boolean> {
  const added = await gitLines(repository, [
    "diff",
    "--name-only",
    "--no-renames",
    "--diff-filter=A",
    "-z",
    "HEAD",
    commit,
  ]);
  const paths = added.filter((path) => /migrat|version/i.test(path));
  const texts = await gitObjects(
    repository,
    paths.map((path) => `${commit}:${path}`),
  );
  return paths.some((path) =>
    rows.some((row) => framework.isFileOf(row, `/${path}`, () => texts.get(`${commit}:${path}`)?.toString() ?? "")),
  );
}

/** The copy borrows what git does not have, such as installed packages and .env. One that does not build says nothing. */
async function inCopyOf(
  repository: Repository,
  commit: string,
  project: Project,
  build: Search["build"],
): Promise<readonly MigrationFacts[]> {
  const top = await mkdtemp(join(tmpdir(), "lockstep-branch-"));
  const moved = (path: string): string => join(top, portablePath(repository.top, path));
  async function buildCopy(): Promise<readonly MigrationFacts[]> {
    await write(repository, commit, top);
    // A repository's top is how far a project's other parts are looked for.
    await gitLines({ top }, ["init", "--quiet", top]);
    for (const path of await gitLines(repository, [
      "ls-files",
      "--others",
      "--ignored",
      "--exclude-standard",
      "--directory",
      "-z",
    ])) {
      const link = join(top, path.replace(/\/$/, ""));
      if (NOT_SHARED.test(path) || !existsSync(dirname(link)) || existsSync(link)) continue;
      // The only link that Windows lets anyone make is one to a folder.
      if (process.platform === "win32" && !path.endsWith("/")) copyFileSync(join(repository.top, path), link);
      else symlinkSync(join(repository.top, path), link, "junction");
    }
    const { root, model } = project;
    const migrations = await build({
      ...project,
      root: moved(root),
      model: { ...model, path: model.path && moved(model.path) },
    });
    return migrations.map((each) => ({ ...each, file: join(repository.top, portablePath(top, each.file)) }));
  }
  try {
    return await withCleanUp(buildCopy, () => removeFolder(top));
  } catch (error) {
    if (error instanceof UserError && ["model", "no-model"].includes(error.problem.code)) return [];
    throw error;
  }
}

async function write(repository: Repository, commit: string, top: string): Promise<void> {
  const entries = (await gitLines(repository, ["ls-tree", "-r", "-z", commit])).flatMap((line) => {
    const [, mode, oid, path] = /^(100\d+) blob (\w+)\t(.*)$/s.exec(line) ?? [];
    return oid && path && !path.split("/").includes("..") ? { oid, path, mode: mode === "100755" ? 0o700 : 0o600 } : [];
  });
  const contents = await gitObjects(
    repository,
    entries.map(({ oid }) => oid),
  );
  for (const { oid, path, mode } of entries) {
    mkdirSync(dirname(join(top, path)), { recursive: true });
    writeFileSync(join(top, path), contents.get(oid) ?? "", { mode });
  }
}
