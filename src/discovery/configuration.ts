import { existsSync } from "node:fs";
import { isFolder } from "../model/files";
import { Folder } from "../model/migrations/folder";
import type { ModelSettings } from "../protocol/project";
import { CONFIGURABLES, MIGRATION_TOOLS, SCHEMA_SOURCES, toolNamed } from "../tools";
import { ProjectFiles, type Configurable, type Configuration } from "../tools/configuration";
import type { NamedDatabase } from "../workspace/connection";
import { MAIN_VARIABLE } from "../workspace/named-databases";
import type { Variables } from "../workspace/variables";

export interface ProjectConfiguration extends Configuration {
  /** The files that say so, or would if they existed. */
  readonly files: readonly string[];
}

/** What the model's tool and its migrations' tool are told by the project. The first outranks the second. */
export async function configurationOf(
  { kind, path, migrations }: ModelSettings,
  root: string,
  variables: Variables,
): Promise<ProjectConfiguration> {
  const project = new ProjectFiles(root, variables);
  const read = async (at: string | undefined, name: string | undefined): Promise<Configuration | undefined> =>
    at !== undefined && existsSync(at) ? (await toolAt(at, name))?.configure?.(at, project) : undefined;
  const [own, theirs] = [await read(path, kind), await read(migrations?.path, migrations?.tool)];
  const databases = [own?.databases, theirs?.databases].find((some) => some?.length) ?? (await ofApplication(project));
  return { ...theirs, ...own, databases, files: [...project.asked, ...(own?.probe?.inputs ?? [])] };
}

/** DATABASE_URL outranks these, as it does for the frameworks themselves. */
async function ofApplication(project: ProjectFiles): Promise<NamedDatabase[]> {
  if (project.variables.raw(MAIN_VARIABLE)) return [];
  return (await Promise.all(CONFIGURABLES.map((tool) => tool.databasesOf?.(project) ?? []))).flat();
}

async function toolAt(path: string, name: string | undefined): Promise<Configurable | undefined> {
  for (const source of SCHEMA_SOURCES)
    if (name === undefined ? await source.recognises(path) : name === source.kind) return source;
  if (name !== undefined) return toolNamed(name);
  const folder = isFolder(path) ? new Folder(path) : undefined;
  return folder && MIGRATION_TOOLS.find((tool) => tool.recognises(folder));
}
