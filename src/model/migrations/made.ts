// What each migration has made, as the catalog of a scratch database told it. It is cached with the model, and also by the
// migration's digest, for when its branch is no longer checked out.
import type { ObjectId } from "../../schema/kind";
import type { SchemaObject } from "../../schema/schema";
import { digest, readCache, writeCache } from "../cache";
import type { FolderFacts, MadeIds } from "./facts";

const MOST_REMEMBERED = 200;

/** `makerOf` gives the place of the migration that made an object, or -1. Undefined: it has no row of its own in the catalog. */
export function withMadeIds(
  facts: FolderFacts,
  objects: readonly SchemaObject[],
  makerOf: (id: ObjectId) => number | undefined,
): FolderFacts {
  const lists = facts.migrations.map((): ObjectId[] => []);
  for (const { id, dependsOn } of objects) {
    // OWNED BY and the like come no sooner than the objects that they tie.
    const maker = makerOf(id) ?? Math.max(-1, ...dependsOn.map((other) => makerOf(other) ?? -1));
    lists[maker]?.push(id);
  }
  const lastToChange = facts.migrations.findLastIndex(({ isAdditive }) => !isAdditive);
  const migrations = facts.migrations.map((migration, at) => ({
    ...migration,
    made: { ids: lists[at] ?? [], isAll: at > lastToChange },
  }));
  return { ...facts, migrations };
}

/** The place of the migration that made each object. Undefined where the catalog did not tell. */
export function makersIn({ migrations }: FolderFacts): Map<ObjectId, number> | undefined {
  if (!migrations.every(({ made }) => made)) return undefined;
  return new Map(migrations.flatMap(({ made }, at) => made?.ids.map((id) => [id, at] as const) ?? []));
}

type Remembered = readonly (readonly [digest: string, made: MadeIds])[];

const keyOf = (root: string): string => digest("made by migrations", root);

export function rememberMadeIds(root: string, { migrations }: FolderFacts): void {
  const earlier = recallMadeIds(root);
  const digests = migrations.map((migration) => migration.digest);
  // Of two migrations with one text, the second may well make nothing.
  const isUnique = (own: string): boolean => digests.indexOf(own) === digests.lastIndexOf(own);
  const newest = migrations.slice(-MOST_REMEMBERED).reverse();
  const fresh = newest.flatMap(({ digest, made }): Remembered => (made && isUnique(digest) ? [[digest, made]] : []));
  const renewed = new Set(newest.map((migration) => migration.digest));
  const others = [...earlier].filter(([own]) => !renewed.has(own));
  writeCache(keyOf(root), [...fresh, ...others.slice(0, MOST_REMEMBERED)]);
}

/** By the digests of the migrations. */
export function recallMadeIds(root: string): Map<string, MadeIds> {
  return new Map(readCache<Remembered>(keyOf(root)));
}
