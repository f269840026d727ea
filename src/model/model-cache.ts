import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { isAbsolute } from "node:path";
import { codeOf } from "../errors";
import type { Project } from "../protocol/project";
import { digest, readCache, readCacheBytes, writeCache } from "./cache";
import { MAX_MODEL_BYTES } from "./limits";
import type { BuiltModel } from "./model";
import { readCachedSchema, writeCachedSchema } from "./schema-cache";

const MAX_WATCHED = 2000;
/** Branches that share a model's main files may each include or import other ones. */
const MAX_DEPENDENCY_LISTS = 16;

/** Stands for the content of files, the names in folders and, as `$NAME`, environment variables. Absence counts too. */
export function digestOfInputs(paths: readonly string[]): string {
  const hash = createHash("sha256");
  for (const path of paths) {
    const content = contentOf(path);
    hash.update(`${path}\0${content.length}\0`).update(content);
  }
  return hash.digest("hex");
}

function contentOf(path: string): Buffer | string {
  if (path.startsWith("$")) return process.env[path.slice(1)] ?? "\0";
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) return readdirSync(path).sort().join("\0");
    return stats.isFile() && stats.size <= MAX_MODEL_BYTES ? readFileSync(path) : `\0${stats.size} ${stats.mtimeMs}`;
  } catch (error) {
    // The load reports a file that cannot be read, with its cure.
    if (codeOf(error)) return `\0${codeOf(error)}`;
    throw error;
  }
}

/**
 * Includes and imports are known only after a load. So `key`, which covers what is known before, leads to the lists of
 * files that earlier loads read, and the present content of such a list leads to the model.
 */
export function cachedModel(key: string): { model: BuiltModel; dependencies: readonly string[] } | undefined {
  for (const dependencies of readCache<string[][]>(key) ?? []) {
    const entry = digest(key, digestOfInputs(dependencies));
    const stored = readCache<Omit<BuiltModel, "locations" | "schema">>(entry);
    const bytes = stored && readCacheBytes(digest(entry, "locations"));
    const schema = bytes && readCachedSchema(digest(entry, "schema"));
    if (!schema) continue;
    let locations: BuiltModel["locations"] | undefined;
    const model = {
      ...stored,
      schema,
      // Only the editor asks for these, and a large model has tens of thousands.
      get locations(): BuiltModel["locations"] {
        return (locations ??= JSON.parse(bytes.toString()));
      },
    };
    return { model, dependencies };
  }
  return undefined;
}

export function cacheModel(
  key: string,
  dependencies: readonly string[],
  { locations, schema, ...model }: BuiltModel,
): void {
  const entry = digest(key, digestOfInputs(dependencies));
  writeCache(digest(entry, "locations"), locations);
  writeCachedSchema(digest(entry, "schema"), schema);
  writeCache(entry, model);
  const others = (readCache<string[][]>(key) ?? []).filter((list) => digest(list) !== digest(dependencies));
  writeCache(key, [dependencies, ...others].slice(0, MAX_DEPENDENCY_LISTS));
}

export function changedSince(time: number, inputs: readonly string[]): boolean {
  return inputs.some((path) => existsSync(path) && statSync(path).ctimeMs > time);
}

/** Keeps the includes and imports of a project's model for the watcher, which must not load it to find them. */
export function rememberDependencies(project: Project, dependencies: readonly string[]): void {
  const files = dependencies.filter((path) => isAbsolute(path) && !path.includes("node_modules"));
  if (files.length === 0) return;
  const known = new Set(rememberedDependencies(project));
  if (files.every((file) => known.has(file))) return;
  writeCache(watchKey(project), [...new Set([...files, ...known])].slice(0, MAX_WATCHED));
}

export function rememberedDependencies(project: Project): string[] {
  return readCache<string[]>(watchKey(project)) ?? [];
}

function watchKey({ root, model }: Project): string {
  return digest("watched", root, model);
}
