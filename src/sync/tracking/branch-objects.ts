// What the model creates in a local branch, in the stash or in the reflog. Its files are parsed, and no code is run.
import { CommitReader } from "../../git/commit-reader";
import type { Revision } from "../../git/refs";
import type { Repository } from "../../git/repository";
import { digest, readCache, writeCache } from "../../model/cache";
import { CommittedFolder } from "../../model/migrations/committed-folder";
import { EffectParser } from "../../model/sql/made-objects";
import type { ObjectKey } from "../../model/sql/object-keys";
import { isInside } from "../../paths";
import type { Context } from "../../project/database";
import { partsOfModel, type ModelPart } from "./model-parts";

/** What only an older version creates stays in the database. Prisma's engine takes far longer than the parser. */
const MOST_VERSIONS: Readonly<Record<ModelPart["kind"], number>> = { sql: 200, migrations: 200, prisma: 30 };

export interface BranchObjects {
  readonly keys: ReadonlySet<ObjectKey>;
  /** False if git could not give a file, which it may yet fetch. */
  readonly isFinal: boolean;
}

/** The keys of all versions once, and for each version the places of its own among them. */
interface Cached {
  readonly keys: readonly ObjectKey[];
  readonly versions: Readonly<Record<string, readonly number[]>>;
}

export async function objectsOfBranches(
  { project, session, run }: Context,
  repository: Repository,
  revisions: readonly Revision[],
  home: string,
): Promise<BranchObjects> {
  const parser = await EffectParser.load(home);
  const all = new Set<ObjectKey>();
  let isFinal = true;
  const { parts } = await partsOfModel(project, session.version);
  for (const part of parts.filter(({ path }) => isInside(repository.top, path))) {
    const cacheKey = digest("objects of versions", part.path, part.kind, project.model, project.configured, home);
    const cached = readCache<Cached>(cacheKey);
    const reader = new CommitReader(repository, part.path);
    const found = new Map<string, readonly ObjectKey[]>();
    const trees = (await reader.treesAt(revisions)).filter((tree) => tree.parts.length > 0);
    for (const tree of trees.slice(0, MOST_VERSIONS[part.kind])) {
      run.signal?.throwIfAborted();
      const known = cached?.versions[tree.id]?.flatMap((place) => cached.keys[place] ?? []);
      if (known) {
        found.set(tree.id, known);
        continue;
      }
      const { folder, lacking } = await CommittedFolder.read(reader, tree, part.isNeeded);
      if (lacking.length > 0) isFinal = false;
      else
        found.set(
          tree.id,
          (await part.read(folder, parser)).flatMap(({ keys }) => [...keys]),
        );
    }
    const now = toCache(found);
    writeCache(cacheKey, now);
    for (const key of now.keys) all.add(key);
  }
  return { keys: all, isFinal };
}

function toCache(found: ReadonlyMap<string, readonly ObjectKey[]>): Cached {
  const places = new Map<ObjectKey, number>();
  const placeOf = (key: ObjectKey): number => {
    const place = places.get(key) ?? places.size;
    places.set(key, place);
    return place;
  };
  const versions = Object.fromEntries([...found].map(([id, keys]) => [id, keys.map(placeOf)]));
  return { keys: [...places.keys()], versions };
}
