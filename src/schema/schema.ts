import type { BaseObject, Kind } from "./kind";
import { KINDS } from "./kinds";

type ObjectOf<K> = K extends Kind<infer T> ? T : never;

export type SchemaObject = ObjectOf<(typeof KINDS)[number]>;
export type KindName = SchemaObject["kind"];
type ObjectsByKind = { [K in KindName]: Extract<SchemaObject, { kind: K }> };
export type ObjectOfKind<K extends KindName> = ObjectsByKind[K];

/** Everything in a database that Lockstep compares. Plain JSON. */
export interface Schema {
  /** The server's major version. */
  readonly version: number;
  readonly objects: readonly SchemaObject[];
  /** What the database holds and Lockstep cannot compare, in plain words. */
  readonly notCompared: readonly string[];
}

const byName = new Map<string, { kind: Kind<BaseObject>; rank: number }>(
  KINDS.map((kind, rank) => [kind.kind, { kind, rank }]),
);

function entryFor(object: BaseObject): { kind: Kind<BaseObject>; rank: number } {
  const entry = byName.get(object.kind);
  if (!entry) throw new Error(`Unknown kind of object: ${object.kind}`);
  return entry;
}

export function kindOf(object: BaseObject): Kind<BaseObject> {
  return entryFor(object).kind;
}

/** The place of the object's kind in the list of kinds. */
export function rankOf(object: BaseObject): number {
  return entryFor(object).rank;
}

export function isKindName(name: string): name is KindName {
  return byName.has(name);
}

/** The names that no other object can have while this one exists. */
export function claimsOf(object: BaseObject): string[] {
  return [object.name, ...(kindOf(object).claims?.(object) ?? [])];
}
