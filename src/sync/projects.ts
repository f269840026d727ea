import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UserError } from "../errors";
import type { Problem } from "../protocol/problem";
import type { DatabaseSettings, ModelSettings, Project } from "../protocol/project";
import { connectionFromText, urlOf, type Connection, type Surroundings } from "../workspace/connection";
import { chooseDatabase, connectionFromSetting } from "../workspace/databases";
import { isWithin, portablePath } from "../workspace/files";
import { findRepository, foldersUpToTop } from "../workspace/git";
import { identityOf } from "../workspace/hosts";
import { packagesBelow } from "../workspace/packages";
import { readProjectSettings } from "../workspace/settings";
import { SETTINGS_FILE, type ProjectSettings } from "../workspace/settings-format";
import { Variables } from "../workspace/variables";

/** The command line's `--url` and `--model`. */
export interface Overrides {
  readonly url?: string;
  readonly model?: string;
}

/** A place that has settings or a model, before its database and model are settled. */
export interface Site {
  readonly name: string;
  readonly root: string;
  readonly settings: ProjectSettings;
}

/** A project, or the reason why there is none yet: "no-database", "no-model", "ambiguous" or "settings". */
export type Finding = Pick<Site, "name" | "root"> &
  (
    | { readonly project: Project; readonly problem?: undefined }
    | { readonly project?: undefined; readonly problem: Problem }
  );

/** The projects in and around `folder`. Throws the first problem of any, and if there are none. */
export async function findProjects(folder: string, overrides: Overrides = {}): Promise<Project[]> {
  const sites = await findSites(folder, overrides);
  return Promise.all((sites.length > 0 ? sites : [bareSite(folder)]).map((site) => projectOf(site, overrides, folder)));
}

/** As `findProjects`, but one project's problem does not hide the others. Empty if there are no settings and no model. */
export async function surveyFolder(folder: string): Promise<Finding[]> {
  const findings = await Promise.all(
    (await findRoots(folder)).map(async (root): Promise<Finding[]> => {
      const sites = await orProblem(async () => sitesAt(root, folder));
      if (!Array.isArray(sites)) return [{ name: nameOf(root, folder), root, problem: sites }];
      return Promise.all(
        sites.map(async (site) => {
          const result = await orProblem(() => projectOf(site));
          return { name: site.name, root, ...("code" in result ? { problem: result } : { project: result }) };
        }),
      );
    }),
  );
  return findings.flat();
}

export async function findSites(folder: string, { model }: Overrides = {}): Promise<Site[]> {
  if (model === undefined) return (await findRoots(folder)).flatMap((root) => sitesAt(root, folder));
  const path = resolve(folder, model);
  const sites = sitesAt(rootForModel(path, folder), folder);
  const own = sites.filter(({ root, settings }) => settings.model?.path && resolve(root, settings.model.path) === path);
  return own.length > 0 ? own : sites;
}

/** The site of a folder in which nothing was found. Making a project of it says what is missing. */
export function bareSite(folder: string): Site {
  return { name: basename(folder), root: folder, settings: {} };
}

/** `folder` is where a relative `overrides.model` starts from. */
export async function projectOf(site: Site, overrides: Overrides = {}, folder = site.root): Promise<Project> {
  const { name, root, settings } = site;
  const database = await databaseOf(site, overrides);
  const model = await modelOf(site, overrides.model === undefined ? undefined : resolve(folder, overrides.model));
  return { name, root, database, model, ignore: settings.ignore ?? [], queries: settings.queries ?? [] };
}

export async function databaseOf({ root, settings }: Site, { url }: Overrides): Promise<DatabaseSettings> {
  const surroundings = surroundingsOf(root, settings);
  const connection =
    url === undefined ? await chooseDatabase(settings, surroundings) : connectionFromText(url, "--url", surroundings);
  const scratch =
    settings.scratchUrl &&
    (await connectionFromSetting(settings.scratchUrl, '"scratchUrl" in lockstep.json', surroundings));
  return {
    url: urlOf(connection),
    origin: connection.origin,
    schema: settings.schema ?? connection.schema,
    scratchUrl: scratch ? urlOf(scratch) : undefined,
    protected:
      settings.protected === true && (url === undefined || (await mayBeConfigured(connection, settings, surroundings))),
  };
}

