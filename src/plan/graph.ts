import type { ObjectId } from "../schema/kind";
import { claimsOf, kindOf, rankOf, type SchemaObject } from "../schema/schema";
import type { Actions } from "./actions";

/** `stub` makes the stand-in that breaks a cycle; `unhook` puts one in place of an object that is about to be dropped. */
export type Stage = "unhook" | "drop" | "stub" | "make";

/** One place in the order of work. */
export interface Node {
  readonly stage: Stage;
  readonly host: SchemaObject;
  /** The parts that share the host's place: they are written into its CREATE, or go with its DROP. */
  readonly guests: SchemaObject[];
  readonly waitsFor: Edge[];
}

export interface Edge {
  readonly node: Node;
  /** The two objects whose dependency this is. */
  readonly between: readonly [ObjectId, ObjectId];
}

/** Every node, each with those that must come before it, in the order to use where nothing else decides. */
export function graphOf(actions: Actions, stubbed: ReadonlySet<ObjectId>): Node[] {
  const { live, target } = actions;
  const nodes: Record<Stage, Map<ObjectId, Node>> = {
    unhook: new Map(),
    drop: new Map(),
    stub: new Map(),
    make: new Map(),
  };

  function nodeFor(stage: Stage, object: SchemaObject): Node {
    const known = nodes[stage].get(object.id);
    if (known) return known;
    const host =
      stage === "drop" ? dropHostOf(object, actions) : actions.isInlined(object.id) && target.get(object.parent);
    const node = host ? nodeFor(stage, host) : { stage, host: object, guests: [], waitsFor: [] };
    if (host) node.guests.push(object);
    nodes[stage].set(object.id, node);
    return node;
  }
  function order(first: Node | undefined, then: Node | undefined, ...between: Edge["between"]): void {
    if (first && then && first !== then) then.waitsFor.push({ node: first, between });
  }

  const leaving = live.all.filter(({ id }) => actions.isDropped(id) || actions.all.get(id) === "park");
  const arriving = target.all.filter(({ id }) => actions.all.has(id));
  const freed = new Map<string, ObjectId[]>();
  for (const object of leaving) {
    const node = nodeFor("drop", object);
    if (stubbed.has(object.id) && !kindOf(object).dropCycle)
      order(nodeFor("unhook", object), node, object.id, object.id);
    for (const claim of claimsOf(object)) freed.set(claim, [...(freed.get(claim) ?? []), object.id]);
  }
  for (const object of arriving) {
    const node = nodeFor("make", object);
    if (stubbed.has(object.id) && actions.isCreated(object.id))
      order(nodeFor("stub", object), node, object.id, object.id);
  }

  for (const object of leaving) {
    const { id } = object;
    const inherited = actions.followsParentTable(object) ? (object.inheritedFrom ?? []) : [];
    for (const used of [...object.dependsOn, ...inherited]) {
      const letsGo = (!isUsedByStub(live.get(used)) && nodes.unhook.get(id)) || nodes.drop.get(id);
      order(letsGo, nodes.drop.get(used) ?? nodes.make.get(used), id, used);
    }
  }
  for (const object of arriving) {
    const { id } = object;
    const kind = kindOf(object);
    const node = nodes.make.get(id);
    const first = nodes.stub.get(id) ?? node;
    const usedBefore = actions.all.get(id) === "alter" ? (live.get(id)?.dependsOn ?? []) : [];
    for (const used of usedBefore) order(node, nodes.drop.get(used), id, used);
    if (actions.all.get(id) !== "alter") {
      for (const holder of claimsOf(object).flatMap((claim) => freed.get(claim) ?? []))
        order(nodes.drop.get(holder), first, id, holder);
    }
    for (const used of [...object.dependsOn, ...(kind.follows?.(object, actions) ?? [])]) {
      const made = (isStubUser(object) && nodes.stub.get(used)) || nodes.make.get(used);
      order(made, isUsedByStub(target.get(used)) ? first : node, id, used);
    }
    for (const from of object.inheritedFrom ?? []) {
      if (kind.isAdopted?.(object)) order(node, nodes.make.get(from), id, from);
      else order(nodes.make.get(from), node, id, from);
    }
  }

  const byRank = (stage: Stage, direction: number): Node[] =>
    [...new Set(nodes[stage].values())].sort((a, b) => direction * (rankOf(a.host) - rankOf(b.host)));
  return [...byRank("drop", -1), ...byRank("make", 1)];
}

/** A stand-in has the object's schema and column types, and uses nothing else. */
function isUsedByStub(used: SchemaObject | undefined): boolean {
  return !!used && ["schema", "extension", "enum", "domain", "composite", "range", "collation"].includes(used.kind);
}

/** Functions are what closes a cycle, as they take and return the types of the views and types that call them. */
function isStubUser(object: SchemaObject): boolean {
  return object.kind === "function";
}

/** The object whose DROP takes this one with it. */
function dropHostOf(object: SchemaObject, actions: Actions): SchemaObject | undefined {
  if (actions.separated.has(object.id) || !actions.isDropped(object.id)) return undefined;
  // OWNED BY would tie a sequence's DROP to its table's, in both directions.
  if (actions.isDropped(object.parent) && object.kind !== "sequence-owner") return actions.live.get(object.parent);
  const supported =
    object.kind === "function" && actions.live.dependentsOf(object.id).find((type) => isInCycle(type, object));
  if (supported && actions.isDropped(supported.id)) return supported;
  const [from, ...others] = actions.followsParentTable(object) ? (object.inheritedFrom ?? []) : [];
  return others.length === 0 && actions.isDropped(from) ? actions.live.get(from) : undefined;
}

function isInCycle(type: SchemaObject, supportFunction: SchemaObject): boolean {
  return kindOf(type).dropCycle !== undefined && supportFunction.dependsOn.includes(type.id);
}
