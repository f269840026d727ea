import { existsSync } from "node:fs";
import { isFolder } from "../model/files";
import { Folder } from "../model/migrations/folder";
import type { ModelSettings } from "../protocol/project";
import { CONFIGURABLES, MIGRATION_TOOLS, SCHEMA_SOURCES, toolNamed } from "../tools";
import { ProjectFiles, type Configurable, type Configuration } from "../tools/configuration";
import type { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import { parseConnectionString } from "../workspace/connection-string";
import { MAIN_VARIABLE } from "../workspace/named-databases";
import type { Variables } from "../workspace/variables";
import { configureCommand } from "./command-settings";

export interface ProjectConfiguration extends Configuration {
  readonly variables: Variables;
  /** The files that say so, or would if they existed. */
  readonly files: readonly string[];
}

/** What the model's tool and its migrations' tool are told by the project. The first outranks the second. */
export async function configurationOf(
  { kind, path, command, migrations }: ModelSettings,
  root: string,
  variables: Variables,
): Promise<ProjectConfiguration> {
  const project = new ProjectFiles(root, variables);
  const isCommand = command !== undefined && (kind ?? "command") === "command";
  const own = isCommand ? await configureCommand(command, project) : await configure(path, kind, project);
  const theirs = await configure(migrations?.path, migrations?.tool, project);
  const namesDatabase = (each: Configuration): boolean => (each.databases ? each.databases.length > 0 : !!each.probe);
  const naming = [own, theirs].find(namesDatabase) ?? (await ofSchemaBeside(migrations?.path ?? path, project));
  const { databases, probe } = namesDatabase(naming) ? naming : { ...own, databases: await ofApplication(project) };
  return {
    ...theirs,
    ...own,
    databases,
    probe,
    refusal: own.refusal ?? theirs.refusal,
    variables: naming.variables ?? own.variables ?? theirs.variables ?? variables,
    files: [...project.asked, ...(probe?.inputs ?? [])],
  };
}

async function configure(
  path: string | undefined,
  tool: string | undefined,
  project: ProjectFiles,
): Promise<Configuration> {
  const configurable = path !== undefined && existsSync(path) ? await toolAt(path, tool) : undefined;
  return (path && (await configurable?.configure?.(path, project))) || {};
}

/** An ORM's migrations may be the model without its schema. Their database is still in the schema's settings. */
async function ofSchemaBeside(folder: string | undefined, project: ProjectFiles): Promise<Configuration> {
  if (folder === undefined || !isFolder(folder)) return {};
  for (const source of CONFIGURABLES) {
    const schema = await source.schemaOf?.(folder, project);
    if (schema) return (await source.configure?.(schema, project)) ?? {};
  }
  return {};
}

/** DATABASE_URL outranks these, unless it is only a server's URL. */
async function ofApplication(project: ProjectFiles): Promise<(NamedDatabase | Unknown)[]> {
  const main = project.variables.raw(MAIN_VARIABLE);
  const parameters = parseConnectionString(main ?? "");
  if (main && (!parameters || parameters.dbname)) return [];
  return (await Promise.all(CONFIGURABLES.map((tool) => tool.databasesOf?.(project) ?? []))).flat();
}

async function toolAt(path: string, name: string | undefined): Promise<Configurable | undefined> {
  for (const source of SCHEMA_SOURCES)
    if (name === undefined ? await source.recognises(path) : name === source.kind) return source;
  if (name !== undefined) return toolNamed(name);
  const folder = isFolder(path) ? new Folder(path) : undefined;
  return folder && MIGRATION_TOOLS.find((tool) => tool.recognises(folder));
}
