// Worktrees that share a database undo each other's syncs. Each notes what its branch has there, so that the others can tell.
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { modelFiles } from "../discovery/models";
import { revertId } from "../migrate/ids";
import { filesBelow, isFolder } from "../model/files";
import { partsOfName } from "../model/migrations/marks";
import { mentions, wordsOf } from "../model/migrations/words";
import { portablePath, realPath } from "../paths";
import type { Project } from "../protocol/project";
import type { OtherWorktree } from "../protocol/review";
import { filesMatching } from "../tools/programs";
import { readText, writeText } from "../workspace/files";
import { currentBranch, findRepository } from "../workspace/git";
import { fileNameFor, userFolder } from "../workspace/home";
import { counterpartsOf, worktreeOf } from "../workspace/worktrees";
import type { Comparison, Sides } from "./compare";
import type { Context } from "./database";
import { identityOfDatabase } from "./guard";
import { surveyFolder } from "./projects";
import { renameId } from "./rename-changes";

const Use = v.object({
  version: v.literal(1),
  /** The last one that the worktree matched. */
  database: v.string(),
  branch: v.nullable(v.string()),
  /** Of its objects, and of the changes that would take its migrations back. */
  ids: v.array(v.string()),
});
type Use = v.InferOutput<typeof Use>;

/** A change that removes or alters something. */
export interface Loss {
  readonly change: string;
  readonly ids: readonly string[];
  /** What another worktree's files would have, if its own tool put the thing there. */
  readonly trace?: { readonly in: "text" | "path"; readonly name: string };
}

type Traces = Record<"text" | "path", Set<string>>;

const keyOf = ({ project, databaseOid }: Context): string => `${identityOfDatabase(project)} ${databaseOid}`;

function fileOf({ root, model }: Project, inRoot = root): string {
  const name = fileNameFor(realPath(inRoot), model.path ? portablePath(root, model.path) : (model.command ?? ""));
  return join(userFolder(), "worktrees", `${name}.json`);
}

function useIn(file: string): Use | undefined {
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Use), readText(file, { isLarge: true }));
  return parsed.success ? parsed.output : undefined;
}

export function rememberUse(context: Context, { target, migrations }: Sides): void {
  const { project } = context;
  if (!findRepository(project.root)) return;
  const { applied = [], todo } = migrations ?? {};
  const names = [...applied.filter((each) => !todo?.takeBack.includes(each)), ...(todo?.run ?? [])];
  const ids = [...target.all.map(({ id }) => id), ...names.map(({ name }) => revertId(name)).sort()];
  const use: Use = { version: 1, database: keyOf(context), branch: context.checkout.branch, ids };
  const [before, now] = [readText(fileOf(project), { isLarge: true }), JSON.stringify(use)];
  // A newer Lockstep's file is left as it is.
  if (now !== before && (before?.startsWith('{"version":1,') ?? true)) writeText(fileOf(project), now);
}

export function forgetUse(project: Project): void {
  if (useIn(fileOf(project))) rmSync(fileOf(project), { force: true });
}

/** What has been taken from the other worktrees is no longer theirs to lose. */
export function rememberLosses(context: Context, losses: readonly Loss[]): void {
  const lost = new Set(losses.flatMap(({ ids }) => ids));
  for (const root of lost.size > 0 ? counterpartsOf(context.project.root) : []) {
    const file = fileOf(context.project, root);
    const use = useIn(file);
    if (use?.database === keyOf(context))
      writeText(file, JSON.stringify({ ...use, ids: use.ids.filter((id) => !lost.has(id)) }));
  }
}

export function lossesOf({ schema, others, causes, naming }: Comparison, selected: ReadonlySet<string>): Loss[] {
  const ofSchema = schema.changes.map(({ id, action, object, members }): Loss => {
    const name = partsOfName(object.name).at(-1) ?? "";
    return {
      change: id,
      ids: members.flatMap((member) => (member.action === "create" ? [] : member.id)),
      trace: action === "drop" && !causes.has(id) ? { in: "text", name } : undefined,
    };
  });
  const ofOthers = others.flatMap(({ id, action, object }): Loss | [] => {
    if (id === revertId(object)) return { change: id, ids: [id], trace: { in: "path", name: object } };
    const rename = naming.renames.find((each) => action === "rename" && renameId(each) === id);
    return rename ? { change: id, ids: [`${rename.kind}:${rename.from}`] } : [];
  });
  return [...ofSchema, ...ofOthers].filter(({ change, ids }) => selected.has(change) && ids.length > 0);
}

/** The other worktrees that would lose something of their branch's. */
export async function worktreesLosing(context: Context, losses: readonly Loss[]): Promise<OtherWorktree[]> {
  const found: OtherWorktree[] = [];
  let ownTraces: Promise<Traces> | undefined;
  const ours = (): Promise<Traces> => (ownTraces ??= tracesOf(context.project));
  for (const root of losses.length > 0 ? counterpartsOf(context.project.root) : []) {
    const [use, branch] = [useIn(fileOf(context.project, root)), await currentBranch(root)];
    const ids = new Set(use?.database === keyOf(context) && use.branch === branch ? use.ids : []);
    const rest = losses.filter((loss) => !loss.ids.some((id) => ids.has(id)));
    const traced = rest.some(({ trace }) => trace) ? await tracedIn(root, context.project, rest, ours) : [];
    const lost = losses.filter((loss) => !rest.includes(loss) || traced.includes(loss));
    if (lost.length > 0) found.push({ path: worktreeOf(root), branch, changes: lost.map(({ change }) => change) });
  }
  return found;
}

/** A worktree may never have run Lockstep, so its files are searched too. Its model is not built: that may run its code. */
async function tracedIn(
  root: string,
  own: Project,
  losses: readonly Loss[],
  ownTraces: () => Promise<Traces>,
): Promise<Loss[]> {
  const other = (await surveyFolder(root)).find(
    ({ project }) => project?.root === root && identityOfDatabase(project) === identityOfDatabase(own),
  )?.project;
  if (!other) return [];
  const [theirs, ours] = [await tracesOf(other), await ownTraces()];
  return losses.filter(
    ({ trace }) => trace && mentions(theirs[trace.in], trace.name) && !mentions(ours[trace.in], trace.name),
  );
}

async function tracesOf(project: Project): Promise<Traces> {
  const files = (await modelFiles(project))
    .filter((path) => existsSync(path))
    .flatMap((path) => (isFolder(path) ? filesBelow(path, /\.(p?sql|prisma|[cm]?[jt]s|cs)$/) : path));
  const programs = await filesMatching(project.root, ["**/{[mM]igrations,migrate,versions}/**"]);
  return {
    text: new Set(files.flatMap((file) => wordsOf(readText(file, { isLarge: true }) ?? ""))),
    path: new Set([...files, ...programs].flatMap((file) => wordsOf(portablePath(project.root, file)))),
  };
}
