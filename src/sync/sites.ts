// Which folders are projects, before their databases are looked for.
import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { UserError } from "../errors";
import type { ModelSettings } from "../protocol/project";
import { isWithin, portablePath } from "../workspace/files";
import { findRepository, foldersUpToTop } from "../workspace/git";
import { packagesBelow } from "../workspace/packages";
import { SETTINGS_FILE } from "../workspace/settings-format";

/** The nearest lockstep.json and those below `folder`. With none at or above it, also each package that has a model. */
export async function findRoots(folder: string): Promise<string[]> {
  const configured = nearestSettings(folder);
  const packages = packagesBelow(folder);
  const withSettings = packages.filter(({ hasSettings }) => hasSettings).map(({ root }) => root);
  if (configured) return [configured, ...withSettings];

  const open = packages.map(({ root }) => root).filter((root) => !withSettings.some((other) => isWithin(other, root)));
  const hasModel = await Promise.all([folder, ...open].map(async (root) => (await modelsOf(root)).length > 0));
  const roots = [...[folder, ...open].filter((_, index) => hasModel[index]), ...withSettings];
  if (roots.length > 0) return roots;
  for (const parent of foldersUpToTop(folder).slice(1)) if ((await modelsOf(parent)).length > 0) return [parent];
  return [];
}

/** A model may include files from anywhere in its root, so without settings the root is a folder that holds it. */
export function rootForModel(path: string, folder: string): string {
  const holdsModel = (root: string | undefined): boolean => root !== undefined && isWithin(root, path);
  return (
    nearestSettings(folder) ?? [folder, findRepository(folder)?.top].find(holdsModel) ?? existingParent(path, folder)
  );
}

export function nameOf(root: string, folder: string): string {
  return root !== folder && isWithin(folder, root) ? portablePath(folder, root) : basename(root);
}

/** The models in `root`, best first, but for those of the packages below it that are projects of their own. */
export async function modelsOf(root: string): Promise<ModelSettings[]> {
  const { discoverModels } = await import("../model/discover");
  const models = await discoverModels(root);
  const packages = models.length > 0 ? packagesBelow(root) : [];
  const owners = packages.filter((owner) => models.some(({ path }) => path && isWithin(owner.root, path)));
  const theirs = (await Promise.all(owners.map((owner) => discoverModels(owner.root)))).flat();
  return models.filter(({ path }) => !path || !theirs.some((other) => other.path === path));
}

/** As `modelsOf`, but throws if there are none. */
export async function likelyModels(root: string): Promise<[ModelSettings, ...ModelSettings[]]> {
  const [best, ...others] = await modelsOf(root);
  if (best) return [best, ...others];
  throw new UserError("no-model", `No model was found in ${root}: no SQL schema, migrations or ORM schema.`, {
    cure: 'Name it with "model" in lockstep.json, or pass --model.',
  });
}

export function describeModel(root: string, { path, kind, command }: ModelSettings): string {
  return `${path ? portablePath(root, path) : command}${kind ? ` (${kind})` : ""}`;
}

function nearestSettings(folder: string): string | undefined {
  return foldersUpToTop(folder).find((candidate) => existsSync(join(candidate, SETTINGS_FILE)));
}

function existingParent(path: string, otherwise: string): string {
  return existsSync(dirname(path)) ? dirname(path) : otherwise;
}
