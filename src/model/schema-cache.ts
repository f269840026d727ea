// A schema in the cache is a line of JSON for each run of like objects, such as a table's columns. A model and a
// database have most lines in common, and those are parsed once and shared, so that comparing them costs next to nothing.
import { isAscii } from "node:buffer";
import type { Schema, SchemaObject } from "../schema/schema";
import { readCacheBytes, writeCacheText } from "./cache";

/** The lines of the last two schemas that were read. */
let recent: ReadonlyMap<string, readonly SchemaObject[]>[] = [];

export function writeCachedSchema(key: string, { objects, ...rest }: Schema): void {
  const runs: SchemaObject[][] = [];
  for (const object of objects) {
    const run = runs.at(-1);
    if (object.parent && run?.[0]?.parent === object.parent && run[0].kind === object.kind) run.push(object);
    else runs.push([object]);
  }
  writeCacheText(key, [rest, ...runs].map((line) => JSON.stringify(line)).join("\n"));
}

export function readCachedSchema(key: string): Schema | undefined {
  const bytes = readCacheBytes(key);
  if (!bytes) return undefined;
  const [header = "", ...lines] = bytes.toString(isAscii(bytes) ? "latin1" : "utf8").split("\n");
  const runs = new Map<string, readonly SchemaObject[]>();
  const objects: SchemaObject[] = [];
  for (const line of lines) {
    const run: readonly SchemaObject[] = recent[0]?.get(line) ?? recent[1]?.get(line) ?? JSON.parse(line);
    runs.set(line, run);
    for (const object of run) objects.push(object);
  }
  recent = [runs, ...recent.slice(0, 1)];
  return { ...JSON.parse(header), objects };
}
