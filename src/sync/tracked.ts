// What each repository's models have had in a database. It is kept with the user, in one file for each repository.
import { existsSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import * as v from "valibot";
import { UserError } from "../errors";
import { readText, writeText } from "../files";
import { hasCommit } from "../git/local-versions";
import { currentCommit, findRepository, type Repository } from "../git/repository";
import { realPath } from "../paths";
import { AS_INSTALLED } from "../plan/goal";
import { withBelongings } from "../plan/scope";
import type { Grant } from "../schema/grants";
import type { SchemaObject } from "../schema/schema";
import { Unknown } from "../unknown";
import { fileNameFor, userFolder } from "../workspace/home";
import { entriesOf } from "../workspace/packages";
import { counterpartsOf } from "../workspace/worktrees";
import type { Sides } from "./comparison";
import type { Context } from "../project/database";
import { identityOfDatabase } from "../project/guard";
import { migrationIdsOf, useAt } from "./worktrees";

const VERSION = 2;
const Ids = v.array(v.string());

const Stored = v.object({
  version: v.literal(VERSION),
  /** The folder of the clone. Outside git, the project's. */
  repository: v.string(),
  /** One that the clone has, by which it is known again after a move. Empty if git gave none; absent outside git. */
  commit: v.optional(v.string()),
  model: v.optional(v.string()),
  /** Of the objects and grants that its models have had. */
  ids: Ids,
  /** Of all objects and migrations of its last model. */
  matched: Ids,
});
type Stored = v.InferOutput<typeof Stored>;

/** It was one file for each database, whichever repositories had synced it. */
const Version1 = v.object({ version: v.literal(1), ids: Ids });

export interface OtherRepository {
  readonly file: string;
  readonly record: Stored;
}

export interface Tracked {
  /** Undefined if this repository has never matched the database. */
  readonly ids?: ReadonlySet<string>;
  readonly others: readonly (OtherRepository | Unknown)[];
}

interface Recalled extends Tracked {
  readonly own?: Stored | Unknown;
  /** The files that this repository wrote when it was somewhere else. */
  readonly former: readonly string[];
}

/** What an apply did with the objects that were in the database. */
export interface Synced {
  readonly removed: readonly SchemaObject[];
  /** They are to count as tracked, although no model may have had them. */
  readonly pending: readonly SchemaObject[];
}

export const grantId = ({ id }: SchemaObject, { role, privilege }: Grant): string => `grant:${id} ${privilege} ${role}`;

/** All worktrees of a clone give the same folder, and `git init` does not change a project's. */
function repositoryOf(root: string): string {
  const common = findRepository(root)?.commonDir;
  return realPath(common === undefined ? root : basename(common) === ".git" ? dirname(common) : common);
}

function folderOf({ project, databaseOid }: Context): string {
  return join(userFolder(), "databases", `${fileNameFor(identityOfDatabase(project), String(databaseOid))}.tracked`);
}

function fileOf(context: Context): string {
  return join(folderOf(context), `${fileNameFor(repositoryOf(context.project.root))}.json`);
}

function recordIn(file: string): Stored | Unknown {
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Stored), readText(file, { isLarge: true }));
  if (parsed.success) return parsed.output;
  return new Unknown(
    `The record of what a repository has put in this database, ${file}, is damaged or from a newer Lockstep.`,
    "Update Lockstep, or delete that file.",
  );
}

async function recall(context: Context): Promise<Recalled> {
  const ownFile = fileOf(context);
  const files = entriesOf(folderOf(context)).map(({ name }) => join(folderOf(context), name));
  const own = files.includes(ownFile) ? recordIn(ownFile) : undefined;
  const lists = own === undefined ? idsOfVersion1(context) : [own instanceof Unknown ? [] : own.ids];
  const others: (OtherRepository | Unknown)[] = [];
  const former: string[] = [];
  for (const file of files.filter((each) => each !== ownFile && each.endsWith(".json"))) {
    const record = recordIn(file);
    if (record instanceof Unknown) others.push(record);
    else if (await isFormerSelf(context, record)) {
      former.push(file);
      lists.push(record.ids);
    } else others.push({ file, record });
  }
  return { own, former, others, ids: lists.length > 0 ? new Set(lists.flat()) : undefined };
}

export const recallTracked: (context: Context) => Promise<Tracked> = recall;

/** They count only for a clone that is known to have matched the database. */
function idsOfVersion1(context: Context): string[][] {
  const { root } = context.project;
  const text = readText(`${folderOf(context)}.json`, { isLarge: true });
  if (text === undefined) return [];
  if (findRepository(root) && ![root, ...counterpartsOf(root)].some((each) => useAt(context, each))) return [];
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Version1), text);
  return [parsed.success ? parsed.output.ids : []];
}

async function isFormerSelf({ project }: Context, { repository: folder, commit, model }: Stored): Promise<boolean> {
  const repository = findRepository(project.root);
  const isThere = existsSync(folder);
  if (commit === undefined) {
    if (repository) return isThere && repositoryOf(folder) === repositoryOf(project.root);
    return !isThere || (model !== undefined && model === project.model.path);
  }
  const isStillAClone = existsSync(join(folder, ".git")) || existsSync(join(folder, "HEAD"));
  return !isStillAClone && repository !== undefined && commit !== "" && hasCommit(repository, commit);
}

