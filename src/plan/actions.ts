import type { BaseObject, ObjectId, PlanView } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { kindOf, type SchemaObject } from "../schema/schema";
import { tablesOutOfOrder } from "./column-order";
import { isStructural, type Differences } from "./differences";

/** `rebuild` is a drop and a create. `park` lets go of a dependency and takes hold of it again. */
export type Action = "create" | "drop" | "alter" | "rebuild" | "park";

export interface Sides {
  /** The role that runs the plan, and so owns what it creates. */
  readonly role?: string;
  readonly version: number;
  readonly live: ObjectIndex;
  readonly target: ObjectIndex;
  readonly differences: Differences;
}

/** What happens to each object: those that differ, and those that are only in the way. */
export class Actions implements PlanView {
  readonly role?: string;
  readonly version: number;
  readonly live: ObjectIndex;
  readonly target: ObjectIndex;
  readonly differences: Differences;
  readonly all = new Map<ObjectId, Action>();
  /** For each object, those that have to move or change because of what happens to it. */
  readonly consequences = new Map<ObjectId, Set<ObjectId>>();
  /** Objects that stay although something that they use is dropped, with that thing. The plan cannot be applied. */
  readonly blockers = new Map<ObjectId, ObjectId>();
  /** Parts that could be written into their parent's statement, and are not, because of a cycle. */
  readonly separated = new Set<ObjectId>();
  readonly awaitingValues = new Set<ObjectId>();
  private revision = 0;

  constructor(sides: Sides) {
    ({ version: this.version, live: this.live, target: this.target, differences: this.differences } = sides);
    this.role = sides.role;
    for (const { id, action } of this.differences.values()) this.all.set(id, action);
    for (const { action, object } of this.differences.values()) if (action === "drop") this.clearWayFor(object);
    for (const { action, object } of this.differences.values()) {
      const misordered = action === "drop" ? [] : tablesOutOfOrder(object, this.live, this.target);
      for (const table of misordered) this.tearDown(table, object.id);
    }
    this.settle();
  }

  /** Rebuilds objects that the catalogs alone give no reason to rebuild. */
  rebuild(ids: Iterable<ObjectId>, cause?: ObjectId): void {
    for (const id of ids) this.tearDown(id, cause);
    this.settle();
  }

  isCreated(id: ObjectId | undefined): boolean {
    const action = this.all.get(id ?? "");
    return action === "create" || action === "rebuild";
  }

  isDropped(id: ObjectId | undefined): boolean {
    const action = this.all.get(id ?? "");
    return action === "drop" || action === "rebuild";
  }

  isInlined(id: ObjectId): boolean {
    const object = this.target.get(id);
    if (!object || !this.isCreated(id) || !this.isCreated(object.parent) || this.separated.has(id)) return false;
    return (kindOf(object).inline?.(object, this) ?? "never") !== "never";
  }

  followsParentTable(object: BaseObject): boolean {
    const link = object.inheritedFrom && this.live.linkOf(object);
    return !!link && !this.isDropped(link.id);
  }

  awaitsValues(id: ObjectId): boolean {
    return this.awaitingValues.has(id);
  }

  /** One rebuild can change what another object needs, so the rules run until nothing moves. */
  private settle(): void {
    for (let seen = -1; seen !== this.revision;) {
      seen = this.revision;
      for (const [id, action] of this.all) {
        if (action === "alter" || action === "park") this.checkAlter(id, action);
        else this.checkParent(id);
      }
    }
  }

  private checkAlter(id: ObjectId, action: "alter" | "park"): void {
    const before = this.live.get(id);
    const after = this.target.get(id);
    if (!before || !after) return;
    const kind = kindOf(after);
    const verdicts = [kind.alter(before, after, this), action === "park" && kind.park?.(before, this)];
    if (verdicts.includes("rebuild-parent") && after.parent) this.tearDown(after.parent, id);
    else if (verdicts.includes("rebuild")) this.tearDown(id);
    else if (kind.disturbs) {
      const disturbed = this.live.dependentsOf(id).filter((dependent) => kind.disturbs?.(after, before, dependent));
      for (const dependent of disturbed) this.moveAside(dependent, id);
    }
  }

  private checkParent(id: ObjectId): void {
    const object = this.target.get(id) ?? this.live.get(id);
    if (!object?.parent || this.isDropped(object.parent) || this.isCreated(object.parent)) return;
    if (kindOf(object).needsNewParent?.(object, this)) this.tearDown(object.parent, id);
    // An inherited part cannot be dropped on its own.
    const before = this.isDropped(id) ? this.live.get(id) : undefined;
    if (before && this.followsParentTable(before))
      for (const from of before.inheritedFrom ?? []) this.tearDown(from, id);
  }

  private tearDown(id: ObjectId, cause?: ObjectId): void {
    const object = this.live.get(id);
    if (!object) return;
    this.record(cause, id);
    if (this.isDropped(id)) return;
    this.all.set(id, "rebuild");
    this.revision++;
    this.clearWayFor(object);
  }

  private moveAside(object: SchemaObject, cause: ObjectId): void {
    if (!kindOf(object).park || object.parent === cause || this.isDropped(object.id))
      return this.tearDown(object.id, cause);
    this.record(cause, object.id);
    if (this.all.get(object.id) === "park") return;
    this.all.set(object.id, "park");
    this.revision++;
    for (const dependent of this.live.dependentsOf(object.id)) this.moveAside(dependent, object.id);
  }

  private clearWayFor(object: SchemaObject): void {
    const { id } = object;
    for (const dependent of this.live.dependentsOf(id)) {
      const stillUses = this.target.get(dependent.id)?.dependsOn.includes(id);
      if (stillUses && !this.target.has(id)) this.blockers.set(dependent.id, id);
      else if (stillUses === false && this.letsGoInPlace(dependent, object)) this.record(id, dependent.id);
      else this.moveAside(dependent, id);
    }
    for (const heir of this.live.heirsOf(id)) {
      const isOwnToo = this.live.linkOf(heir)?.kind === "inheritance" && "inheritedOnly" in heir && !heir.inheritedOnly;
      if (this.followsParentTable(heir) && !isOwnToo) this.tearDown(heir.id, id);
    }
    for (const other of kindOf(object).displaces?.(object, this) ?? []) this.tearDown(other, id);
  }

  /** Whether the dependent's own ALTER frees what it used. Parts other than columns cost little to rebuild. */
  private letsGoInPlace(dependent: SchemaObject, used: SchemaObject): boolean {
    const isCostly = !dependent.parent || dependent.kind === "column";
    return isCostly && dependent.parent !== used.id && isStructural(this.differences.get(dependent.id));
  }

  private record(cause: ObjectId | undefined, id: ObjectId): void {
    if (cause !== undefined) this.consequences.set(cause, (this.consequences.get(cause) ?? new Set()).add(id));
  }
}
