// With a model beside them, the migrations are the target, as they are what production gets. On top come the tables,
// columns and enum labels that only the model has, and what was edited in the model since a migration last dealt with it.
import { objectNameOf, partsOfName } from "../../model/migrations/object-names";
import type { BuildRequest, BuiltModel } from "../../model/model";
import { changesOf, type Change } from "../../plan/changes";
import { differencesBetween } from "../../plan/differences";
import { Actions } from "../../plan/actions";
import { goalOf } from "../../plan/goal";
import { Patterns } from "../../plan/patterns";
import type { Scope } from "../../plan/scope";
import { select, without } from "../../plan/selection";
import { shortName } from "../../plan/wording";
import type { Session } from "../../postgres/session";
import { sameValue, type ObjectId } from "../../schema/kind";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import { Unknown } from "../../unknown";
import { isRemovedBy } from "../creations";
import type { Sources } from "../sources";
import { listed } from "../wording";
import { baselinesOf, baselinesOfCommand, isEditedSince, type Baseline, type Evidence } from "./baselines";
import { Origins } from "./origins";
import { Sightings, type Sides } from "./sightings";

export interface Target {
  readonly objects: ObjectIndex;
  /** From what the migrations build to the target. */
  readonly actions: Actions;
  /** Where the model says otherwise than the migrations, and they prevail. */
  readonly overruled: readonly Change[];
  /** Where they differ and it is not known which is meant. The database keeps whichever of the two it has. */
  readonly undecided: readonly Unknown[];
}

export async function targetBeside(
  request: BuildRequest,
  builtModel: BuiltModel,
  { paired = builtModel, facts }: Pick<Sources, "paired" | "facts">,
  { scope: modelScope, live }: { scope: Scope; live?: ObjectIndex },
): Promise<Target> {
  const { project, live: session } = request;
  const built = new ObjectIndex(paired.schema.objects);
  const model = new ObjectIndex(builtModel.schema.objects);
  const sides = { built, model, migrations: facts?.migrations ?? [] };
  const scope = { ...modelScope, ignore: new Patterns([...project.ignore, ...builtModel.ignore, ...paired.ignore]) };
  const standIns = new Set(facts?.standIns);
  const goalFor = (objects: readonly SchemaObject[]): ObjectIndex =>
    new ObjectIndex([
      ...goalOf(built, new ObjectIndex(objects), scope).objects.all.filter(({ id }) => !standIns.has(id)),
      ...built.all.filter(({ id }) => standIns.has(id)),
    ]);

  const plainGoal = goalFor(model.all);
  const differences = changesOf(actionsOf(session, built, plainGoal));
  const sightings = Sightings.note(project, sides, differences.flatMap(idsOf));
  const disputed = differences.filter((change) => !isNew(change, plainGoal, sides));
  const baselines = await baselinesFor(disputed, { ...sides, request, builtModel, sightings });

  const hasUnknown = [...baselines.values()].some((baseline) => baseline instanceof Unknown);
  const pending = live && hasUnknown ? differencesBetween(live, goalOf(live, plainGoal, scope).objects) : undefined;
  // Where the database has what the model says, taking that away would be as much a guess as making it.
  // What the database lacks says nothing, as the migration that makes it may be pending.
  const isLive = (change: Change): boolean =>
    !!pending && !onlyRemoves(change) && !idsOf(change).some((id) => pending.has(id));
  const isEdit = (change: Change): boolean => {
    const baseline = baselines.get(change.id);
    return !baseline || (baseline instanceof Unknown ? isLive(change) : isEditedSince(baseline, model, idsOf(change)));
  };
  const edits = new Set(differences.filter(isEdit).map(({ id }) => id));
  const labelsOf = (id: ObjectId): Baseline | undefined => {
    const baseline = baselines.get(id);
    return baseline instanceof Unknown && edits.has(id) ? undefined : baseline;
  };

  const goal = disputed.some(isRelabelled)
    ? goalFor(model.all.map((object) => withLabels(object, built, labelsOf(object.id))))
    : plainGoal;
  const changes = goal === plainGoal ? differences : changesOf(actionsOf(session, built, goal));
  const selectable = changes.map(({ id, needs }) => ({ id, needs, optional: false }));
  const wanted = changes.filter((change) => edits.has(change.id) || isRelabelled(change));
  const { selected } = select(selectable, { only: wanted.map(({ id }) => id) });
  const overruled = changes.filter(({ id }) => !selected.has(id));
  const objects = without(overruled, built, goal);
  return {
    objects,
    actions: actionsOf(session, built, objects),
    overruled,
    undecided: undecidedAmong(disputed, baselines),
  };
}

