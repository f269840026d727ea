import { resolve } from "node:path";
import { UserError } from "../errors";
import type { ModelSettings, Project } from "../protocol/project";
import { connectionFromText, urlOf } from "../workspace/connection";
import { describeCandidate, findDatabases, type DatabaseChoice } from "../workspace/databases";
import { portablePath } from "../workspace/files";
import { editSettings, readProjectSettings } from "../workspace/settings";
import type { ProjectSettings } from "../workspace/settings-format";
import { describeModel, modelsOf, surroundingsOf } from "./projects";

export { installHook, removeHook } from "../workspace/hooks";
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

/** The databases to choose from, the likeliest first. */
export async function databaseCandidates(place: Place): Promise<Candidate<DatabaseChoice>[]> {
  const databases = await findDatabases(surroundingsOf(place.root, settingsOf(place)));
  return databases.map(({ connection, choice }) => ({ label: describeCandidate(connection), value: choice }));
}

/** The models to choose from, the likeliest first. */
export async function modelCandidates({ root }: Place): Promise<Candidate<ModelSettings>[]> {
  return (await modelsOf(root)).map((model) => ({ label: describeModel(root, model), value: model }));
}

/** Parts a URL that the user typed into what may be written to lockstep.json and the password, which may not. */
export function typedDatabase(place: Place, text: string): { choice: DatabaseChoice; password?: string } {
  const connection = connectionFromText(text, "The URL", surroundingsOf(place.root, settingsOf(place)));
  const options = { ...connection.options, ...(connection.schema && { schema: connection.schema }) };
  return { choice: { url: urlOf({ ...connection, options, password: undefined }) }, password: connection.password };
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

function settingsOf({ root, name }: Place): ProjectSettings {
  const all = readProjectSettings(root);
  const settings = all.length === 1 ? all[0] : all.find((project) => project.name === name);
  if (settings) return settings;
  throw new UserError("settings", `lockstep.json has no project named ${name}.`, { cure: 'Add it to "projects".' });
}

function modelSetting(root: string, { path, kind, command, inputs, migrations }: ModelSettings): object | string {
  const relative = (file: string): string => portablePath(root, resolve(root, file));
  if (path && !kind && !migrations && !inputs) return relative(path);
  return {
    path: path && relative(path),
    kind,
    command,
    inputs,
    migrations: migrations && { ...migrations, path: relative(migrations.path) },
  };
}
