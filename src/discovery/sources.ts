import { UserError } from "../errors";
import { buildRecipe } from "../model/build";
import { isFolder, modelPath } from "../model/files";
import { Folder } from "../model/migrations/folder";
import { recipeOf } from "../model/migrations/recipe";
import type { BuildRequest, BuiltModel } from "../model/model";
import type { ModelSource } from "../model/source";
import { command } from "../model/sources/command";
import { sql } from "../model/sources/sql";
import type { Project } from "../protocol/project";
import { SCHEMA_SOURCES, SQL_TOOLS } from "../tools";
import type { Configurable } from "../tools/configuration";
import { recipeOfProgram } from "../tools/programs";
import { discoverFolders } from "./folders";

const folderSources = SQL_TOOLS.map((tool): ModelSource & Configurable => ({
  kind: tool.name,
  recognises: async (path) => isFolder(path) && tool.recognises(new Folder(path)),
  discover: async (root, files) => discoverFolders(tool, root, files).map((path) => ({ kind: tool.name, path })),
  folders: tool.folders,
  recipe: async (project) => recipeOf(tool, Folder.of(modelPath(project), project), project),
}));

/** A line that does more than migrate, such as seeding, must never run on the live database. */
const DOES_MORE = /[;&|`\n]|\$\(|\bdb:.*\bdb:|--seed/;
const ESCAPES_REDIRECTION = /\b(docker|podman|ssh)\b|\b(PYTHONPATH|RUBY(OPT|LIB)|NODE_OPTIONS)=/;

/** A command that is just a known framework's migrate is run as that framework's own would be. */
const anyCommand: ModelSource = {
  ...command,
  async recipe(project) {
    const [plain, line = ""] = [await command.recipe(project), project.model.command];
    if (DOES_MORE.test(line.replace(/^cd \S+ &&/, "")) || ESCAPES_REDIRECTION.test(line)) return plain;
    for (const source of SCHEMA_SOURCES) {
      const program = source.programOf?.(line, project);
      const inputs = program && [...new Set([...plain.inputs, ...((await source.inputsOf?.(project)) ?? [])])];
      if (program && inputs) return recipeOfProgram(program, project, { ...plain, inputs });
    }
    return plain;
  },
};

/** The first that recognises a path reads it, so the most particular come first. */
export const SOURCES: readonly (ModelSource & Configurable)[] = [...SCHEMA_SOURCES, ...folderSources, sql, anyCommand];

/** The project's model as PostgreSQL reads it. */
export async function buildModel(request: BuildRequest): Promise<BuiltModel> {
  const source = await sourceOf(request.project);
  return buildRecipe(request, await source.recipe(request.project));
}

export async function sourceOf(project: Project): Promise<ModelSource> {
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
