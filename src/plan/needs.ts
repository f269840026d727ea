import { nameParts } from "../postgres/quote";
import type { ObjectId } from "../schema/kind";
import { claimsOf, kindOf, type SchemaObject } from "../schema/schema";
import { isStructural, type Difference } from "./differences";
import type { Actions } from "./actions";
import { linksOn } from "./links";

interface Needs {
  /** Other objects whose differences have to be applied at the same time. */
  readonly needed: Set<ObjectId>;
  readonly inTheWay: ObjectId[];
}

const INHERITABLE = ["column", "check", "constraint", "index", "trigger", "foreign-key"];

/** Returns a function that finds what a group of differences cannot be applied without. */
export function needsOf(actions: Actions): (members: readonly Difference[]) => Needs {
  const { differences, live, target } = actions;
  const differs = (id: ObjectId): boolean => isStructural(differences.get(id));
  const holders = new Map<string, ObjectId[]>();
  const created = new Map<string, SchemaObject[]>();
  for (const { id, action, object } of differences.values()) {
    const before = actions.isDropped(id) ? live.get(id) : undefined;
    for (const claim of before ? claimsOf(before) : []) holders.set(claim, [...(holders.get(claim) ?? []), id]);
    const word = action === "create" && (!object.parent || object.kind === "column") && lastName(object.name);
    if (word && !actions.isCreated(object.parent)) created.set(word, [...(created.get(word) ?? []), object]);
  }

  /** `pg_depend` cannot see into a body that is stored as text, so the names in it are taken at their word. */
  function namedIn(body: string): ObjectId[] {
    const words = wordsIn(body);
    const named = [...words].flatMap((word) => created.get(word) ?? []);
    return named.filter((object) => object.kind !== "column" || words.has(lastName(object.table))).map(({ id }) => id);
  }

  function usedBy(object: SchemaObject): ObjectId[] {
    const used = [
      ...object.dependsOn,
      ...(object.inheritedFrom ?? []),
      ...(kindOf(object).follows?.(object, actions) ?? []),
    ];
    if (object.kind !== "function" && object.kind !== "procedure") return used;
    const rowTypes = used.flatMap((id) => target.partsOfKind(id, "column").map((column) => column.id));
    return [...used, ...rowTypes, ...namedIn(object.source ?? "")];
  }

  /** A table joins or leaves its parent with all the parent's parts, so changes to those go together with that. */
  function relativesOf(object: SchemaObject): ObjectId[] {
    const isLink = (other: SchemaObject): boolean => other.kind === "partition" || other.kind === "inheritance";
    const isInheritable = (other: SchemaObject): boolean => INHERITABLE.includes(other.kind);
    const sides = [live, target];
    const versions = sides.flatMap((side) => side.get(object.id) ?? []);
    const relatives = sides.flatMap((side) =>
      versions.flatMap((own) => {
        if (isLink(own)) return own.dependsOn.flatMap((table) => side.partsOf(table).filter(isInheritable));
        if (!own.parent || !isInheritable(own)) return [];
        const links = linksOn(own.parent, side);
        return [...links, ...side.heirsOf(own.id), ...(own.inheritedFrom?.flatMap((id) => side.get(id) ?? []) ?? [])];
      }),
    );
    return relatives.map(({ id }) => id);
  }

  return (members) => {
    const moved = new Set(members.filter(isStructural).map(({ id }) => id));
    const needed = new Set<ObjectId>();
    const used = new Set<ObjectId>();
    const own = new Set(members.map(({ id }) => id));
    for (const id of moved) {
      if (differences.has(id) && !own.has(id)) needed.add(id);
      // Another difference has needs of its own.
      if (differs(id) && !own.has(id) && actions.all.get(id) !== "rebuild") continue;
      for (const other of actions.consequences.get(id) ?? []) moved.add(other);
      const before = live.get(id);
      const after = target.get(id);
      for (const other of after ? usedBy(after) : []) used.add(other);
      const rivals = after && actions.isCreated(id) ? claimsOf(after).flatMap((claim) => holders.get(claim) ?? []) : [];
      const object = after ?? before;
      for (const other of [...rivals, ...(object ? relativesOf(object) : [])]) if (differs(other)) needed.add(other);
    }
    for (const id of used) {
      if (differs(id)) needed.add(id);
      const object = target.get(id);
      // What is unchanged may still rest on something that changes, as a column does on its enum's labels.
      if (object && !differs(id)) for (const other of usedBy(object)) used.add(other);
    }
    return { needed, inTheWay: [...moved].filter((id) => !differences.has(id)) };
  };
}

/** An object's own name in lower case, without schema, table or arguments. */
export function lastName(name: string): string {
  return (nameParts(name.replace(/\(.*\)$/s, "")).at(-1) ?? name).toLowerCase();
}

export function wordsIn(body: string): Set<string> {
  return new Set(body.toLowerCase().match(/[\p{L}\p{N}_$]+/gu));
}
