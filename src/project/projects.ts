import { resolve } from "node:path";
import { inTerminal } from "../audience";
import { withAnswers } from "../discovery/answers";
import { configurationOf } from "../discovery/configuration";
import { settledConfiguration, type SettledConfiguration } from "../discovery/unknown-settings";
import { UserError } from "../errors";
import type { Problem } from "../protocol/problem";
import type { DatabaseSettings, ModelSettings, Project } from "../protocol/project";
import { connectionFromText, urlOf, type Connection, type Surroundings } from "../workspace/connection";
import { storeProtection } from "../workspace/consents";
import { chooseDatabase, connectionFromSetting } from "../workspace/databases";
import { identityOf } from "../workspace/hosts";
import { packageAround } from "../workspace/packages";
import { readProjectSettings } from "../workspace/settings";
import type { ProjectSettings } from "../workspace/settings-format";
import { Variables } from "../workspace/variables";
import { commandApproval, describeDatabase, identityOfDatabase } from "./guard";
import { describeModel, findRoots, likelyModels, modelAt, nameOf, rootForModel, type Root } from "./sites";

const USUAL_QUERIES = ["**/queries/**/*.sql"];

/** The command line's `--url`, `--model` and `--project`. */
export interface Overrides {
  readonly url?: string;
  readonly model?: string;
  readonly project?: string;
  readonly allowCommand?: boolean;
}

/** A folder with settings or a model, before its database and model are settled. */
export interface Site extends Root {
  readonly name: string;
  readonly settings: ProjectSettings;
}

type Outcome =
  | { readonly project: Project; readonly problem?: undefined }
  | { readonly project?: undefined; readonly problem: Problem };

/** A project, or the reason why there is none yet: "no-database", "no-model", "ambiguous" or "settings". */
export type Finding = Pick<Site, "name" | "root"> & Outcome;

/** The projects in and around `folder`. Throws the first problem of any, and if there are none. */
export async function findProjects(folder: string, overrides: Overrides = {}): Promise<Project[]> {
  return (await settle(await findSites(folder, overrides), overrides, folder)).map(projectOrThrow);
}

/** As `findProjects`, but one project's problem hides no other. Empty if there are no settings and no model. */
export async function surveyFolder(folder: string): Promise<Finding[]> {
  const sites: Site[] = [];
  const unreadable: Finding[] = [];
  for (const found of await findRoots(folder)) {
    const result = await orProblem(async () => sitesAt(found, folder));
    if (Array.isArray(result)) sites.push(...result);
    else unreadable.push({ name: nameOf(found.root, folder), root: found.root, problem: result });
  }
  return [...(await settle(sites, {}, folder)), ...unreadable];
}

/** Never empty: where nothing is found it is the package of `folder`, and settling that says what is missing. */
export async function findSites(folder: string, { model, project }: Overrides): Promise<Site[]> {
  const path = model === undefined ? undefined : resolve(folder, model);
  const roots = path && project === undefined ? [{ root: rootForModel(path, folder) }] : await findRoots(folder);
  const sites = (roots.length > 0 ? roots : [{ root: packageAround(folder), models: [] }]).flatMap((root) =>
    sitesAt(root, folder),
  );
  const isWanted = ({ name, root, settings }: Site): boolean =>
    project === undefined ? !!settings.model?.path && resolve(root, settings.model.path) === path : name === project;
  const wanted = sites.filter(isWanted);
  if (wanted.length > 0) return wanted;
  if (project === undefined) return sites;
  const cure = `The projects here are: ${sites.map(({ name }) => name).join(", ")}.`;
  throw new UserError("usage", `There is no project named ${project}.`, { cure });
}

/** Finds each site's database and model. `folder` is where a relative `overrides.model` starts from. */
export async function settle(sites: readonly Site[], overrides: Overrides, folder: string): Promise<Finding[]> {
  const given = overrides.model === undefined ? undefined : resolve(folder, overrides.model);
  const settled = await Promise.all(
    sites.map(async (site) => ({ site, result: await orProblem(() => projectOf(site, overrides, given)) })),
  );
  return settled.flatMap(({ site: { name, root, settings }, result }): Finding[] => {
    if ("code" in result) return [{ name, root, problem: result }];
    // Two models for one database would each drop the other's tables. One that the user named wins.
    const rivals = settled.filter((other) => other.result !== result && sharesDatabase(result, other.result));
    if (settings.model || rivals.length === 0) return [{ name, root, project: result }];
    if (rivals.some(({ site }) => site.settings.model)) return [];
    const names = [name, ...rivals.map(({ site }) => site.name)].join(" and ");
    const message = `${names} each have a model for the database ${describeDatabase(result)}.`;
    const cure = `Choose the one that owns it with ${inTerminal('"lockstep init --project NAME" or ')}Set up.`;
    return [{ name, root, problem: { code: "ambiguous", message, cure } }];
  });
}

export function projectOrThrow({ project, problem }: Finding): Project {
  if (project) return project;
  throw new UserError(problem.code, problem.message, problem);
}

/** For undo and the shelf: a model that is missing or in doubt is left empty. */
export async function projectWithoutModel(site: Site, overrides: Overrides): Promise<Project> {
  const model = await orProblem(() => modelOf(site, overrides.model && resolve(overrides.model)));
  return assemble(site, overrides, "code" in model ? {} : model, "database");
}

