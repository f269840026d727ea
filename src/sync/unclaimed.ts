// Which entries of the shelf no branch, stash or worktree would get back. Those may be deleted for good, so an entry
// stays wherever there is a doubt.
import { buildModel } from "../discovery/sources";
import { UserError } from "../errors";
import { branchesAndStashes } from "../git/local-versions";
import type { Revision } from "../git/refs";
import { currentCommit, findRepository, type Repository } from "../git/repository";
import { uncommittedFiles } from "../git/work-tree";
import { Kept } from "../migrate/kept";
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

/** The session has no transaction open. Throws where git fails. */
export async function unclaimedAmong(context: Context, entries: readonly Entry[]): Promise<Entry[]> {
  const repository = findRepository(context.project.root);
  // An entry does not say which repository's sync shelved it.
  if (!repository || (await recallTracked(context)).others.length > 0) return [];
  try {
    return await unclaimedIn(context, repository, entries);
  } catch (error) {
    // A model that cannot be read or built may have a place for anything.
    if (error instanceof UserError && error.problem.code !== "git" && !context.run.signal?.aborted) return [];
    throw error;
  }
}

async function unclaimedIn(context: Context, repository: Repository, entries: readonly Entry[]): Promise<Entry[]> {
  const { project, session } = context;
  const head = await currentCommit(repository);
  const revisions = [...(head ? [[head]] : []), ...(await branchesAndStashes(repository))];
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
  const branches = copies.map((copy) => {
    const folder = Folder.of(modelPath(copy), copy);
    return tool
      .list(folder)
      .map((file) => ({ name: file.name, digest: digestOfSql(readSections(tool, folder, file, copy).up) }));
  });
  return entries.filter((entry) => {
    if (entry.kind === "sequence" || !entry.owner) return true;
    const stash = stashes.find(({ rows, values }) => [...rows, ...values].some(({ oid }) => oid === entry.oid));
    const { name, digest } = stash ?? kept.noted.find((each) => each.name === entry.owner?.migration) ?? {};
    if (digest === undefined) return false;
    // A migration that has been edited under its name gets its work back too.
    if (stash) return !branches.flat().some((migration) => migration.digest === digest || migration.name === name);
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
