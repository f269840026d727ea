// What the programs of other branches do, for migrations that the project's tool ran and this branch lacks.
import { existsSync } from "node:fs";
import { basename, join, posix } from "node:path";
import { sourceOf } from "../discovery/sources";
import { CommitReader } from "../git/commit-reader";
import { branchesIn, checkedOutCommits, stashes, type Revision } from "../git/refs";
import { findRepository, type Repository } from "../git/repository";
import type { CommittedFile } from "../git/trees";
import { buildRecipe, MODEL_FORMAT } from "../model/build";
import { digest, readCache, writeCache } from "../model/cache";
import type { MigrationFacts } from "../model/migrations/facts";
import { keyOf } from "../model/migrations/history-tables";
import type { Row } from "../model/migrations/row";
import type { BuildRequest, BuiltModel } from "../model/model";
import type { Framework, Program } from "../model/programs/program";
import { withTargetOfCommit, type CommitCheckout, type CommitModel } from "../project/commit-target";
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
  readonly request: BuildRequest;
  readonly framework: Framework;
  readonly branch: readonly MigrationFacts[];
  /** The rows of the history. */
  readonly rows: readonly Row[];
}

export interface Recalled {
  readonly others: readonly MigrationFacts[];
  /** By their keys: migrations that have run, and whose commit does not build. */
  readonly unbuilt: ReadonlyMap<string, Unknown>;
}

/** The migrations that this clone has had and the branch lacks: those seen before, and those of `rows` that git has. */
export async function recallPrograms(search: Search): Promise<Recalled> {
  const { request, framework, branch, rows } = search;
  const { project } = request;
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
    const migrations = failed.has(state) ? undefined : await migrationsOf(request, { reader, commit, files });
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

interface Checkout {
  readonly reader: CommitReader;
  readonly commit: string;
  readonly files: readonly CommittedFile[];
}

async function migrationsOf(request: BuildRequest, checkout: Checkout): Promise<readonly MigrationFacts[] | Unknown> {
  const found = await withTargetOfCommit(programsAt(request, checkout), async ({ migrations }) => migrations);
  if (!(found instanceof Unknown)) return found ?? [];
  return new Unknown(
    `The migrations of commit ${checkout.commit.slice(0, 7)}, which has it, do not load here: ${found.reason}`,
    "Install what that commit needs, or check it out and sync there once.",
  );
}

/** The migrations of a copy of the project that has those files. They are built if their code is approved. */
function programsAt(request: BuildRequest, { reader, commit, files }: Checkout): CommitModel {
  const { root, model } = request.project;
  async function build({ fromWorkTree }: CommitCheckout): Promise<BuiltModel> {
    const path = model.path && fromWorkTree(model.path);
    const project = { ...request.project, root: fromWorkTree(root), model: { ...model, path } };
    const recipe = await (await sourceOf(project)).recipe(project);
    if (recipe.command !== undefined) await request.requireApproval(recipe.command, commit);
    return buildRecipe({ ...request, project, requireApproval: async () => undefined }, recipe.paired ?? recipe);
  }
  return { reader, files, build };
}

export interface Wanted {
  /** Of one of the migrations. */
  readonly file: string;
  /** Whether a commit with these migrations will do. */
  fits(migrations: readonly MigrationFacts[]): boolean;
}

/** Gives `work` the tool of the newest commit that fits. Undefined where there is none. */
export async function withProgramOf<T>(
  request: BuildRequest,
  { file, fits }: Wanted,
  work: (program: Program) => Promise<T>,
): Promise<T | undefined> {
  const repository = findRepository(request.project.root);
  if (!repository) return undefined;
  const reader = new CommitReader(repository);
  const tried = new Set<string>();
  for (const revision of await revisionsIn(repository)) {
    const [commit = ""] = revision;
    const files = await reader.filesAt(revision);
    const found = files.find(({ path }) => posix.basename(path) === basename(file));
    if (!found) continue;
    const state = JSON.stringify(files.filter(({ path }) => posix.dirname(path) === posix.dirname(found.path)));
    if (tried.has(state)) continue;
    const result = await withTargetOfCommit(programsAt(request, { reader, commit, files }), async (target) =>
      target.program && fits(target.migrations) ? work(target.program) : undefined,
    );
    if (result instanceof Unknown) throw result.refusal("model");
    if (result !== undefined || tried.add(state).size === MOST_FAILURES) return result;
  }
  return undefined;
}
