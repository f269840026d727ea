import { UserError } from "../errors";
import { buildRecipe } from "../model/build";
import { isFolder, modelPath } from "../model/files";
import { Folder } from "../model/migrations/folder";
import { liveFolderOf } from "../model/migrations/live-history";
import { recipeOf } from "../model/migrations/recipe";
import type { BuildRequest, BuiltModel } from "../model/model";
import type { ModelSource } from "../model/source";
import { command } from "../model/sources/command";
import { sql } from "../model/sources/sql";
import type { Project } from "../protocol/project";
import { SCHEMA_SOURCES, SQL_TOOLS } from "../tools";
import type { Configurable } from "../tools/configuration";
import { isPlainCall } from "../tools/model-call";
import { recipeOfProgram } from "../tools/programs";
import { discoverFolders } from "./folders";

const folderSources = SQL_TOOLS.map((tool): ModelSource & Configurable => ({
  kind: tool.name,
  recognises: async (path) => isFolder(path) && tool.recognises(new Folder(path)),
  discover: async (root, files) => discoverFolders(tool, root, files).map((path) => ({ kind: tool.name, path })),
  folders: tool.folders,
  recipe: async (project) => recipeOf(tool, Folder.of(modelPath(project), project), project),
}));

/** A command that is just a known framework's migrate is run as that framework's own would be. */
const anyCommand: ModelSource = {
  ...command,
  async recipe(project) {
    const [plain, line = ""] = [await command.recipe(project), project.model.command];
    const source = SCHEMA_SOURCES.find(({ migrates }) => migrates?.test(line));
    if (!source?.programOf || !isPlainCall(line)) return plain;
    const inputs = [...new Set([...plain.inputs, ...((await source.inputsOf?.(project)) ?? [])])];
    return recipeOfProgram(source.programOf(line, project), project, { ...plain, inputs });
  },
};

/** The first that recognises a path reads it, so the most particular come first. */
export const SOURCES: readonly (ModelSource & Configurable)[] = [...SCHEMA_SOURCES, ...folderSources, sql, anyCommand];

/** The project's model as PostgreSQL reads it. */
export async function buildModel(request: BuildRequest): Promise<BuiltModel> {
  const { project } = request;
  const source = await sourceOf(project);
  const tool = SQL_TOOLS.find(({ name }) => name === source.kind);
  if (!tool?.listsByHistory) return buildRecipe(request, await source.recipe(project));
  const folder = await liveFolderOf(request, tool, Folder.of(modelPath(project), project));
  return buildRecipe(request, recipeOf(tool, folder, project));
}

export async function sourceOf(project: Project): Promise<ModelSource> {
  const refusal = project.configured?.refusal;
  if (refusal) throw new UserError(refusal.code, refusal.message, refusal);
  const kind = project.model.kind ?? (project.model.command === undefined ? undefined : "command");
  for (const source of SOURCES) {
    if (kind === undefined ? await source.recognises(modelPath(project)) : source.kind === kind) return source;
  }
  const kinds = SOURCES.map((source) => source.kind).join(", ");
  if (kind !== undefined) {
    throw new UserError("settings", `"${kind}" is no kind of model.`, { cure: `Use one of ${kinds}.` });
  }
  throw new UserError("no-model", `Lockstep cannot tell what kind of model ${modelPath(project)} is.`, {
    cure: `Set "kind" in the model's settings to one of ${kinds}, or give a "command" that prints the schema.`,
  });
}
