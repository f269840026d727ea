// Which entries of the shelf no local branch has a place for. Those may be deleted for good, so any doubt counts as a place.
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { buildModel } from "../discovery/sources";
import { UserError } from "../errors";
import { cacheFolder, digest } from "../model/cache";
import { isInside, portablePath } from "../paths";
import { reversed } from "../plan/renames";
import type { ModelSettings } from "../protocol/project";
import { ObjectIndex } from "../schema/object-index";
import { obstaclesFor, placeOf } from "../shelf/claims";
import type { Entry } from "../shelf/entry";
import { relabelled } from "../shelf/relabel";
import { hasPlace } from "../shelf/standing";
import { currentBranch, findRepository, type Repository } from "../workspace/git";
import { gitLines, gitObjects } from "../workspace/git-objects";
import { rememberedRenames } from "../workspace/renames";
import { requestOf } from "./compare";
import type { Context } from "./database";

const MOST_MODELS = 20;

interface Branch {
  readonly name: string;
  readonly commit: string;
  readonly time: number;
}

/** The session has no transaction open. */
export async function unclaimedAmong(context: Context, entries: readonly Entry[]): Promise<Entry[]> {
  const { root, model } = context.project;
  const repository = findRepository(root);
  const paths = [model.path, model.migrations?.path].flatMap((path) => path ?? []);
  if (
    !repository ||
    entries.length === 0 ||
    paths.length === 0 ||
    !paths.every((path) => isInside(repository.top, path))
  )
    return [];
  const lines = await gitLines(repository, [
    "for-each-ref",
    "--format=%(objectname) %(committerdate:unix) %(refname:lstrip=2)",
    "refs/heads",
  ]);
  const branches = lines
    .map((line) => line.split(" "))
    .map(([commit = "", time, name = ""]) => ({ name, commit, time: Number(time) * 1000 }));
  const current = await currentBranch(root);
  const isAsItWas = ({ branch, shelvedAt }: Entry): boolean =>
    branch !== current && branches.some(({ name, time }) => name === branch && time + 1000 < Date.parse(shelvedAt));
  const open = entries.filter((entry) => !isAsItWas(entry));
  const isOwned = (entry: Entry): boolean => entry.kind !== "sequence" && !!entry.owner;
  return [
    ...(await withoutMigration(context, repository, branches, open.filter(isOwned))),
    ...(await withoutPlace(
      context,
      repository,
      branches,
      open.filter((entry) => !isOwned(entry)),
    )),
  ];
}

/** Own work waits for a branch that has its migration, and what a migration destroyed for one that lacks it. */
async function withoutMigration(
  { project }: Context,
  repository: Repository,
  branches: readonly Branch[],
  entries: readonly Entry[],
): Promise<Entry[]> {
  if (entries.length === 0) return [];
  const folder = portablePath(repository.top, project.root) || ".";
  const listings = [
    await gitLines(repository, ["ls-files", "-z", "--cached", "--others", "--exclude-standard", "--", folder]),
  ];
  for (const { commit } of branches)
    listings.push(await gitLines(repository, ["ls-tree", "-r", "-z", "--name-only", commit]));
  const squeezed = (text: string): string => text.toLowerCase().replace(/[^\p{L}\d]/gu, "");
  const paths = listings.map((listing) => listing.map(squeezed));
  return entries.filter((entry) => {
    const { migration = "", reason = "" } = (entry.kind !== "sequence" && entry.owner) || {};
    const isOwnWork = reason.endsWith(`the migration ${migration}`);
    // A merge may have renumbered it, and some tools put an app's label before the name or a time after it.
    const title = squeezed(migration.replace(/^(\w+\.(?=\d))?\D?[\d_.-]*|\d{10,}$/g, ""));
    const has = (name: string): boolean[] => paths.map((own) => own.some((path) => path.includes(name)));
    return isOwnWork ? title !== "" && !has(title).includes(true) : !has(squeezed(migration)).includes(false);
  });
}

