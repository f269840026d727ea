import { ident } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { shownPath } from "../files";
import type { Recipe } from "../source";
import type { Folder } from "./folder";
import { namedTable, patternsOf, tableOf } from "./history-tables";
import { isOrdered, type MigrationFile, type SqlTool } from "./tool";

/** Below this many migrations, running them all is as quick as any short cut. */
const LONG_HISTORY = 50;
const MOST_ADDED = 20;

/** What the folder's migrations build, or `only` some of them. */
export function recipeOf(tool: SqlTool, folder: Folder, project: Project, only?: readonly MigrationFile[]): Recipe {
  const source = { tool, folder, project, only };
  const migrations = only ?? tool.list(folder);
  const programs = tool.programs?.(folder) ?? [];
  const table = tool.history && tableOf(tool.history, namedTable(project));
  const callbacks = Object.values(tool.callbacks?.(folder) ?? {}).flat();
  const ownSchema = tool.history?.schema;
  const recipeOfFirst = (count: number): Recipe => {
    const first = migrations.slice(0, count);
    const paths = first.flatMap((migration) => [migration.path, ...(tool.settingsFiles?.(migration, folder) ?? [])]);
    return {
      label: `${shownPath(project.root, folder.path)} (${tool.label} migrations)`,
      inputs: [...paths, ...callbacks].map((path) => folder.absolute(path)),
      key: [
        tool.name,
        table,
        first,
        programs,
        tool.spared?.(folder),
        tool.placeholders?.(project),
        project.configured?.checksummed,
      ],
      ignore: table && [...patternsOf(table.name), ...(ownSchema ? [`schema:${ident(ownSchema)}`] : [])],
      inexpressible: tool.platform?.others,
      unread: [...programs.map(({ path }) => path), ...(tool.unread?.(folder) ?? [])],
      needs: tool.platform && { schemas: tool.platform.schemas, extensions: tool.platform.installed, objects: [] },
      load: async (loader) => (await import("./load")).loadFolder(loader, source),
    };
  };
  return {
    ...recipeOfFirst(migrations.length),
    async derive(request, cached) {
      if (request.afterLoad?.length || callbacks.length > 0 || !isOrdered(tool, folder)) return undefined;
      const least = Math.max(LONG_HISTORY, migrations.length - MOST_ADDED);
      for (let count = migrations.length - 1; count >= least; count--) {
        const base = cached(recipeOfFirst(count));
        if (base) return (await import("./extend")).extend(request, source, base);
      }
      return undefined;
    },
  };
}
