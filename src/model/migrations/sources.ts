import { ident } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { isFolder, modelPath, shownPath } from "../files";
import type { ModelSource, Recipe } from "../source";
import { discoverFolders } from "./discover";
import { Folder } from "./folder";
import { patternsOf, tableOf } from "./history-tables";
import type { MigrationFile, SqlTool } from "./tool";
import { isOrdered, SQL_TOOLS } from "./tools";

export const migrationSources: readonly ModelSource[] = SQL_TOOLS.map((tool) => ({
  kind: tool.name,
  recognises: async (path) => isFolder(path) && tool.recognises(new Folder(path)),
  discover: async (root, files) => discoverFolders(tool, root, files).map((path) => ({ kind: tool.name, path })),
  recipe: async (project) => recipeOf(tool, new Folder(modelPath(project)), project),
}));

/** Below this many migrations, running them all is as quick as any short cut. */
const LONG_HISTORY = 50;
const MOST_ADDED = 20;

/** What the folder's migrations build, or `only` some of them. */
export function recipeOf(tool: SqlTool, folder: Folder, project: Project, only?: readonly MigrationFile[]): Recipe {
  const source = { tool, folder, project, only };
  const migrations = only ?? tool.list(folder);
  const programs = tool.programs?.(folder) ?? [];
  const table = tool.history && tableOf(tool.history, project);
  const ownSchema = tool.history?.schema;
  const recipeOfFirst = (count: number): Recipe => {
    const first = migrations.slice(0, count);
    const paths = first.flatMap((migration) => [migration.path, ...(tool.settingsFiles?.(migration, folder) ?? [])]);
    return {
      label: `${shownPath(project.root, folder.path)} (${tool.label} migrations)`,
      inputs: paths.map((path) => folder.absolute(path)),
      key: [tool.name, table, first, programs],
      ignore: table && [...patternsOf(table.name), ...(ownSchema ? [`schema:${ident(ownSchema)}`] : [])],
      inexpressible: tool.platform?.others,
      load: async (loader) => (await import("./load")).loadFolder(loader, source),
    };
  };
  return {
    ...recipeOfFirst(migrations.length),
    async derive(request, cached) {
      if (request.afterLoad?.length || !isOrdered(tool, folder)) return undefined;
      const least = Math.max(LONG_HISTORY, migrations.length - MOST_ADDED);
      for (let count = migrations.length - 1; count >= least; count--) {
        const base = cached(recipeOfFirst(count));
        if (base) return (await import("./extend")).extend(request, source, base);
      }
      return undefined;
    },
  };
}