/** The apply has committed by now, so git's failure must not undo its record. A clone that moves without one is asked about. */
async function commitToKnowBy(repository: Repository): Promise<string> {
  try {
    return await currentCommit(repository);
  } catch (error) {
    if (error instanceof UserError && error.problem.code === "git") return "";
    throw error;
  }
}

async function write(context: Context, lists: Pick<Stored, "ids" | "matched">): Promise<void> {
  const { root, model } = context.project;
  const repository = findRepository(root);
  const record: Stored = {
    version: VERSION,
    repository: repositoryOf(root),
    commit: repository && (await commitToKnowBy(repository)),
    model: model.path,
    ids: lists.ids,
    matched: lists.matched,
  };
  writeText(fileOf(context), JSON.stringify(record));
}

/** The fork is this repository's alone, so what others have put there is merely untracked. */
export async function copyTracked(original: Context, fork: Context): Promise<void> {
  const { ids, own } = await recall(original);
  const { matched = [] } = own instanceof Unknown ? {} : (own ?? {});
  if (ids) await write(fork, { ids: [...ids], matched });
}

/** Call it when the database matches the model, or has been synced to it. */
export async function rememberTracked(context: Context, sides: Sides, synced?: Synced): Promise<void> {
  const { own, former, ids: earlier } = await recall(context);
  // It may be a newer Lockstep's, and is left as it is.
  if (own instanceof Unknown) return;
  const objects = objectsMadeBy(sides);
  const gone = new Set(synced?.removed.map(({ id }) => id));
  const staying = sides.live.all.filter(({ id }) => !gone.has(id));
  const ids = [
    ...idsIn([...objects, ...(synced?.pending ?? [])], sides),
    ...idsIn(staying, sides).filter((id) => earlier?.has(id)),
  ];
  const lists = {
    ids: [...new Set(ids)].sort(),
    matched: [...objects.map(({ id }) => id), ...migrationIdsOf(sides)],
  };
  const isSame = (name: keyof typeof lists): boolean =>
    own?.[name].length === lists[name].length && own[name].every((id, at) => id === lists[name][at]);
  if (!isSame("ids") || !isSame("matched")) await write(context, lists);
  for (const file of former) rmSync(file, { force: true });
}

/** A target also holds what it only makes use of: a platform's objects, and the stubs of tables that are ignored. */
function objectsMadeBy({ target, scope, model, migrations }: Sides): readonly SchemaObject[] {
  const ignored = withBelongings(target, (object) => !object.parent && scope.ignore.matches(object));
  const objects = ignored.size > 0 ? target.all.filter(({ id }) => !ignored.has(id)) : target.all;
  if (!migrations?.sources.tool?.platform) return objects;
  const standIns = new Set(migrations.sources.facts?.standIns);
  const declared = new Set(model.schema.objects.map(({ id }) => id));
  return objects.filter(({ id }) => !standIns.has(id) && (declared.has(id) || migrations.built.has(id)));
}

function idsIn(objects: readonly SchemaObject[], { model, migrations }: Sides): string[] {
  const hasUnreadFiles = !!model.unread?.length || !!migrations?.sources.paired?.unread?.length;
  const ids: string[] = [];
  for (const object of objects) {
    if (!object.parent || hasUnreadFiles) ids.push(object.id);
    if (object.grants) ids.push(...object.grants.map((grant) => grantId(object, grant)));
    if (object.kind !== "schema") continue;
    if (object.publicOwner === "by name") ids.push(`owner:${object.id}`);
    if (object.id === "schema:public" && object.comment !== AS_INSTALLED) ids.push(`comment:${object.id}`);
  }
  return ids;
}

/** Those that an undo of this apply is to track again. */
export function idsRemovedBy({ removed }: Synced, sides: Sides): string[] {
  return idsIn(removed, sides);
}

/** Those of the objects that are tracked, and the grants that are, as any of those may go with them. */
export async function trackedOf(context: Context, objects: readonly string[]): Promise<string[]> {
  const { ids = new Set<string>() } = await recall(context);
  return [...objects.filter((id) => ids.has(id)), ...[...ids].filter((id) => id.startsWith("grant:"))];
}

/** Of the objects and grants that a sync to the model makes. */
export function idsAddedBy(sides: Sides): string[] {
  return idsIn(
    objectsMadeBy(sides).filter(({ id }) => !sides.live.has(id)),
    sides,
  );
}

/** Call it before the sync that makes them. A process that is killed just after COMMIT would leave them untracked. */
export async function trackAhead(context: Context, ids: readonly string[]): Promise<void> {
  const { own } = await recall(context);
  if (own && !(own instanceof Unknown) && ids.length > 0)
    await write(context, { ...own, ids: [...new Set([...own.ids, ...ids])] });
}

/** What has been taken from the other repositories is no longer theirs to lose. */
export async function forgetInRepositories(context: Context, lost: ReadonlySet<string>): Promise<void> {
  for (const other of (await recall(context)).others) {
    if (other instanceof Unknown) continue;
    const matched = other.record.matched.filter((id) => !lost.has(id));
    writeText(other.file, JSON.stringify({ ...other.record, matched }));
  }
}