/** The project with a password that the user typed, for a database whose settings lack the right one. */
export function withPassword(project: Project, password: string): Project {
  const url = new URL(project.database.url);
  url.password = encodeURIComponent(password);
  return { ...project, database: { ...project.database, url: url.href } };
}

export function surroundingsOf(root: string, settings: ProjectSettings): Surroundings {
  return { root, variables: Variables.of(root, settings.envFile) };
}

/** The models in `root`, best first, but for those of the packages below it that are projects of their own. */
export async function modelsOf(root: string): Promise<ModelSettings[]> {
  const models = await discoverModels(root);
  const packages = models.length > 0 ? packagesBelow(root) : [];
  const owners = packages.filter((owner) => models.some(({ path }) => path && isWithin(owner.root, path)));
  const theirs = (await Promise.all(owners.map((owner) => discoverModels(owner.root)))).flat();
  return models.filter(({ path }) => !path || !theirs.some((other) => other.path === path));
}

async function discoverModels(root: string): Promise<ModelSettings[]> {
  return (await import("../model/discover")).discoverModels(root);
}

async function findRoots(folder: string): Promise<string[]> {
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

function nearestSettings(folder: string): string | undefined {
  return foldersUpToTop(folder).find((candidate) => existsSync(join(candidate, SETTINGS_FILE)));
}

/** A model may include files from anywhere in its root, so the root has to hold it. */
function rootForModel(path: string, folder: string): string {
  const configured = nearestSettings(folder);
  if (configured) return configured;
  return [folder, findRepository(folder)?.top].find((root) => root && isWithin(root, path)) ?? dirname(path);
}

function sitesAt(root: string, folder: string): Site[] {
  return readProjectSettings(root).map((settings) => ({ name: settings.name ?? nameOf(root, folder), root, settings }));
}

function nameOf(root: string, folder: string): string {
  return root !== folder && isWithin(folder, root) ? portablePath(folder, root) : basename(root);
}

async function modelOf({ root, settings: { model } }: Site, given: string | undefined): Promise<ModelSettings> {
  const configured = model && {
    ...model,
    path: model.path && resolve(root, model.path),
    migrations: model.migrations && { ...model.migrations, path: resolve(root, model.migrations.path) },
  };
  if (configured && (given === undefined || given === configured.path)) return configured;
  if (given !== undefined) return { path: given };

  const [best, ...others] = await modelsOf(root);
  if (!best) {
    throw new UserError("no-model", `No model was found in ${root}: no SQL schema, migrations or ORM schema.`, {
      cure: 'Name it with "model" in lockstep.json, or pass --model.',
    });
  }
  if (others.length === 0) return best;
  const list = [best, ...others].map((candidate) => describeModel(root, candidate)).join(", ");
  throw new UserError("ambiguous", `There are several models to choose from: ${list}.`, {
    cure: 'Choose one with "lockstep init" or Set up, or pass --model.',
  });
}

export function describeModel(root: string, { path, kind, command }: ModelSettings): string {
  return `${path ? portablePath(root, path) : command}${kind ? ` (${kind})` : ""}`;
}

/** Whether --url is the database of the settings. Where they name none that can be found, it has to be taken for it. */
async function mayBeConfigured(
  given: Connection,
  settings: ProjectSettings,
  surroundings: Surroundings,
): Promise<boolean> {
  const configured = await orProblem(() => chooseDatabase(settings, surroundings));
  return "code" in configured || identityOf(configured) === identityOf(given);
}

async function orProblem<T>(work: () => Promise<T>): Promise<T | Problem> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof UserError) return error.problem;
    throw error;
  }
}
