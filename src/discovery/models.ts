import { existsSync, readdirSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { codeOf, UserError } from "../errors";
import { isFolder, mentions } from "../model/files";
import { Folder } from "../model/migrations/folder";
import { rememberedDependencies } from "../model/inputs/watched";
import type { ModelSource } from "../model/source";
import { isInside, isLinkedWorktree } from "../paths";
import type { ModelSettings, Project } from "../protocol/project";
import { SQL_TOOLS } from "../tools";
import { ProjectFiles, type Configurable } from "../tools/configuration";
import { numbered } from "../tools/numbered";
import { Variables } from "../workspace/variables";
import { isForAnotherEngine } from "./dialects";
import { SOURCES } from "./sources";

/** Deep enough for src/main/resources/db/migration/postgresql in a module. */
const MAX_DEPTH = 7;
/** Keeps a search that was started in a home folder short. */
const MAX_FOLDERS = 2000;
const SKIPPED =
  /^(\..*|node_modules|vendor|venv|dist|build|out|target|obj|tmp|docs?|tests?|spec|__\w+__|fixtures|testdata|examples?|generated)$/;

const GENERATED = /^(?:\s*--.*\n){0,5}\s*--.*\bDO NOT EDIT\b/i;

/** The models that `root` holds, best first. A model and its own migrations are one. */
export async function discoverModels(root: string): Promise<ModelSettings[]> {
  const files = workspaceFiles(root);
  const project = new ProjectFiles(root, Variables.of(root));
  const found = await Promise.all(SOURCES.map((source) => modelsOfSource(source, project, files)));
  const folders = SOURCES.flatMap((source, index) => (source.pairsWith ? [] : (found[index] ?? [])));
  // sqlc keeps goose's migrations in a folder called schema.
  const isNoFolder = (model: ModelSettings): boolean => !folders.some(({ path }) => path === model.path);
  const paired = SOURCES.flatMap(({ pairsWith }, index) =>
    pairsWith
      ? (found[index] ?? []).filter(isNoFolder).map((model) =>
          withMigrations(
            model,
            folders.filter(({ kind = "" }) => pairsWith(kind)),
          ),
        )
      : [],
  );
  // Nobody edits such a dump, so it adds nothing to its migrations.
  const isByProduct = ({ kind, path = "", migrations }: ModelSettings): boolean =>
    kind === "sql" &&
    ((folders.some((folder) => folder.path === migrations?.path) && mentions(path, GENERATED)) ||
      SOURCES.some(({ hasDump }, at) => found[at]?.some((owner) => hasDump?.(owner.path ?? "", path))));
  const models = paired.filter((model) => !isByProduct(model));
  const taken = new Set(models.flatMap(({ migrations }) => migrations?.path ?? []));
  return [...withoutRivals(models), ...folders.filter(({ path = "" }) => !taken.has(path))];
}

/** Such a folder goes with no other migrations, so the workspace need not be searched. Numbered files may be a schema. */
export async function isFolderOfTool(path: string): Promise<boolean> {
  for (const source of isFolder(path) ? SOURCES : [])
    if (await source.recognises(path)) return !source.pairsWith && source.kind !== numbered.name;
  return false;
}

/** The tool's own settings outrank what the files suggest. If they cannot be read, that is reported for the chosen model. */
async function modelsOfSource(
  source: ModelSource & Configurable,
  project: ProjectFiles,
  files: readonly string[],
): Promise<ModelSettings[]> {
  const seen = (await source.discover(project.root, files)).filter(({ path }) => !path || !isForAnotherEngine(path));
  const hasSql = files.some((file) => file.endsWith(".sql"));
  const named: string[] = [];
  for (const path of (hasSql && (await ifReadable(source.folders?.(project)))) || [])
    if (isInside(project.root, path) && (await source.recognises(path)) && !isForAnotherEngine(path)) named.push(path);
  if (named.length > 0) return named.map((path) => ({ kind: source.kind, path }));
  return Promise.all(
    seen.map(async (model) => {
      const path = model.path && (await ifReadable(source.migrationsOf?.(model.path, project)));
      const folder = path && isFolder(path) ? new Folder(path) : undefined;
      const tool = folder && SQL_TOOLS.find((each) => source.pairsWith?.(each.name) && each.recognises(folder));
      return tool ? { ...model, migrations: { tool: tool.name, path: folder.path } } : model;
    }),
  );
}

async function ifReadable<T>(reading: Promise<T> | undefined): Promise<T | undefined> {
  try {
    return await reading;
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

/** An ORM's schema and a dump that go with the same migrations describe one database. The first speaks for both. */
function withoutRivals(models: readonly ModelSettings[]): ModelSettings[] {
  return models.filter(
    ({ migrations, kind }, index) =>
      !migrations ||
      !models.slice(0, index).some((other) => other.kind !== kind && other.migrations?.path === migrations.path),
  );
}

/** Pairs a model with the nearest of the migration folders, unless two are as near or it is far from all. */
function withMigrations(model: ModelSettings, folders: readonly ModelSettings[]): ModelSettings {
  const stepsUpTo = ({ path = "" }: ModelSettings): number =>
    relative(dirname(model.path ?? ""), path)
      .split(sep)
      .filter((step) => step === "..").length;
  const [nearest, next] = folders
    .filter((folder) => stepsUpTo(folder) <= 1)
    .sort((a, b) => stepsUpTo(a) - stepsUpTo(b));
  if (model.migrations || !nearest?.path || (next && stepsUpTo(next) === stepsUpTo(nearest))) return model;
  return { ...model, migrations: { tool: nearest.kind, path: nearest.path } };
}

function workspaceFiles(root: string): string[] {
  const files: string[] = [];
  const folders = [{ prefix: "", depth: 0 }];
  for (const { prefix, depth } of folders) {
    try {
      const entries = readdirSync(join(root, prefix), { withFileTypes: true });
      if (depth > 0 && entries.some(({ name }) => name === ".git") && isLinkedWorktree(join(root, prefix))) continue;
      for (const entry of entries) {
        if (!entry.isDirectory()) files.push(prefix + entry.name);
        else if (depth < MAX_DEPTH && folders.length < MAX_FOLDERS && !SKIPPED.test(entry.name)) {
          folders.push({ prefix: `${prefix}${entry.name}/`, depth: depth + 1 });
        }
      }
    } catch (error) {
      // A container's data folder is often closed to the user.
      if (!["EACCES", "EPERM", "ENOENT", "ENOTDIR"].includes(codeOf(error) ?? "")) throw error;
    }
  }
  return files;
}

/** The files and folders whose change may change the model. Includes and imports are among them once it has been built. */
export async function modelFiles(project: Project): Promise<string[]> {
  const { path, migrations, inputs = [] } = project.model;
  const globbed = inputs.filter((glob) => !glob.startsWith("!")).map((glob) => resolve(project.root, baseOf(glob)));
  const paths = [
    path,
    migrations?.path,
    ...globbed,
    ...(project.configured?.files.filter(existsSync) ?? []),
    ...rememberedDependencies(project),
  ];
  return [...new Set(paths.filter((each) => each !== undefined))];
}

/** The part of a glob before its first folder or file with a wildcard. */
function baseOf(glob: string): string {
  return glob.replace(/[^/]*[*?[{(].*$/, "");
}
