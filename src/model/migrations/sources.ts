import { ident } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { isFolder, modelPath, shownPath } from "../files";
import type { ModelSource, Recipe } from "../source";
import { discoverFolders } from "./discover";
import { Folder } from "./folder";
import { patternsOf, tableOf } from "./history-tables";
import type { SqlTool } from "./tool";
import { SQL_TOOLS } from "./tools";

export const migrationSources: readonly ModelSource[] = SQL_TOOLS.map((tool) => ({
  kind: tool.name,
  recognises: async (path) => isFolder(path) && tool.recognises(new Folder(path)),
  discover: async (root, files) => discoverFolders(tool, root, files).map((path) => ({ kind: tool.name, path })),
  recipe: async (project) => recipeOf(tool, new Folder(modelPath(project)), project),
}));

export function recipeOf(tool: SqlTool, folder: Folder, project: Project): Recipe {
  const migrations = tool.list(folder);
  const files = [...migrations, ...(tool.programs?.(folder) ?? [])].map(({ path }) => path);
  const table = tool.history && tableOf(tool.history, project);
  return {
    label: `${shownPath(project.root, folder.path)} (${tool.label} migrations)`,
    inputs: [...files, ...(tool.otherInputs?.(folder) ?? [])].map((file) => folder.absolute(file)),
    key: [tool.name, table],
    ignore: table && [
      ...patternsOf(table.name),
      ...(tool.history?.schema ? [`schema:${ident(tool.history.schema)}`] : []),
    ],
    inexpressible: tool.platform?.others,
    async load(loader) {
      const { loadFolder } = await import("./load");
      await loadFolder(loader, { tool, folder, project });
    },
  };
}
