import type { BaseObject, ObjectId } from "./kind";
import type { KindName, ObjectOfKind, SchemaObject } from "./schema";

type Groups = ReadonlyMap<ObjectId, readonly SchemaObject[]>;

function isOfKind<K extends KindName>(object: SchemaObject | undefined, kind: K): object is ObjectOfKind<K> {
  return object?.kind === kind;
}

/** Look-ups over the objects of one schema. */
export class ObjectIndex {
  private readonly byId = new Map<ObjectId, SchemaObject>();
  private parts?: Groups;
  private dependents?: Groups;
  private heirs?: Groups;

  constructor(readonly all: readonly SchemaObject[]) {
    for (const object of all) this.byId.set(object.id, object);
  }

  has(id: ObjectId | undefined): boolean {
    return id !== undefined && this.byId.has(id);
  }

  get(id: ObjectId | undefined): SchemaObject | undefined {
    return id === undefined ? undefined : this.byId.get(id);
  }

  find<K extends KindName>(kind: K, name: string): ObjectOfKind<K> | undefined {
    const object = this.byId.get(`${kind}:${name}`);
    return isOfKind(object, kind) ? object : undefined;
  }

  ofKind<K extends KindName>(kind: K): ObjectOfKind<K>[] {
    return this.all.filter((object) => isOfKind(object, kind));
  }

  partsOf(id: ObjectId): readonly SchemaObject[] {
    this.parts ??= this.groupBy((object) => (object.parent ? [object.parent] : []));
    return this.parts.get(id) ?? [];
  }

  partsOfKind<K extends KindName>(id: ObjectId, kind: K): ObjectOfKind<K>[] {
    return this.partsOf(id).filter((part) => isOfKind(part, kind));
  }

  dependentsOf(id: ObjectId): readonly SchemaObject[] {
    this.dependents ??= this.groupBy((object) => object.dependsOn);
    return this.dependents.get(id) ?? [];
  }

  /** The parts of child tables that inherit from this part. */
  heirsOf(id: ObjectId): readonly SchemaObject[] {
    this.heirs ??= this.groupBy((object) => object.inheritedFrom ?? []);
    return this.heirs.get(id) ?? [];
  }

  /** The outermost object that this one is a part of, or the object itself. */
  wholeOf(object: SchemaObject): SchemaObject {
    const parent = this.get(object.parent);
    return parent ? this.wholeOf(parent) : object;
  }

  /** What ties the table of this part to its parent tables. */
  linkOf(part: BaseObject): ObjectOfKind<"partition" | "inheritance"> | undefined {
    const table = this.get(part.parent)?.name ?? "";
    return this.find("partition", table) ?? this.find("inheritance", table);
  }

  private groupBy(keysOf: (object: SchemaObject) => readonly ObjectId[]): Groups {
    const groups = new Map<ObjectId, SchemaObject[]>();
    for (const object of this.all) {
      for (const key of keysOf(object)) {
        const group = groups.get(key);
        if (group) group.push(object);
        else groups.set(key, [object]);
      }
    }
    return groups;
  }
}
