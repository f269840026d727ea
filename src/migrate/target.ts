// With a model beside them, the migrations are the target, as they are what production gets. On top come the tables,
// columns and enum labels that only the model has, and what was edited in the model since the migrations last changed.
import type { Outline } from "../model/migrations/facts";
import { mark, partsOfName } from "../model/migrations/marks";
import { changesOf, type Change } from "../plan/changes";
import { differencesBetween } from "../plan/differences";
import { Fates } from "../plan/fates";
import { goalOf } from "../plan/goal";
import type { Scope } from "../plan/scope";
import { select, without } from "../plan/selection";
import type { Session } from "../postgres/session";
import { sameValue } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { isRemovedBy } from "./creations";

export interface Sides {
  /** What the migrations build. */
  readonly built: ObjectIndex;
  readonly model: ObjectIndex;
  /** The model when the migrations last changed. Where that cannot be known, every difference counts as an edit. */
  past(): Promise<ObjectIndex | undefined>;
  readonly migrations: readonly Outline[];
  /** What a platform provides. */
  readonly standIns: ReadonlySet<string>;
}

export interface Target {
  readonly objects: ObjectIndex;
  /** From what the migrations build to the target. */
  readonly fates: Fates;
  /** Where the model says otherwise than the migrations, and they prevail. */
  readonly overruled: readonly Change[];
}

export function fatesOf({ version, role }: Session, live: ObjectIndex, target: ObjectIndex): Fates {
  return new Fates({ version, role, live, target, differences: differencesBetween(live, target) });
}

export async function targetOf(session: Session, sides: Sides, scope: Scope): Promise<Target> {
  const { built, model, standIns, migrations } = sides;
  const goalFor = (objects: readonly SchemaObject[]): ObjectIndex =>
    new ObjectIndex([
      ...goalOf(built, new ObjectIndex(objects), scope).objects.all.filter(({ id }) => !standIns.has(id)),
      ...built.all.filter(({ id }) => standIns.has(id)),
    ]);
  const past = differencesBetween(built, goalFor(model.all)).size > 0 ? await sides.past() : model;
  const goal = goalFor(model.all.map((object) => withLabels(object, built, past)));
  const changes = changesOf(fatesOf(session, built, goal));
  const edits = past && differencesBetween(past, model);

  const isNewPlace = (id: string): boolean => {
    const object = goal.get(id);
    if (built.has(id) || (object?.kind !== "table" && object?.kind !== "column")) return false;
    const named = mark(object.kind === "table" ? "relation" : "column", partsOfName(object.name));
    return (
      !isRemovedBy(named, migrations) &&
      (object.kind === "table" || built.has(object.parent) || isNewPlace(object.parent ?? ""))
    );
  };
  const isWanted = ({ action, object, members }: Change): boolean =>
    !edits ||
    members.some(({ id }) => edits.has(id)) ||
    (object.kind === "enum" && action === "alter") ||
    (action === "create" && (isNewPlace(object.id) || (!!object.parent && object.dependsOn.some(isNewPlace))));
  const selectable = changes.map(({ id, needs }) => ({ id, needs, optional: false }));
  const { selected } = select(selectable, { only: changes.filter(isWanted).map(({ id }) => id) });
  const overruled = changes.filter(({ id }) => !selected.has(id));
  const objects = without(overruled, built, goal);
  return { objects, fates: fatesOf(session, built, objects), overruled };
}

/** A migration adds a label at the end, wherever the model lists it. Only an edit of the model takes one away or moves it. */
function withLabels(object: SchemaObject, built: ObjectIndex, past: ObjectIndex | undefined): SchemaObject {
  const made = object.kind === "enum" ? built.find("enum", object.name) : undefined;
  if (object.kind !== "enum" || !made || !past) return object;
  const earlier = past.find("enum", object.name)?.labels ?? [];
  if (sameValue(earlier, made.labels)) return object;
  const kept = made.labels.filter((label) => object.labels.includes(label) || !earlier.includes(label));
  const isInOrder = sameValue(
    kept,
    object.labels.filter((label) => kept.includes(label)),
  );
  return isInOrder ? object : { ...object, labels: [...new Set([...kept, ...object.labels])] };
}