const idsOf = ({ members }: Change): ObjectId[] => members.map(({ id }) => id);
/** Dropping a default counts as altering its column. */
const onlyRemoves = ({ action, members }: Change): boolean =>
  action === "drop" || members.every((member) => member.action === "drop");
const isRelabelled = ({ object, action }: Change): boolean => object.kind === "enum" && action === "alter";

export function actionsOf({ version, role }: Session, live: ObjectIndex, target: ObjectIndex): Actions {
  return new Actions({ version, role, live, target, differences: differencesBetween(live, target) });
}

/** Whether it is, or comes with, a table or a column that only the model has, and that no migration has removed. */
function isNew({ action, object }: Change, goal: ObjectIndex, { built, migrations }: Sides): boolean {
  const isNewPlace = (id: string): boolean => {
    const place = goal.get(id);
    if (built.has(id) || (place?.kind !== "table" && place?.kind !== "column")) return false;
    const named = objectNameOf(place.kind === "table" ? "relation" : "column", partsOfName(place.name));
    return (
      !isRemovedBy(named, migrations) &&
      (place.kind === "table" || built.has(place.parent) || isNewPlace(place.parent ?? ""))
    );
  };
  return action === "create" && (isNewPlace(object.id) || (!!object.parent && object.dependsOn.some(isNewPlace)));
}

/** By change. One that has none is an edit. */
async function baselinesFor(changes: readonly Change[], evidence: Evidence): Promise<Map<ObjectId, Baseline>> {
  const { request, builtModel, built, model } = evidence;
  const [first, ...others] = evidence.migrations;
  if (changes.length === 0 || !first) return new Map();
  if (builtModel.recipe?.demandsMigrations)
    return new Map(changes.map((change) => [change.id, idsOf(change).flatMap((id) => model.get(id) ?? [])]));
  const origins = new Origins(built, model, [first, ...others]);
  const questions = changes.map((change) => origins.questionAbout(change.object, idsOf(change)));
  const isCommand = request.project.model.command !== undefined;
  const baselines = isCommand ? baselinesOfCommand(questions, evidence) : await baselinesOf(questions, evidence);
  return new Map(
    changes.map((change, at) => {
      const baseline = baselines[at] ?? [];
      return [change.id, isCommand && baseline instanceof Unknown && isOneSided(change) ? [] : baseline];
    }),
  );
}

/** One side has it and the other merely lacks it. With an empty baseline it stays, whichever side that is. */
function isOneSided(change: Change): boolean {
  const { action, object } = change;
  // A table or a column that only the model has is disputed only if a migration has removed it.
  return onlyRemoves(change) || (action === "create" && object.kind !== "table" && object.kind !== "column");
}

/** A migration adds a label at the end, wherever the model lists it. Only an edit of the model takes one away or moves it. */
function withLabels(object: SchemaObject, built: ObjectIndex, baseline: Baseline | undefined): SchemaObject {
  const made = object.kind === "enum" ? built.find("enum", object.name) : undefined;
  if (object.kind !== "enum" || !made || !baseline) return object;
  const earlier =
    baseline instanceof Unknown ? [] : (new ObjectIndex(baseline).find("enum", object.name)?.labels ?? []);
  if (sameValue(earlier, made.labels)) return object;
  const kept = made.labels.filter((label) => object.labels.includes(label) || !earlier.includes(label));
  const isInOrder = sameValue(
    kept,
    object.labels.filter((label) => kept.includes(label)),
  );
  return isInOrder ? object : { ...object, labels: [...new Set([...kept, ...object.labels])] };
}

/** One for each cause. */
function undecidedAmong(changes: readonly Change[], baselines: ReadonlyMap<ObjectId, Baseline>): Unknown[] {
  const causes = new Set([...baselines.values()].filter((baseline) => baseline instanceof Unknown));
  return [...causes].map((cause) => {
    const own = changes.filter(({ id }) => baselines.get(id) === cause);
    const names = listed([...new Set(own.map(({ object }) => shortName(object.name)))]);
    const otherwise = `Make the two agree, or add ${JSON.stringify(own[0]?.id)} to "ignore" in lockstep.json.`;
    return new Unknown(
      `The model and its migrations differ on ${names}, and Lockstep cannot tell which is meant: ${cause.reason}.`,
      cause.cure || otherwise,
    );
  });
}
