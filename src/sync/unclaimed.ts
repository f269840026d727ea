// Which entries of the shelf no branch, stash or worktree would get back. Those may be deleted for good, so an entry
// stays wherever there is a doubt.
import { buildModel } from "../discovery/sources";
import { UserError } from "../errors";
import { branchesAndStashes } from "../git/local-versions";
import { branchesIn, type Revision } from "../git/refs";
import { currentCommit, findRepository, type Repository } from "../git/repository";
import { uncommittedFiles } from "../git/work-tree";
import { Kept } from "../migrate/kept";
import type { KeptSides } from "../migrate/merge/kept-sides";
import type { Stash } from "../migrate/record";
import { modelPath } from "../model/files";
import { Folder } from "../model/migrations/folder";
import { digestOfSql } from "../model/migrations/summary";
import { readSections } from "../model/migrations/read";
import type { SqlTool } from "../model/migrations/tool";
import type { BuildRequest } from "../model/model";
import { reversed } from "../plan/renames";
import type { Project } from "../protocol/project";
import { ObjectIndex } from "../schema/object-index";
import { obstaclesFor, placeOf } from "../shelf/claims";
import { isOwned, type Entry } from "../shelf/entry";
import { relabelled } from "../shelf/relabel";
import { hasPlace } from "../shelf/standing";
import { rememberedRenames } from "../workspace/renames";
import { counterpartsOf } from "../workspace/worktrees";
import { requestOf } from "./compare";
import type { Context } from "../project/database";
import { sqlApproval } from "../project/guard";
import { recallTracked } from "./tracked";
import { copiesOf } from "./tracking/model-copies";
import { partsOfModel } from "./tracking/model-parts";
import { requireWholeModel } from "./whole-model";

/** What may be deleted for good. */
export interface Stored {
  readonly entries: readonly Entry[];
  readonly sides: readonly KeptSides[];
}

const NOTHING: Stored = { entries: [], sides: [] };

/** The session has no transaction open. Throws where git fails. */
export async function unclaimedAmong(context: Context, stored: Stored): Promise<Stored> {
  const repository = findRepository(context.project.root);
  // An entry does not say which repository's sync shelved it.
  if (!repository || (await recallTracked(context)).others.length > 0) return NOTHING;
  try {
    return {
      entries: stored.entries.length > 0 ? await unclaimedIn(context, repository, stored.entries) : [],
      sides: await unclaimedSides(context, repository, stored.sides),
    };
  } catch (error) {
    // A model that cannot be read or built may have a place for anything.
    if (error instanceof UserError && error.problem.code !== "git" && !context.run.signal?.aborted) return NOTHING;
    throw error;
  }
}

async function unclaimedIn(context: Context, repository: Repository, entries: readonly Entry[]): Promise<Entry[]> {
  const { project, session } = context;
  const revisions = await revisionsOf(repository);
  const { parts, isWhole } = await partsOfModel(project, session.version);
  let left = entries.filter((entry) => !isOwned(entry) || (isWhole && parts.some(({ tool }) => tool)));
  if (!isWhole) {
    // Another branch's code is not run.
    if (!(await isOnlyState(project, repository, revisions))) return [];
    left = await withoutPlace(requestOf(context), [project], left);
    await requireWholeModel(project);
  }
  // Any of the copies may be a stranger's.
  const approvals = revisions.map(([commit]) => sqlApproval(project, context.run, commit));
  const requireSqlApproval = async (): Promise<void> => {
    for (const approve of approvals) await approve();
  };
  for (const part of parts) {
    const copies = left.length > 0 ? await copiesOf(project, part, repository, revisions) : undefined;
    if (!copies) return [];
    if (part.tool) left = await withoutMigration(context, part.tool, copies, left);
    left = await withoutPlace({ ...requestOf(context), requireSqlApproval }, copies, left);
  }
  return left;
}

async function revisionsOf(repository: Repository): Promise<Revision[]> {
  const head = await currentCommit(repository);
  return [...(head ? [[head]] : []), ...(await branchesAndStashes(repository))];
}

