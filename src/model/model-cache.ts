import { revealedJson } from "../secrets";
import { digest, readCacheBytes, writeCache } from "./cache";
import { readKeyed, writeKeyed } from "./inputs/keyed";
import type { BuiltModel } from "./model";
import { readCachedSchema, writeCachedSchema } from "./schema-cache";

/** The model under `key`, if what its load read is still the same. */
export function cachedModel(key: string): { model: BuiltModel; dependencies: readonly string[] } | undefined {
  const stored = readKeyed<Omit<BuiltModel, "locations" | "schema">>(key);
  const bytes = stored && readCacheBytes(digest(stored.entry, "locations"));
  const schema = bytes && readCachedSchema(digest(stored.entry, "schema"));
  if (!schema) return undefined;
  let locations: BuiltModel["locations"] | undefined;
  const model = {
    ...stored.value,
    schema,
    // Only the editor asks for these, and a large model has tens of thousands.
    get locations(): BuiltModel["locations"] {
      return (locations ??= JSON.parse(revealedJson(bytes.toString())));
    },
  };
  return { model, dependencies: stored.inputs };
}

export function cacheModel(
  key: string,
  dependencies: readonly string[],
  { locations, schema, ...model }: BuiltModel,
): void {
  const entry = writeKeyed(key, dependencies, model);
  if (entry === undefined) return;
  writeCache(digest(entry, "locations"), locations);
  writeCachedSchema(digest(entry, "schema"), schema);
}
