// Which folders are projects, before their databases are looked for.
import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { shownCommand } from "../model/command-secrets";
import { isInside, portablePath } from "../paths";
import type { ModelSettings } from "../protocol/project";
import { findRepository, foldersUpToTop } from "../git/repository";
import { ignoredAmong } from "../git/work-tree";
import { packageAround, packagesBelow } from "../workspace/packages";
import { SETTINGS_FILE } from "../workspace/settings-format";

export interface Root {
  readonly root: string;
  /** The models that were found on the way, so that they need not be looked for again. */
  readonly models?: readonly ModelSettings[];
}

/** The nearest lockstep.json and those below `folder`. With none at or above it, also each package that has a model. */
export async function findRoots(folder: string): Promise<Root[]> {
  const configured = nearestSettings(folder);
  const packages = packagesBelow(folder);
  const withSettings = packages.filter(({ hasSettings }) => hasSettings).map(({ root }) => ({ root }));
  if (configured) return [{ root: configured }, ...withSettings];

  const open = packages.filter(({ root }) => !withSettings.some((other) => isInside(other.root, root)));
  const found = await Promise.all([ownRoot(folder), ...open.map(({ root }) => searched(root))]);
  const own = await withoutIgnored(
    found.filter(({ models }) => models.length > 0),
    ({ root }) => root,
    folder,
  );
  const roots = [...own, ...withSettings];
  if (roots.length > 0) return roots;
  for (const parent of foldersUpToTop(folder).slice(1)) {
    const above = await ownRoot(parent);
    if (above.models.length > 0) return [above];
  }
  return [];
}

/** The same root as discovery would give the model, so that it has the same settings, consents and renames. */
export function rootForModel(path: string, folder: string): string {
  const start = path !== folder && isInside(folder, path) && findRepository(folder) ? dirname(path) : folder;
  return nearestSettings(start) ?? packageAround(start);
}

export function nameOf(root: string, folder: string): string {
  return root !== folder && isInside(folder, root) ? portablePath(folder, root) : basename(root);
}

/** The models in `root`, best first, but for those of the packages below it that are projects of their own. */
export async function modelsOf(root: string): Promise<ModelSettings[]> {
  const { discoverModels } = await import("../discovery/models");
  const models = await withoutIgnored(await discoverModels(root), ({ path = root }) => path, root);
  const packages = models.length > 0 ? packagesBelow(root) : [];
  const owners = packages.filter((owner) => models.some(({ path }) => path && isInside(owner.root, path)));
  const theirs = (await Promise.all(owners.map((owner) => discoverModels(owner.root)))).flat();
  return models.filter(({ path }) => !path || !theirs.some((other) => other.path && isInside(other.path, path)));
}

/** As `modelsOf`, but throws if there are none. */
export async function likelyModels({ root, models }: Root): Promise<[ModelSettings, ...ModelSettings[]]> {
  const [best, ...others] = models ?? (await modelsOf(root));
  if (best) return [best, ...others];
  throw new UserError("no-model", `No model was found in ${root}: no SQL schema, migrations or ORM schema.`, {
    cure: `Name it with "model" in lockstep.json${inTerminal(", or pass --model")}.`,
  });
}

/** A model that the user named goes with the same migrations as if it had been found. */
export async function modelAt(path: string, root: string): Promise<ModelSettings> {
  const { discoverModels, isFolderOfTool } = await import("../discovery/models");
  const found = isInside(root, path) && !(await isFolderOfTool(path)) ? await discoverModels(root) : [];
  return { path, migrations: found.find((model) => model.path === path)?.migrations };
}

/** What git ignores is no rival to what it does not. */
async function withoutIgnored<T>(all: readonly T[], pathOf: (one: T) => string, folder: string): Promise<T[]> {
  const ignored = all.length > 1 ? await ignoredAmong(folder, all.map(pathOf)) : [];
  const kept = all.filter((one) => !ignored.includes(pathOf(one)));
  return kept.length > 0 ? kept : [...all];
}

export function describeModel(root: string, { path, kind, command }: ModelSettings): string {
  return `${path ? portablePath(root, path) : shownCommand(command ?? "")}${kind ? ` (${kind})` : ""}`;
}

function nearestSettings(folder: string): string | undefined {
  return foldersUpToTop(folder).find((candidate) => existsSync(join(candidate, SETTINGS_FILE)));
}

/** From `db/`, the project is still the package around it, unless that has other models too. */
async function ownRoot(folder: string): Promise<Required<Root>> {
  const own = await searched(folder);
  const around = packageAround(folder);
  if (around === folder || own.models.length === 0) return own;
  const whole = await searched(around);
  return whole.models.length > 0 && whole.models.length <= own.models.length ? whole : own;
}

async function searched(root: string): Promise<Required<Root>> {
  return { root, models: await modelsOf(root) };
}
