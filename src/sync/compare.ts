import { buildModel } from "../model/build";
import { digest } from "../model/cache";
import type { BuiltModel } from "../model/model";
import { changesOf, type Change } from "../plan/changes";
import type { Fates } from "../plan/fates";
import { goalOf, type Goal } from "../plan/goal";
import { Patterns } from "../plan/patterns";
import { inWorkingOrder, renameStatements, resolveRenames, reversed } from "../plan/renames";
import type { Scope } from "../plan/scope";
import { respelled } from "../plan/spellings";
import { shortName, titleOf } from "../plan/wording";
import { ident, nameParts } from "../postgres/quote";
import type { Rename, ReviewedChange, Status } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import { readShelf, type ShelfState } from "../shelf/claims";
import { relabelled, renamesOnShelf } from "../shelf/relabel";
import { currentBranch } from "../workspace/git";
import { rememberedRenames } from "../workspace/renames";
import { fatesBetween, SPELLINGS } from "./converge";
import type { Context } from "./database";
import { commandApproval, describeDatabase } from "./guard";
import { StagedReading, type Reading } from "./live-schema";
import { openMigrations, type Migrations } from "./migrations";
import { restoresOf, type Restore } from "./restores";

/** The database beside the model, and all that lies between them. */
export interface Comparison {
  readonly reading: Reading;
  readonly model: BuiltModel;
  readonly scope: Scope;
  readonly renames: readonly Rename[];
  readonly modelled: ObjectIndex;
  /** The model under the names that the database has. Renames come after all else. */
  readonly wanted: ObjectIndex;
  readonly goal: Goal;
  readonly fates: Fates;
  /** The shelf, as it is named after `shelfRenames`. */
  readonly shelf: ShelfState;
  readonly shelfRenames: readonly Rename[];
  readonly migrations?: Migrations;
  readonly changes: readonly Change[];
  readonly restores: readonly Restore[];
  /** Every change that is not one of the schema's: renames, restores and migrations. */
  readonly others: readonly ReviewedChange[];
  readonly status: Status;
}

export const renameId = (rename: Rename): string => `rename:${rename.from}`;

export function modelOf(
  { project, run, session }: Context,
  { afterLoad, reading }: { afterLoad?: readonly string[]; reading?: StagedReading } = {},
): Promise<BuiltModel> {
  run.onProgress?.("Reading the model");
  return buildModel({
    project,
    live: session,
    afterLoad,
    whileLookingUp: reading?.begin,
    whileLoading: reading?.finish,
    requireApproval: commandApproval(project, run),
    signal: run.signal,
  });
}

export function scopeOf({ project }: Context, model: BuiltModel): Scope {
  return {
    ignore: new Patterns([...project.ignore, ...model.ignore]),
    inexpressible: new Patterns(model.inexpressible),
    roles: new Set(model.roles.map(ident)),
  };
}

export async function compare(
  context: Context,
  askedRenames: readonly string[] = [],
  built?: BuiltModel,
): Promise<Comparison> {
  const { project, run, session } = context;
  const staged = new StagedReading(session);
  const model = built ?? (await modelOf(context, { reading: staged }));
  const scope = scopeOf(context, model);
  run.onProgress?.("Reading the database");
  const reading = await staged.finish();
  const live = new ObjectIndex(reading.schema.objects);
  const migrations = await openMigrations(context, model, live);

  const objectsOf = ({ schema }: BuiltModel): ObjectIndex => {
    const objects = new ObjectIndex(schema.objects);
    return migrations?.targetOf(objects) ?? objects;
  };
  const modelled = objectsOf(model);
  const remembered = [...(migrations?.renames ?? []), ...(await rememberedRenames(project.root))];
  const renames = resolveRenames(askedRenames, remembered, live, modelled);
  const wanted =
    renames.length > 0 ? objectsOf(await modelOf(context, { afterLoad: undoingInScratch(renames) })) : modelled;

  const goal = goalOf(live, respelled(wanted, live, (await SPELLINGS.read(session))?.known ?? []), scope);
  const fates = fatesBetween(session, live, goal.objects);
  const changes = changesOf(fates);
  const stored = await readShelf(session);
  const shelfRenames = renamesOnShelf(remembered, stored.entries, live, goal.objects);
  const shelf = {
    ...stored,
    entries: stored.entries.map((entry) => inWorkingOrder(shelfRenames).reduce(relabelled, entry)),
  };
  const restores = restoresOf(
    shelf,
    fates,
    (id) => changes.find(({ members }) => members.some((member) => member.id === id))?.id,
  );
  const ofMigrations = await migrations?.review(changes);
  const others = [
    ...renames.map((rename) => renameChange(rename, changes)),
    ...restores,
    ...(ofMigrations?.changes ?? []),
  ];

  const locationOf = ({ action, object }: Change): ReviewedChange["location"] =>
    model.locations[object.name.replace(/\(.*\)$/s, "")] ??
    (object.parent && action !== "create" ? undefined : model.locations[goal.objects.wholeOf(object).name]);
  const status: Status = {
    branch: await currentBranch(project.root),
    database: describeDatabase(project),
    model: model.label,
    digest: digest(
      changes.map(({ members }) =>
        members.map(({ id, object }) => [essenceOf(live.get(id)), goal.objects.has(id) && essenceOf(object)]),
      ),
      others.filter((change) => !change.optional).map((change) => ({ ...change, location: undefined })),
    ),
    changes: [
      ...changes.map((change) => ({
        id: change.id,
        title: titleOf(change, fates),
        optional: false,
        location: locationOf(change),
      })),
      ...others.map(({ id, title, optional, location }) => ({ id, title, optional, location })),
    ],
    notCompared: [...new Set([...reading.schema.notCompared, ...model.schema.notCompared])],
    notes: [...model.notes, ...goal.notes, ...(ofMigrations?.notes ?? [])],
  };
  return {
    reading,
    model,
    scope,
    renames,
    modelled,
    wanted,
    goal,
    fates,
    shelf,
    shelfRenames,
    migrations,
    changes,
    restores,
    others,
    status,
  };
}

/** An object without what varies between two loads of the same model. */
function essenceOf(object: object | undefined): unknown {
  return object && { ...object, dependsOn: undefined, usedColumnSlots: undefined, populated: undefined };
}

/** Only PostgreSQL can say how every definition reads after a rename, so the model is renamed back in the scratch database. */
function undoingInScratch(renames: readonly Rename[]): string[] {
  const schemas = renames
    .filter(({ kind }) => kind === "table")
    .map(({ from }) => `CREATE SCHEMA IF NOT EXISTS ${ident(nameParts(from)[0] ?? "")}`);
  return [...schemas, ...inWorkingOrder(reversed(renames)).flatMap(renameStatements)];
}

function renameChange(rename: Rename, changes: readonly Change[]): ReviewedChange {
  const [from, to] = [shortName(rename.from), shortName(rename.to)];
  const schema = `schema:${ident(nameParts(rename.to)[0] ?? "")}`;
  return {
    id: renameId(rename),
    action: "rename",
    kind: rename.kind,
    object: rename.from,
    group: shortName(nameParts(rename.from).slice(0, 2).map(ident).join(".")),
    title: `Rename ${rename.kind} ${from} to ${to}`,
    risk: "safe",
    needs: changes
      .filter(({ id, action, object }) => object.name === rename.to || (id === schema && action === "create"))
      .map(({ id }) => id),
    optional: false,
    before: from,
    after: to,
    sql: renameStatements(rename),
    effects: [],
    warnings: [],
  };
}
