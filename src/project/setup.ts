import { resolve } from "node:path";
import { isDatabaseComputed } from "../discovery/answers";
import { configurationOf } from "../discovery/configuration";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import type { ModelSettings, Project } from "../protocol/project";
import { Unknown } from "../unknown";
import { connectionFromText, urlOf, type Surroundings } from "../workspace/connection";
import { isPostgresUrl, parseConnectionString } from "../workspace/connection-string";
import {
  describeCandidate,
  findDatabases,
  likelyDatabases,
  type DatabaseCandidate,
  type DatabaseChoice,
} from "../workspace/databases";
import { refusalOfUnknown, usableDatabase } from "../workspace/named-databases";
import { editSettings, readProjectSettings } from "../workspace/settings";
import type { ProjectSettings } from "../workspace/settings-format";
import { modelOf, orProblem, surroundingsOf } from "./projects";
import { describeModel, likelyModels, modelsOf } from "./sites";

export { installHook, removeHook } from "../workspace/hooks";
export { keep } from "../workspace/kept";
export { forgetRenames } from "../workspace/renames";
export type { DatabaseChoice };

/** A `Finding`, `Site` or `Project` will do. */
type Place = Pick<Project, "name" | "root">;

/** Plain data that holds no password. */
export interface Candidate<Value> {
  readonly label: string;
  readonly value: Value;
}

export interface SetupChoices {
  readonly database?: DatabaseChoice;
  readonly model?: ModelSettings;
}

/** Asks the user to pick one of several. */
export type Picker = <Value>(what: "database" | "model", candidates: readonly Candidate<Value>[]) => Promise<Value>;

/** The databases to choose from, the likeliest first. */
export async function databaseCandidates(place: Place): Promise<Candidate<DatabaseChoice>[]> {
  return (await findDatabases(await withNamed(place))).map(labelledDatabase);
}

/** The models to choose from, the likeliest first. */
export async function modelCandidates({ root }: Place): Promise<Candidate<ModelSettings>[]> {
  return (await modelsOf(root)).map((model) => labelledModel(root, model));
}

/** The database that discovery finds, asking only if it is in doubt. Undefined if the settings name one. */
export async function pickDatabase(place: Place, pick: Picker): Promise<DatabaseChoice | undefined> {
  const settings = settingsOf(place);
  if (settings.url ?? settings.composeService) return undefined;
  const surroundings = await withNamed(place);
  if (surroundings.isLeftToTool) return {};
  const named = usableDatabase(surroundings);
  const databases = await (named instanceof Unknown ? findDatabases : likelyDatabases)(surroundings);
  const [first, ...others] = databases;
  if (named instanceof Unknown && !first) throw refusalOfUnknown(named);
  const isCertain = !(named instanceof Unknown) && others.length === 0 && !first?.connection.isMaintenanceByDefault;
  return isCertain ? first?.choice : pick("database", databases.map(labelledDatabase));
}

/** The model that discovery finds, asking only if there are several. Undefined if the settings name one. */
export async function pickModel(place: Place, pick: Picker): Promise<ModelSettings | undefined> {
  if (settingsOf(place).model) return undefined;
  const models = await likelyModels(place);
  const [first, ...others] = models;
  const variables = surroundingsOf(place.root, settingsOf(place)).variables;
  const { unknownFolder, probe } = others.length === 0 ? await configurationOf(first, place.root, variables) : {};
  // Written down, the folder that was found would outrank the one that the tool computes.
  if (unknownFolder && probe) return undefined;
  const candidates = models.map((model) => labelledModel(place.root, model));
  return others.length === 0 && !unknownFolder ? first : pick("model", candidates);
}

/** Parts a URL that the user typed into what may be written to lockstep.json and the password, which may not. */
export function typedDatabase(place: Place, text: string): { choice: DatabaseChoice; password?: string } {
  const url = text.trim();
  if (url.includes("${")) return { choice: { url } };
  const connection = connectionFromText(url, "The URL", surroundingsOf(place.root, settingsOf(place)));
  const password = parseConnectionString(url)?.password;
  // As typed, it leaves the user's name and the like to each colleague's own defaults.
  if (password === undefined && isPostgresUrl(url)) return { choice: { url } };
  const options = { ...connection.options, ...(connection.schema && { schema: connection.schema }) };
  return { choice: { url: urlOf({ ...connection, options, password: undefined }) }, password };
}

/** Writes the choices to lockstep.json, keeps all else that it holds, and returns its path. */
export function writeSetup({ root, name }: Place, { database, model }: SetupChoices): string {
  return editSettings(root, name, () => ({
    ...(database && { url: database.url, composeService: database.composeService }),
    ...(model && { model: modelSetting(root, model) }),
  }));
}

/** Returns the path of lockstep.json. */
export function addIgnorePatterns({ root, name }: Place, patterns: readonly string[]): string {
  return editSettings(root, name, ({ ignore = [] }) => ({ ignore: [...new Set([...ignore, ...patterns])] }));
}

/**
 * With the databases that the model's tool names, where it is clear which model that is. `isLeftToTool`: the tool tells
 * the database by its code or its own variables, which lockstep.json could not repeat.
 */
async function withNamed(place: Place): Promise<Surroundings & { readonly isLeftToTool: boolean }> {
  const settings = settingsOf(place);
  const surroundings = surroundingsOf(place.root, settings);
  const model = await orProblem(() => modelOf({ ...place, settings }, undefined));
  const configuration = await configurationOf("code" in model ? {} : model, place.root, surroundings.variables);
  const { databases, variables } = configuration;
  const named = usableDatabase({ ...surroundings, variables, named: databases });
  const hasOwnVariables = variables.namedBy === "tool" && !(named instanceof Unknown);
  const isLeftToTool = hasOwnVariables || isDatabaseComputed(configuration, place.root);
  return { ...surroundings, named: isLeftToTool ? [] : databases, isLeftToTool };
}

function settingsOf({ root, name }: Place): ProjectSettings {
  const all = readProjectSettings(root);
  const settings = all.length === 1 ? all[0] : all.find((project) => project.name === name);
  if (settings) return settings;
  throw new UserError("settings", `lockstep.json has no project named ${name}.`, { cure: 'Add it to "projects".' });
}

function modelSetting(root: string, { path, kind, command, inputs, migrations }: ModelSettings): object | string {
  const relative = (file: string): string => portablePath(root, resolve(root, file));
  const isKindPlain = !kind || path?.endsWith(`.${kind}`);
  if (path && isKindPlain && !migrations && !inputs) return relative(path);
  return {
    path: path && relative(path),
    kind,
    command,
    inputs,
    migrations: migrations && { ...migrations, path: relative(migrations.path) },
  };
}

function labelledDatabase({ connection, choice }: DatabaseCandidate): Candidate<DatabaseChoice> {
  return { label: describeCandidate(connection), value: choice };
}

function labelledModel(root: string, model: ModelSettings): Candidate<ModelSettings> {
  return { label: describeModel(root, model), value: model };
}
