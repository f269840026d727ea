// The model as it was when the migrations last changed. What differs from that has no migration yet.
import { existsSync, mkdirSync, statSync, symlinkSync, writeFileSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { UserError } from "../errors";
import { cacheFolder, digest } from "../model/cache";
import type { Folder } from "../model/migrations/folder";
import type { BuildRequest, BuiltModel } from "../model/model";
import { rememberedDependencies } from "../model/model-cache";
import { buildModel, sourceOf } from "../discovery/sources";
import { isInside, portablePath, upwardsFrom } from "../paths";
import { ObjectIndex } from "../schema/object-index";
import { findRepository } from "../workspace/git";
import { gitLines, gitObjects } from "../workspace/git-objects";

/** What loading a model's code needs besides the files that it imports. */
const SETTINGS_FILES = ["package.json", "tsconfig.json"];

const changedAt = (files: readonly string[]): number =>
  Math.max(0, ...files.map((file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0));

/** Undefined where that cannot be known. */
export async function pastModel(
  request: BuildRequest,
  model: BuiltModel,
  folder: Folder,
): Promise<ObjectIndex | undefined> {
  const { project } = request;
  const repository = findRepository(project.root);
  const recipe = await (await sourceOf(project)).recipe(project);
  const now = new ObjectIndex(model.schema.objects);
  const inputs = [...recipe.inputs.filter((input) => !input.startsWith("$")), ...rememberedDependencies(project)];
  const isOlder = (files: readonly string[]): boolean =>
    files.length > 0 && changedAt(folder.files.map((file) => folder.absolute(file))) >= changedAt(files);
  if (project.model.path === undefined || project.model.command !== undefined) return undefined;
  if (!repository) return isOlder(inputs) ? now : undefined;
  const isOwn = (file: string): boolean =>
    isInside(repository.top, file) &&
    !isInside(folder.path, file) &&
    !statSync(file, { throwIfNoEntry: false })?.isDirectory();
  const files = [...new Set(inputs)].filter(isOwn);
  const inGit = (path: string): string => portablePath(repository.top, path) || ".";
  const [[commit], uncommitted] = await Promise.all([
    gitLines(repository, ["log", "--max-count=1", "--format=%H", "--", inGit(folder.path)]),
    gitLines(repository, ["status", "--porcelain", "--untracked-files=all", "--", inGit(folder.path)]),
  ]);
  if (uncommitted.length > 0 && isOlder(files)) return now;
  if (commit === undefined || files.length === 0) return undefined;
  const changed = await gitLines(repository, ["diff", "--name-only", commit, "--", ...files.map(inGit)]);
  if (changed.length === 0) return now;

  const committed = await gitObjects(
    repository,
    changed.map((path) => `${commit}:${path}`),
  );
  if (committed.size === 0) return undefined;
  const contentOf = (file: string): Buffer | undefined =>
    changed.includes(inGit(file))
      ? committed.get(`${commit}:${inGit(file)}`)
      : existsSync(file)
        ? readFileSync(file)
        : undefined;
  const homes = new Set(
    files.flatMap((file) => upwardsFrom(dirname(file)).filter((home) => isInside(repository.top, home))),
  );
  const settings = [...homes].flatMap((home) => SETTINGS_FILES.map((name) => join(home, name)));
  const top = join(cacheFolder(), "..", "past", digest(repository.top, commit, files, changed).slice(0, 16));
  const moved = (path: string): string => join(top, inGit(path));
  for (const file of [...files, ...settings]) {
    const content = existsSync(moved(file)) ? undefined : contentOf(file);
    if (!content) continue;
    mkdirSync(dirname(moved(file)), { recursive: true });
    writeFileSync(moved(file), content, { mode: 0o600 });
  }
  for (const modules of [...homes].map((home) => join(home, "node_modules")))
    if (existsSync(modules) && existsSync(dirname(moved(modules))) && !existsSync(moved(modules)))
      symlinkSync(modules, moved(modules), "junction");
  try {
    const past = {
      ...project,
      root: moved(project.root),
      model: { kind: project.model.kind, path: moved(project.model.path) },
    };
    // The command is the one that the user has approved for the model itself.
    const { schema } = await buildModel({ ...request, project: past, requireApproval: async () => undefined });
    return new ObjectIndex(schema.objects);
  } catch (error) {
    if (error instanceof UserError && ["model", "no-model"].includes(error.problem.code)) return now;
    throw error;
  }
}
