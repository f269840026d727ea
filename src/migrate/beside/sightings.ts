// Git cannot say how the model was when a migration that is not committed was written. So each look notes that for the
// migrations which it sees for the first time. Without the note, they count as written together with the model as it is.
import { digest, readCache, writeCache } from "../../model/cache";
import type { MigrationFacts } from "../../model/migrations/facts";
import type { Project } from "../../protocol/project";
import type { ObjectId } from "../../schema/kind";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";

const MOST_SIGHTINGS = 200;

interface Sighting {
  /** The digests of the migrations that were new. */
  readonly migrations: readonly string[];
  /** There was no look before it, so they may have been old. */
  readonly isFirstLook: boolean;
  /** The objects on which the model differed from what the migrations built, and those of them that it had. */
  readonly differing: readonly ObjectId[];
  readonly objects: readonly SchemaObject[];
}

export interface Sides {
  /** What the migrations build. */
  readonly built: ObjectIndex;
  readonly model: ObjectIndex;
  readonly migrations: readonly MigrationFacts[];
}

export class Sightings {
  private constructor(
    private readonly all: readonly Sighting[],
    private readonly built: ObjectIndex,
  ) {}

  static note(
    { root, model: settings }: Project,
    { built, model, migrations }: Sides,
    differing: readonly ObjectId[],
  ): Sightings {
    const key = digest("sightings", root, settings.path);
    const earlier = readCache<Sighting[]>(key) ?? [];
    const seen = new Set(earlier.flatMap((sighting) => sighting.migrations));
    const fresh = migrations.map((migration) => migration.digest).filter((each) => !seen.has(each));
    if (fresh.length === 0) return new Sightings(earlier, built);
    const objects = differing.flatMap((id) => model.get(id) ?? []);
    const all = [...earlier, { migrations: fresh, isFirstLook: earlier.length === 0, differing, objects }];
    writeCache(key, all.slice(-MOST_SIGHTINGS));
    return new Sightings(all, built);
  }

  wasThereAtFirstLook(migration: MigrationFacts): boolean {
    return this.sightingOf(migration)?.isFirstLook ?? true;
  }

  /** The model when the migration was first seen. It holds for the objects that no later migration has changed. */
  modelWith(migration: MigrationFacts): ObjectIndex {
    const { differing = [], objects = [] } = this.sightingOf(migration) ?? {};
    const ids = new Set(differing);
    return new ObjectIndex([...this.built.all.filter(({ id }) => !ids.has(id)), ...objects]);
  }

  private sightingOf({ digest }: MigrationFacts): Sighting | undefined {
    return this.all.find(({ migrations }) => migrations.includes(digest));
  }
}
