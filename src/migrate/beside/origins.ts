// Which migrations have had a say in an object on which the model and the migrations differ.
import type { MigrationFacts } from "../../model/migrations/facts";
import { indexByObjectName, partsOfName, type ObjectName } from "../../model/migrations/object-names";
import type { SchemaEffect } from "../../model/migrations/schema-effects";
import { mentions } from "../../model/migrations/words";
import type { ObjectId } from "../../schema/kind";
import type { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";

/** One difference between the model and what the migrations build. */
export interface Question {
  /** The objects that differ. */
  readonly ids: readonly ObjectId[];
  /** Those that they stand on, and themselves, as far as both sides have them. A model without these had not caught up yet. */
  readonly places: readonly ObjectId[];
  /** The last migration whose text says that it makes or changes one of them, or else the first of all. */
  readonly origin: MigrationFacts;
  /** The later ones that may have changed them in a way that their text does not spell out. */
  readonly suspects: readonly MigrationFacts[];
}

export class Origins {
  private readonly sides: readonly ObjectIndex[];
  private readonly objectNames = new Map<ObjectId, ObjectName[]>();
  private readonly words = new Map<MigrationFacts, Set<string>>();

  constructor(
    built: ObjectIndex,
    model: ObjectIndex,
    private readonly migrations: readonly [MigrationFacts, ...MigrationFacts[]],
  ) {
    this.sides = [built, model];
    for (const [objectName, { id }] of this.sides.flatMap((side) => [...indexByObjectName(side)]))
      this.objectNames.set(id, [...(this.objectNames.get(id) ?? []), objectName]);
  }

  questionAbout(subject: SchemaObject, ids: readonly ObjectId[]): Question {
    const own = this.objectsWith([subject.id, ...ids]);
    const ground = this.groundOf(own);
    const ownNames = this.objectNamesOf(own);
    const groundNames = this.objectNamesOf(ground);
    // What is done to a table's other columns, or to the type of a column under an index, decides nothing here.
    const decides = (effect: SchemaEffect): boolean =>
      ownNames.has(effect.objectName) ||
      (effect.does === "create" && groundNames.has(effect.objectName)) ||
      (effect.does === "rename" && (ownNames.has(effect.to) || groundNames.has(effect.to)));
    const place = Math.max(
      0,
      this.migrations.findLastIndex(({ effects }) => effects.some(decides)),
    );
    const shared = [...own, ...ground].filter(({ id }) => this.sides.every((side) => side.has(id)));
    return {
      ids,
      places: [...new Set(shared.map(({ id }) => id))],
      origin: this.migrations[place] ?? this.migrations[0],
      suspects: this.migrations.slice(place + 1).filter((migration) => this.names(migration, subject, ground)),
    };
  }

  /** By its own name or, as a constraint need not have one, by its table and a column. */
  private names(migration: MigrationFacts, subject: SchemaObject, ground: readonly SchemaObject[]): boolean {
    const words = this.words.get(migration) ?? new Set(migration.words);
    this.words.set(migration, words);
    const has = ({ name }: SchemaObject): boolean => mentions(words, partsOfName(name).at(-1) ?? "");
    const hasAny = (kind: string): boolean => ground.some((object) => object.kind === kind && has(object));
    if (subject.kind === "column") return has(subject) && hasAny("table");
    return has(subject) || (hasAny("table") && hasAny("column")) || hasAny("enum");
  }

  /** The tables, columns and types that the objects are part of or use. */
  private groundOf(objects: readonly SchemaObject[]): SchemaObject[] {
    const ids = new Set(
      objects.flatMap(({ kind, id, name }) => (kind === "sequence" ? [id, `sequence-owner:${name}`] : id)),
    );
    for (const id of ids)
      for (const { dependsOn } of this.objectsWith([id])) for (const other of dependsOn) ids.add(other);
    return this.objectsWith([...ids]).filter(({ kind }) => ["table", "column", "enum"].includes(kind));
  }

  private objectsWith(ids: readonly ObjectId[]): SchemaObject[] {
    return ids.flatMap((id) => this.sides.flatMap((side) => side.get(id) ?? []));
  }

  private objectNamesOf(objects: readonly SchemaObject[]): Set<ObjectName> {
    return new Set(objects.flatMap(({ id }) => this.objectNames.get(id) ?? []));
  }
}
