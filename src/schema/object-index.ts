import type { BaseObject, ObjectId } from "./kind";
import type { KindName, ObjectOfKind, Schema, SchemaObject } from "./schema";

type Groups = ReadonlyMap<string, readonly SchemaObject[]>;
type Keys = string | readonly string[] | undefined;

function isOfKind<K extends KindName>(object: SchemaObject | undefined, kind: K): object is ObjectOfKind<K> {
  return object?.kind === kind;
}

/** Look-ups over the objects of one schema. */
export class ObjectIndex {
  private static readonly ofSchemas = new WeakMap<Schema["objects"], ObjectIndex>();

  private ids?: ReadonlyMap<ObjectId, SchemaObject>;
  private kinds?: Groups;
  private parts?: Groups;
  private dependents?: Groups;
  private heirs?: Groups;

  constructor(readonly all: readonly SchemaObject[]) {}

  /** The same index each time, as a large schema's look-ups are slow to build. */
  static of({ objects }: Schema): ObjectIndex {
    const index = ObjectIndex.ofSchemas.get(objects) ?? new ObjectIndex(objects);
    ObjectIndex.ofSchemas.set(objects, index);
    return index;
  }

  /** Takes the map over, so it must not change afterwards. */
  static fromMap(objects: ReadonlyMap<ObjectId, SchemaObject>): ObjectIndex {
    const index = new ObjectIndex([...objects.values()]);
    index.ids = objects;
    return index;
  }

  private get byId(): ReadonlyMap<ObjectId, SchemaObject> {
    if (this.ids) return this.ids;
    const ids = new Map<ObjectId, SchemaObject>();
    for (const object of this.all) ids.set(object.id, object);
    return (this.ids = ids);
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
    this.kinds ??= groupBy(this.all, (object) => object.kind);
    return this.kinds.get(kind)?.filter((object) => isOfKind(object, kind)) ?? [];
  }

  partsOf(id: ObjectId): readonly SchemaObject[] {
    this.parts ??= groupBy(this.all, (object) => object.parent);
    return this.parts.get(id) ?? [];
  }

  partsOfKind<K extends KindName>(id: ObjectId, kind: K): ObjectOfKind<K>[] {
    return this.partsOf(id).filter((part) => isOfKind(part, kind));
  }

  dependentsOf(id: ObjectId): readonly SchemaObject[] {
    this.dependents ??= groupBy(this.all, (object) => object.dependsOn);
    return this.dependents.get(id) ?? [];
  }

  /** The parts of child tables that inherit from this part. */
  heirsOf(id: ObjectId): readonly SchemaObject[] {
    this.heirs ??= groupBy(this.all, (object) => object.inheritedFrom);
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
}

function groupBy(objects: readonly SchemaObject[], keysOf: (object: SchemaObject) => Keys): Groups {
  const groups = new Map<string, SchemaObject[]>();
  const add = (key: string, object: SchemaObject): void => {
    const group = groups.get(key);
    if (group) group.push(object);
    else groups.set(key, [object]);
  };
  for (const object of objects) {
    const keys = keysOf(object);
    if (typeof keys === "string") add(keys, object);
    else if (keys) for (const key of keys) add(key, object);
  }
  return groups;
}
