// What the programs of other branches do, for migrations that the project's tool ran and this branch lacks.
import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { UserError } from "../errors";
import { withRunnableCheckout } from "../git/checkout";
import { CommitReader } from "../git/commit-reader";
import { branchesIn, checkedOutCommits, stashes, type Revision } from "../git/refs";
import { findRepository, type Repository } from "../git/repository";
import type { CommittedFile } from "../git/trees";
import { MODEL_FORMAT } from "../model/build";
import { digest, readCache, writeCache } from "../model/cache";
import type { MigrationFacts } from "../model/migrations/facts";
import { keyOf } from "../model/migrations/history-tables";
import type { Row } from "../model/migrations/row";
import type { Framework } from "../model/programs/program";
import { portablePath } from "../paths";
import type { Project } from "../protocol/project";
import { roughTextOf } from "../text";
import { Unknown } from "../unknown";

/** Of the reflog's, and of the branches'. A migration that is in none of them is not known. */
const MOST_COMMITS = 40;
/** A failure is not remembered, so every check pays for these again. */
const MOST_FAILURES = 3;
const PROGRAM = /\.(py|rb|php|cs|[cm]?[jt]s|sql)$/;

interface Remembered {
  readonly migrations: readonly MigrationFacts[];
  /** The commits that have been built. One that failed is not among them, so it is tried again. */
  readonly built: readonly string[];
}

export interface Search {
  readonly project: Project;
  readonly framework: Framework;
  readonly branch: readonly MigrationFacts[];
  /** The rows of the history. */
  readonly rows: readonly Row[];
  /** The migrations of a copy of the project, which has the files of `commit`. */
  build(project: Project, commit: string): Promise<readonly MigrationFacts[]>;
}

export interface Recalled {
  readonly others: readonly MigrationFacts[];
  /** By their keys: migrations that have run, and whose commit does not build. */
  readonly unbuilt: ReadonlyMap<string, Unknown>;
}

/** The migrations that this clone has had and the branch lacks: those seen before, and those of `rows` that git has. */
export async function recallPrograms(search: Search): Promise<Recalled> {
  const { project, framework, branch, rows } = search;
  const cacheKey = digest("programs of other commits", MODEL_FORMAT, project.root, framework.name);
  const before = readCache<Remembered>(cacheKey) ?? { migrations: [], built: [] };
  const known = new Map([...before.migrations, ...branch].map((each) => [each.name, each]));
  const built = [...before.built];
  const unbuilt = new Map<string, Unknown>();
  const key = (row: Row): string => keyOf(framework.history, row);
  const missing = (): Row[] => rows.filter((row) => !known.has(key(row)));
  const repository = findRepository(project.root);
  const seen = new Set<string>();
  /** The folders of migrations that have not built, each as a text of its files. */
  const failed = new Set<string>();
  const reader = repository && new CommitReader(repository);
  for (const revision of repository && missing().length > 0 ? await revisionsIn(repository) : []) {
    if (!reader || missing().length === 0) break;
    const [commit = ""] = revision;
    const files = await reader.filesAt(revision);
    const unseen = files.filter(({ path, blob }) => PROGRAM.test(path) && !seen.has(path + blob));
    for (const { path, blob } of unseen) seen.add(path + blob);
    const found = await rowsAmong(reader, unseen, missing(), framework);
    if (found.length === 0 || built.includes(commit)) continue;
    const folders = new Set(found.map(({ file }) => posix.dirname(file.path)));
    const state = JSON.stringify(files.filter(({ path }) => folders.has(posix.dirname(path))));
    const migrations = failed.has(state) ? undefined : await migrationsOf(reader, commit, files, search);
    if (!migrations || migrations instanceof Unknown) {
      for (const { row } of found) if (migrations && !unbuilt.has(key(row))) unbuilt.set(key(row), migrations);
      // A rebase leaves a commit with two migrations of one number, which does not load. The commit before it does.
      failed.add(state);
      if (failed.size < MOST_FAILURES) for (const { file } of found) seen.delete(file.path + file.blob);
      continue;
    }
    for (const each of migrations) if (!known.has(each.name)) known.set(each.name, each);
    built.push(commit);
  }
  const isNew = branch.some(
    ({ name, digest }) => before.migrations.find((each) => each.name === name)?.digest !== digest,
  );
  if (isNew || built.length > before.built.length) writeCache(cacheKey, { migrations: [...known.values()], built });
  return {
    others: [...known.values()].filter((each) => !branch.includes(each)),
    unbuilt: new Map([...unbuilt].filter(([name]) => !known.has(name))),
  };
}

async function revisionsIn(repository: Repository): Promise<Revision[]> {
  const [checkedOut, stashed, branches] = await Promise.all([
    checkedOutCommits(repository),
    stashes(repository),
    branchesIn(repository, "refs/heads"),
  ]);
  const tips = branches.slice(0, MOST_COMMITS).map(({ commit }) => commit);
  return [...[...new Set([...checkedOut.slice(0, MOST_COMMITS), ...tips])].map((commit) => [commit]), ...stashed];
}

/** Those of the rows that are about one of the files which the work tree lacks, each with its file. */
async function rowsAmong(
  reader: CommitReader,
  files: readonly CommittedFile[],
  rows: readonly Row[],
  framework: Framework,
): Promise<{ row: Row; file: CommittedFile }[]> {
  const gone = files.filter(({ path }) => !existsSync(join(reader.repository.top, path)));
  const contents = await reader.read(gone);
  const textOf = (path: string): string => {
    const bytes = contents.get(path);
    return Buffer.isBuffer(bytes) ? roughTextOf(bytes) : "";
  };
  return rows.flatMap((row) => {
    const file = gone.find(({ path }) => framework.isFileOf(row, `/${path}`, () => textOf(path)));
    return file ? { row, file } : [];
  });
}

async function migrationsOf(
  reader: CommitReader,
  commit: string,
  files: readonly CommittedFile[],
  { project, build }: Search,
): Promise<readonly MigrationFacts[] | Unknown> {
  const { repository } = reader;
  const { root, model } = project;
  try {
    return await withRunnableCheckout(reader, files, async (top) => {
      const moved = (path: string): string => join(top, portablePath(repository.top, path));
      const copy = { ...project, root: moved(root), model: { ...model, path: model.path && moved(model.path) } };
      const migrations = await build(copy, commit);
      return migrations.map((each) => ({ ...each, file: join(repository.top, portablePath(top, each.file)) }));
    });
  } catch (error) {
    if (!(error instanceof UserError) || !["model", "no-model"].includes(error.problem.code)) throw error;
    return new Unknown(
      `The migrations of commit ${commit.slice(0, 7)}, which has it, do not load here: ${error.message}`,
      "Install what that commit needs, or check it out and sync there once.",
    );
  }
}