/** Sides return to their migration, and on their own branch to one that has taken its place. */
async function unclaimedSides(
  { project, session }: Context,
  repository: Repository,
  sides: readonly KeptSides[],
): Promise<KeptSides[]> {
  if (sides.length === 0) return [];
  const branches = new Set((await branchesIn(repository, "refs/heads")).map(({ name }) => name));
  const orphans = sides.filter(({ stashes }) => !stashes.some(({ branch }) => branch && branches.has(branch)));
  if (orphans.length === 0) return [];
  const { parts, isWhole } = await partsOfModel(project, session.version);
  const part = isWhole ? parts.find(({ tool }) => tool) : undefined;
  const copies = part && (await copiesOf(project, part, repository, await revisionsOf(repository)));
  if (!part?.tool || !copies) return [];
  const migrations = migrationsIn(part.tool, copies).flat();
  return orphans.filter(({ stashes }) => !stashes.some((stash) => isAmong(migrations, stash)));
}

interface Listed {
  readonly name: string;
  readonly digest: string;
}

/** A list for each copy. */
function migrationsIn(tool: SqlTool, copies: readonly Project[]): Listed[][] {
  return copies.map((copy) => {
    const folder = Folder.of(modelPath(copy), copy);
    return tool
      .list(folder)
      .map((file) => ({ name: file.name, digest: digestOfSql(readSections(tool, folder, file, copy).up) }));
  });
}

/** A migration that has been edited under its name gets its work back too. One whose text is not known may be any. */
function isAmong(migrations: readonly Listed[], { name, digest }: Stash): boolean {
  return digest === undefined || migrations.some((each) => each.digest === digest || each.name === name);
}

/** Whether the work tree is all that this clone has. */
async function isOnlyState(project: Project, repository: Repository, revisions: readonly Revision[]): Promise<boolean> {
  if (new Set(revisions.flat()).size > 1 || counterpartsOf(project.root).length > 0) return false;
  return (await uncommittedFiles(repository, [project.root])).length === 0;
}

/** Own work waits for a branch that has its migration, and what a migration destroyed for one that lacks it. */
async function withoutMigration(
  { session }: Context,
  tool: SqlTool,
  copies: readonly Project[],
  entries: readonly Entry[],
): Promise<Entry[]> {
  if (!entries.some(isOwned)) return [...entries];
  const kept = await Kept.read(session);
  const { stashes } = await kept.journals();
  const branches = migrationsIn(tool, copies);
  return entries.filter((entry) => {
    if (entry.kind === "sequence" || !entry.owner) return true;
    const stash = stashes.find(({ rows, values }) => [...rows, ...values].some(({ oid }) => oid === entry.oid));
    if (stash) return !isAmong(branches.flat(), stash);
    const { digest } = kept.noted.find((each) => each.name === entry.owner?.migration) ?? {};
    if (digest === undefined) return false;
    return branches.every((migrations) => migrations.some((migration) => migration.digest === digest));
  });
}

async function withoutPlace(
  request: BuildRequest,
  models: readonly Project[],
  entries: readonly Entry[],
): Promise<Entry[]> {
  const renames = await rememberedRenames(request.project.root);
  const namesOf = (entry: Entry): Entry[] => [
    entry,
    ...[...renames, ...reversed(renames)].map((rename) => relabelled(entry, rename)),
  ];
  let left = [...entries];
  for (const project of models) {
    if (left.length === 0) break;
    const { schema, unread = [] } = await buildModel({ ...request, project });
    if (unread.length > 0) return [];
    const objects = new ObjectIndex(schema.objects);
    left = left.filter((entry) => !namesOf(entry).some((named) => couldReturn(named, objects)));
  }
  return left;
}

function couldReturn(entry: Entry, schema: ObjectIndex): boolean {
  if (entry.kind === "sequence" || entry.kind === "rows") return hasPlace(entry, schema);
  return !!placeOf(entry, schema) && (entry.kind === "column" || entry.obstacles !== obstaclesFor(entry, schema));
}
