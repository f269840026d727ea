// A schema is cached in chunks, each known by the hash of its JSON. A model and a database have most chunks in common.
// Those are read once and their objects shared, so that loading and comparing the second costs next to nothing.
import type { Schema, SchemaObject } from "../schema/schema";
import { concealedJson, revealedWhole } from "../secrets";
import { checksum, digest, readCache, withCachedFile, writeCache, writeCachedFile } from "./cache";

interface Chunk {
  readonly hash: string;
  readonly bytes: Buffer;
  readonly objects: readonly SchemaObject[];
}

interface Contents extends Omit<Schema, "objects"> {
  readonly chunks: readonly (readonly [hash: string, length: number])[];
  /** For each object, its place in the chunks. Those are sorted, as no two databases list their objects alike. */
  readonly places: readonly number[];
}

/** One name in this many starts a chunk. */
const SPACING = 64;

/** The chunks of the last two schemas that were read or written. */
let recent: (readonly Chunk[])[] = [];

export function writeCachedSchema(key: string, { objects, ...rest }: Schema): void {
  const known = new Map(recent.flat().map((chunk) => [chunk.objects[0], chunk]));
  const sorted = objects.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const placeOf = new Map(sorted.map((object, place) => [object, place]));
  const chunks = cut(sorted).map((own): Chunk => {
    const earlier = known.get(own[0]);
    if (earlier?.objects.length === own.length && own.every((object, at) => object === earlier.objects[at]))
      return earlier;
    const bytes = Buffer.from(concealedJson(own));
    return { hash: checksum(bytes), bytes, objects: own };
  });
  const contents: Contents = {
    ...rest,
    chunks: chunks.map(({ hash, bytes }) => [hash, bytes.length]),
    places: objects.map((object) => placeOf.get(object) ?? 0),
  };
  writeCachedFile(
    digest(key, contents.chunks),
    chunks.map(({ bytes }) => bytes),
  );
  writeCache(key, contents);
  recent = [chunks, ...recent.slice(0, 1)];
}

export function readCachedSchema(key: string): Schema | undefined {
  const contents = readCache<Contents>(key);
  if (!contents) return undefined;
  const known = new Map(recent.flat().map((chunk) => [chunk.hash, chunk]));
  const chunks = withCachedFile(digest(key, contents.chunks), (read) => {
    let end = 0;
    return contents.chunks.flatMap(([hash, length]): Chunk | [] => {
      end += length;
      const earlier = known.get(hash);
      if (earlier) return earlier;
      const bytes = read(end - length, length);
      const json = checksum(bytes) === hash ? revealedWhole(bytes.toString()) : undefined;
      return json === undefined ? [] : { hash, bytes, objects: JSON.parse(json) };
    });
  });
  if (chunks?.length !== contents.chunks.length) return undefined;
  recent = [chunks, ...recent.slice(0, 1)];
  const sorted = chunks.flatMap(({ objects }) => objects);
  const objects = contents.places.map((place) => sorted[place]).filter((object) => object !== undefined);
  return { version: contents.version, notCompared: contents.notCompared, objects };
}

/** Where a chunk starts depends on names alone, so an object that comes or goes changes no other chunk. */
function cut(objects: readonly SchemaObject[]): SchemaObject[][] {
  const chunks: SchemaObject[][] = [];
  let previous: SchemaObject | undefined;
  for (const object of objects) {
    if (object.kind !== previous?.kind || hashOf(object.name) % SPACING === 0) chunks.push([]);
    chunks.at(-1)?.push(object);
    previous = object;
  }
  return chunks;
}

function hashOf(name: string): number {
  let hash = 0;
  for (let at = 0; at < name.length; at++) hash = (hash * 31 + name.charCodeAt(at)) % 65521;
  return hash;
}
