// The folder of migrations beside a dump, where Lockstep cannot run them.
import { dirname, join } from "node:path";
import { isFolder } from "../../model/files";
import { Folder } from "../../model/migrations/folder";
import { keyOf } from "../../model/migrations/history-tables";
import type { HistoryEntry, Tool } from "../../model/migrations/tool";
import type { Row } from "../../model/migrations/row";
import { compareVersions } from "../../model/migrations/versions";
import type { BuiltModel } from "../../model/model";
import type { MigrationSettings, Project } from "../../protocol/project";

export interface Unrunnable {
  /** The tool's name, for people. */
  readonly tool: string;
  /** The tool itself fills an empty database from the dump, and runs no migration there. */
  readonly startsFromDump: boolean;
  /** Each takes the key of a migration's history row. */
  fileOf(key: string): string | undefined;
  isInModel(key: string): boolean;
}

export interface Listing {
  readonly entries: readonly HistoryEntry[];
  /** Whether the model has the row, also where its file is gone. */
  spares(row: Row): boolean;
  readonly unrunnable: Unrunnable;
}

const USUAL_FOLDERS = [
  { tool: "ecto", name: "migrations", file: /^\d+_[^/]*\.exs$/ },
  { tool: "rails", name: "migrate", file: /^\d+_[^/]*\.rb$/ },
];

/** The folder in which Ecto or Rails keeps the migrations of a dump, also where the settings name only the dump. */
export function usualFolderOf({ model: { path } }: Project): MigrationSettings | undefined {
  if (!path?.endsWith(".sql")) return undefined;
  for (const { tool, name, file } of USUAL_FOLDERS) {
    const folder = join(dirname(path), name);
    if (isFolder(folder) && new Folder(folder).files.some((each) => file.test(each))) return { tool, path: folder };
  }
  return undefined;
}

/** The migrations of the folder, and those that the dump has from elsewhere. */
export async function listingOf(tool: Tool, folder: Folder, project: Project, model: BuiltModel): Promise<Listing> {
  const key = (row: Row): string => (tool.history ? keyOf(tool.history, row) : "");
  const files = tool
    .list(folder)
    .map((file) => ({ file, entry: { name: file.name, ...tool.entry(file, folder, project) } }));
  const paths = new Map(files.map(({ file, entry }) => [key(entry.row), folder.absolute(file.path)]));
  const dumped = model.histories.flatMap(({ entries }) => entries);
  const dumpedKeys = new Set(dumped.map(({ row }) => key(row)).filter(Boolean));
  // Teams delete their old migrations once the dump has them. No tool can run those.
  const isDeleted = (version: string): boolean => files.every(({ file }) => compareVersions(file.version, version) > 0);
  const elsewhere = model.histories
    .flatMap((history) => (history.tool === tool.name ? history.entries : []))
    .filter(({ row }) => !paths.has(key(row)) && !isDeleted(key(row)));
  const spared = new Set([...dumpedKeys, ...((await tool.othersIn?.(project.root)) ?? []).map(key)]);
  return {
    entries: [...files.map(({ entry }) => entry), ...elsewhere],
    spares: (row) => spared.has(key(row)),
    unrunnable: {
      tool: tool.label,
      startsFromDump: tool.name === "rails",
      fileOf: (own) => paths.get(own),
      // Only a dump with a row for each migration says which ones it has.
      isInModel: (own) => dumpedKeys.size === 0 || tool.history?.onlyNewest === true || dumpedKeys.has(own),
    },
  };
}