async function databaseOf(
  { root, settings }: Site,
  { url }: Overrides,
  { databases, schema, variables }: Pick<SettledConfiguration, "databases" | "schema" | "variables">,
): Promise<DatabaseSettings> {
  // The variables in a URL of lockstep.json are Lockstep's to look up, and not the tool's.
  const plain = surroundingsOf(root, settings);
  const surroundings = namesDatabase(settings) ? plain : { root, variables, named: databases };
  const given = url === undefined ? undefined : connectionFromText(url, "--url", plain);
  const connection = given ?? (await chooseDatabase(settings, surroundings));
  const { scratchUrl } = settings;
  return {
    url: urlOf(connection),
    origin: connection.origin,
    ...(connection.source && { source: connection.source }),
    schema: settings.schema ?? schema ?? connection.schema,
    ...(settings.schema === undefined && connection.laterSchemas && { laterSchemas: connection.laterSchemas }),
    scratchUrl: scratchUrl && urlOf(await connectionFromSetting(scratchUrl, '"scratchUrl" in lockstep.json', plain)),
    protected: settings.protected === true && (!given || (await mayBeConfigured(given, settings, surroundings))),
  };
}

const namesDatabase = ({ url, composeService }: ProjectSettings): boolean => (url ?? composeService) !== undefined;

/** The project with a password that the user typed, for a database whose settings lack the right one. */
export function withPassword(project: Project, password: string): Project {
  const url = new URL(project.database.url);
  url.password = encodeURIComponent(password);
  return { ...project, database: { ...project.database, url: url.href } };
}

export function surroundingsOf(root: string, settings: ProjectSettings): Surroundings {
  return { root, variables: Variables.of(root, settings.envFile) };
}

function sitesAt({ root, models }: Root, folder: string): Site[] {
  return readProjectSettings(root).map((settings) => ({
    name: settings.name ?? nameOf(root, folder),
    root,
    models,
    settings,
  }));
}

async function projectOf(site: Site, overrides: Overrides, modelPath: string | undefined): Promise<Project> {
  const model = await orProblem(() => modelOf(site, modelPath));
  const project = await assemble(site, overrides, "code" in model ? {} : model, "model");
  if ("code" in model) throw new UserError(model.code, model.message, model);
  return project;
}

/** For work on the "database" alone, the tool is asked for nothing else. */
async function assemble(
  site: Site,
  overrides: Overrides,
  found: ModelSettings,
  work: "database" | "model",
): Promise<Project> {
  const { name, root, settings } = site;
  const read = await configurationOf(found, root, Variables.of(root, settings.envFile));
  // A schema that --model names still has its folder of migrations from its tool.
  const isModelNamed = settings.model !== undefined || (overrides.model !== undefined && !read.probe);
  const needs = {
    database: overrides.url === undefined && !namesDatabase(settings),
    folder: work === "model" && !isModelNamed,
    ignore: work === "model" && !settings.ignore?.length,
  };
  const requireApproval = commandApproval({ root }, overrides);
  const { configuration, model } = await withAnswers(read, found, { root, needs, requireApproval });
  const { databases, schema, ignore, variables, ...configured } = settledConfiguration(configuration, {
    ...settings,
    isModelNamed,
  });
  return {
    ...{ name, root, model, database: await databaseOf(site, overrides, { databases, schema, variables }) },
    ...((configured.files.length > 0 || configured.refusal) && { configured }),
    envFiles: variables.files,
    ignore: [...(settings.ignore ?? []), ...ignore],
    queries: settings.queries ?? USUAL_QUERIES,
    ...(settings.snapshots && { snapshots: settings.snapshots }),
  };
}

export async function modelOf(site: Site, given: string | undefined): Promise<ModelSettings> {
  const { root } = site;
  const { model } = site.settings;
  const configured = model && {
    ...model,
    path: model.path && resolve(root, model.path),
    migrations: model.migrations && { ...model.migrations, path: resolve(root, model.migrations.path) },
  };
  if (configured && (given === undefined || given === configured.path)) return configured;
  if (given !== undefined) return modelAt(given, root);

  const models = await likelyModels(site);
  if (models.length === 1) return models[0];
  const list = models.map((candidate) => describeModel(root, candidate)).join(", ");
  throw new UserError("ambiguous", `There are several models to choose from: ${list}.`, {
    cure: `Choose one with ${inTerminal('"lockstep init" or ')}Set up${inTerminal(", or pass --model")}.`,
  });
}

function sharesDatabase(project: Project, other: Project | Problem): boolean {
  if ("code" in other || (project.database.schema ?? "public") !== (other.database.schema ?? "public")) return false;
  return identityOfDatabase(project) === identityOfDatabase(other);
}

/** Whether --url is the database of the settings. Where they name none that can be found, it is taken for it. */
async function mayBeConfigured(
  given: Connection,
  settings: ProjectSettings,
  surroundings: Surroundings,
): Promise<boolean> {
  const configured = await orProblem(() => chooseDatabase(settings, surroundings));
  if ("code" in configured) return true;
  // --url may be another way to the same server, which is told once it is connected.
  storeProtection(identityOf(configured));
  return identityOf(configured) === identityOf(given);
}

export async function orProblem<T>(work: () => Promise<T>): Promise<T | Problem> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof UserError) return error.problem;
    throw error;
  }
}
