import { ident } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { checksum } from "../cache";
import { shownPath } from "../files";
import { digestOfInputs } from "../inputs/input";
import type { Recipe, Steps } from "../model";
import type { Folder, MigrationFile } from "./folder";
import { namedTable, patternsOf, tableOf } from "./history-tables";
import { shorten } from "./shorten";
import { isOrdered, type SqlTool } from "./tool";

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
  const filesOf = (migration: MigrationFile): string[] => [
    migration.path,
    ...(tool.settingsFiles?.(migration, folder) ?? []),
  ];
  const settings = [
    tool.name,
    table,
    programs,
    tool.spared?.(folder),
    tool.settingsOf?.(project),
    project.configured?.checksummed,
  ];
  const steps: Steps = {
    settings,
    digests: () =>
      migrations.map((each) =>
        checksum(JSON.stringify(each), digestOfInputs(filesOf(each).map((path) => folder.absolute(path)))),
      ),
    isNear: (shared) =>
      shared === migrations.length || shared >= Math.max(LONG_HISTORY, migrations.length - MOST_ADDED),
    async derive(request, other, shared) {
      const base = other.migrations?.migrations.length === shared ? other : shorten(other, shared, tool);
      if (!base || shared === migrations.length) return base;
      return (await import("./extend")).extend(request, source, base);
    },
  };
  return {
    label: `${shownPath(project.root, folder.path)} (${tool.label} migrations)`,
    inputs: [...migrations.flatMap(filesOf), ...callbacks].map((path) => folder.absolute(path)),
    key: [settings, migrations],
    steps: callbacks.length === 0 && isOrdered(tool, folder) ? steps : undefined,
    ignore: table && [...patternsOf(table.name), ...(ownSchema ? [`schema:${ident(ownSchema)}`] : [])],
    inexpressible: tool.platform?.others,
    unread: [...programs.map(({ path }) => path), ...(tool.unread?.(folder) ?? [])],
    needs: tool.platform && { schemas: tool.platform.schemas, extensions: tool.platform.installed, objects: [] },
    load: async (loader) => (await import("./load")).loadFolder(loader, source),
  };
}