async function withoutPlace(
  context: Context,
  repository: Repository,
  branches: readonly Branch[],
  entries: readonly Entry[],
): Promise<Entry[]> {
  const { root, model } = context.project;
  const renames = await rememberedRenames(root);
  const models = [model, ...(model.migrations ? [{ kind: model.migrations.tool, path: model.migrations.path }] : [])];
  let left = [...entries];
  for (const settings of models) {
    const path = portablePath(repository.top, settings.path ?? "");
    const input = ["HEAD", ...branches.map(({ commit }) => commit)].map((commit) => `${commit}:${path}\n`).join("");
    const [head = "", ...versions] =
      left.length > 0 ? await gitLines(repository, ["cat-file", "--batch-check"], input) : [];
    const isEdited =
      left.length > 0 && (await gitLines(repository, ["status", "--porcelain", "--", path || "."])).length > 0;
    const others = [...new Set(versions)].filter((version) => isEdited || version !== head);
    if (others.length > MOST_MODELS || others.some((version) => version.endsWith(" missing"))) return [];
    for (const version of [undefined, ...others]) {
      if (left.length === 0) return [];
      const schema = await schemaOf(context, repository, settings, version);
      if (!schema) return [];
      const names = (entry: Entry): Entry[] => [
        entry,
        ...[...renames, ...reversed(renames)].map((own) => relabelled(entry, own)),
      ];
      left = left.filter((entry) => !names(entry).some((own) => couldReturn(own, schema)));
    }
  }
  return left;
}

function couldReturn(entry: Entry, schema: ObjectIndex): boolean {
  if (entry.kind === "sequence" || entry.kind === "rows") return hasPlace(entry, schema);
  return !!placeOf(entry, schema) && (entry.kind === "column" || entry.obstacles !== obstaclesFor(entry, schema));
}

/** The model in the work tree, or as git has it in `version`. Undefined where it cannot be built without asking. */
async function schemaOf(
  context: Context,
  repository: Repository,
  settings: ModelSettings,
  version: string | undefined,
): Promise<ObjectIndex | undefined> {
  const request = requestOf(context);
  const { project } = request;
  try {
    if (version === undefined)
      return new ObjectIndex(
        (await buildModel({ ...request, project: { ...project, model: settings } })).schema.objects,
      );
    const top = join(cacheFolder(), "..", "past", digest(repository.top, settings.path, version).slice(0, 16));
    const moved = (path: string): string => join(top, portablePath(repository.top, path));
    const path = moved(settings.path ?? "");
    await checkOut(repository, version, path);
    const requireApproval = (): Promise<never> =>
      Promise.reject(new UserError("model", "Another branch's code is not run."));
    const other = { ...project, root: moved(project.root), model: { ...settings, path, migrations: undefined } };
    return new ObjectIndex((await buildModel({ ...request, project: other, requireApproval })).schema.objects);
  } catch (error) {
    if (error instanceof UserError && !context.run.signal?.aborted) return undefined;
    throw error;
  }
}

/** Writes a file or a folder of git's, given as `cat-file` describes it, to `path`. */
async function checkOut(repository: Repository, version: string, path: string): Promise<void> {
  const [oid = "", type] = version.split(" ");
  const entries = type === "tree" ? await gitLines(repository, ["ls-tree", "-r", "-z", oid]) : [`100644 blob ${oid}\t`];
  const files = entries.flatMap((line) => {
    const [, blob, name = ""] = /^100\d+ blob (\w+)\t(.*)$/s.exec(line) ?? [];
    const file = join(path, name);
    return blob && isInside(path, file) && !existsSync(file) ? { blob, file } : [];
  });
  const contents = await gitObjects(
    repository,
    files.map(({ blob }) => blob),
  );
  for (const { blob, file } of files) {
    const content = contents.get(blob);
    if (!content) throw new UserError("model", `Git does not have ${file}.`);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content, { mode: 0o600 });
  }
}
