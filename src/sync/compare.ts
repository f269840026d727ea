// The database beside the model, and all that lies between them. It writes nothing.
import { buildModel } from "../discovery/sources";
import type { MigrationChanges } from "../migrate/changes";
import { usualFolderOf } from "../migrate/unrun/beside";
import { pendingDataMigrations } from "../migrate/unrun/data-migrate";
import { digest } from "../model/cache";
import { fits, patternsOf } from "../model/migrations/history-tables";
import type { BuildRequest, BuiltModel } from "../model/model";
import { changesOf, type Change } from "../plan/changes";
import { goalOf } from "../plan/goal";
import { Patterns } from "../plan/patterns";
import { inWorkingOrder, resolveRenames, undoingInScratch } from "../plan/renames";
import type { Scope } from "../plan/scope";
import { respelled } from "../plan/spellings";
import { titleOf } from "../plan/wording";
import { ident, nameParts } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { Choices, DescribedChange, Status } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import { readShelf } from "../shelf/claims";
import { isOwned, returnableOf } from "../shelf/entry";
import { isDue, lackOf } from "../shelf/missing";
import { relabelled, renamesOnShelf } from "../shelf/relabel";
import { emptiedTables } from "../shelf/reseeding";
import { entriesWithReusedKeys } from "../shelf/reused-keys";
import { columnsOf } from "../shelf/tables";
import { readSighting } from "../snapshot/sighting";
import { HISTORY_FORMATS } from "../tools";
import { rememberedRenames } from "../workspace/renames";
import { actionsBetween, SPELLINGS } from "../engine/converge";
import type { Context } from "../project/database";
import type { Comparison, Differences, Naming, Shelved, Sides } from "./comparison";
import { trackingOf } from "./environment";
import { foreignHistoryOf } from "./foreign-history";
import { commandApproval, describeDatabase, sqlApproval } from "../project/guard";
import { readLive, type Reading } from "../engine/live-schema";
import { withoutPasswords } from "../postgres/redact";
import { renameChange, renameId } from "./rename-changes";
import { resetOf } from "./reset";
import { restoresOf } from "./restores";
import { lossesIn } from "./lost-data";
import { unkeptHistoryOf, unsyncedBy } from "./unkept-history";
import { unsyncedOf } from "./unsynced";
import { requireWholeModel } from "./whole-model";

/** `reading` is for a session that has a transaction open. */
export async function compare(
  context: Context,
  { renames = [], only = [] }: Choices = {},
  reading?: Reading,
): Promise<Comparison> {
  const read = await readSides(context, reading);
  const sides = {
    ...read,
    unkept: await unkeptHistoryOf(context, read),
    pendingData: await pendingDataMigrations(requestOf(context), read.live),
    missing: await lackOf(context.session, (item) => isDue(item, read.live, read.live)),
    ...(!reading && (await resetOf(context))),
  };
  const usual = await compareSides(context, await withEnvironment(context, sides, []), renames);
  const pending = new Set(usual.status.changes.map(({ id }) => id));
  const asked = only.filter((id) => !pending.has(id));
  return asked.length === 0 ? usual : compareSides(context, await withEnvironment(context, sides, asked), renames);
}

async function compareSides(context: Context, sides: Sides, askedRenames: readonly string[]): Promise<Comparison> {
  const naming = await resolveNames(context, sides, askedRenames);
  const schema = await differencesOf(context.session, sides, naming);
  const shelved = await shelvedFor(context, naming, schema);
  const { changes: ofMigrations, causes } = await migrationChangesOf(sides, naming, schema, shelved);
  const renames = naming.renames.map((rename) => renameChange(rename, schema.changes, causes.get(renameId(rename))));
  const others = [...renames, ...shelved.restores, ...ofMigrations];
  return { sides, naming, schema, shelved, others, causes, status: statusOf(context, sides, schema, others) };
}

export function requestOf({ project, run, session }: Pick<Context, "project" | "run" | "session">): BuildRequest {
  return {
    project,
    live: session,
    historyFormats: HISTORY_FORMATS,
    requireApproval: commandApproval(project, run),
    requireSqlApproval: sqlApproval(project, run),
    signal: run.signal,
  };
}

export function modelOf(
  context: Context,
  more: Pick<BuildRequest, "afterLoad" | "meanwhile"> = {},
): Promise<BuiltModel> {
  context.run.onProgress?.("Reading the model");
  return buildModel({ ...requestOf(context), ...more });
}

export function scopeOf({ project }: Context, model: BuiltModel, live?: ObjectIndex): Scope {
  return {
    ignore: new Patterns([...project.ignore, ...model.ignore]),
    inexpressible: new Patterns([...model.inexpressible, ...(live ? historiesIn(live) : [])]),
    roles: new Set(model.roles.map(ident)),
  };
}

/** Patterns for the history tables that only their columns give away. */
function historiesIn(live: ObjectIndex): string[] {
  const formats = [...HISTORY_FORMATS.values()];
  return live.ofKind("table").flatMap(({ name }) => {
    const columns = columnsOf(name, live);
    if (columns.length > 3) return [];
    const [table = "", names] = [nameParts(name)[1], columns.map(({ column }) => nameParts(column).join())];
    return formats.some((format) => fits(format, table, names)) ? patternsOf(table) : [];
  });
}

async function readSides(context: Context, known: Reading | undefined): Promise<Sides> {
  let started = known && Promise.resolve(known);
  const read = (): Promise<Reading> => (started ??= readLive(context.session));
  const model = await modelOf(context, { meanwhile: read });
  context.run.onProgress?.("Reading the database");
  const reading = await read();
  await requireWholeModel(context.project);
  const live = ObjectIndex.of(reading.schema);
  const scope = scopeOf(context, model, live);
  const hasHistory = model.migrations ?? model.recipe?.paired ?? model.histories[0];
  if (!hasHistory && !context.project.model.migrations && !usualFolderOf(context.project))
    return { reading, live, model, scope, target: ObjectIndex.of(model.schema) };
  const { planOf } = await import("../migrate/plan");
  const plan = await planOf(requestOf(context), model, live, scope, context.server.id);
  const mayRecall = !known && plan.todo.takeBack.some(({ journal }) => !journal) && readSighting(context.project);
  const migrations = mayRecall
    ? { ...plan, recalls: await (await import("./recall")).recallsFor(context, plan) }
    : plan;
  return { reading, live, model, migrations, scope: migrations.scope, target: migrations.target };
}

/** `asked` are the ids of the parts of the environment that the user wants removed. */
async function withEnvironment(context: Context, sides: Sides, asked: readonly string[]): Promise<Sides> {
  const tracking = await trackingOf(context, sides, asked);
  if (!tracking) return sides;
  const unkept = sides.unkept ?? foreignHistoryOf(sides, tracking);
  return { ...sides, tracking, unkept, scope: { ...sides.scope, environment: tracking.environment } };
}

async function resolveNames(
  context: Context,
  { live, target, migrations }: Sides,
  asked: readonly string[],
): Promise<Naming> {
  const remembered = await rememberedRenames(context.project.root);
  if (migrations?.isOnHold) return { renames: [], migrated: [], remembered, wanted: live };
  const ofMigrations = migrations?.renames ?? [];
  const renames = resolveRenames(asked, [...ofMigrations, ...remembered], live, target);
  const migrated = renames.filter(({ from, to }) => ofMigrations.some((own) => own.from === from && own.to === to));
  if (renames.length === 0) return { renames, migrated, remembered, wanted: target };
  const wanted = migrations
    ? await migrations.targetBefore(renames)
    : new ObjectIndex((await modelOf(context, { afterLoad: undoingInScratch(renames) })).schema.objects);
  return { renames, migrated, remembered, wanted };
}

async function differencesOf(session: Session, { live, scope }: Sides, { wanted }: Naming): Promise<Differences> {
  const goal = goalOf(live, respelled(wanted, live, (await SPELLINGS.read(session))?.known ?? []), scope);
  const actions = actionsBetween(session, live, goal.objects);
  return { goal, actions, changes: changesOf(actions) };
}

async function shelvedFor(
  { session, isReadOnly }: Context,
  { remembered }: Naming,
  { actions, changes }: Differences,
): Promise<Shelved> {
  const stored = await readShelf(session);
  const emptied = stored.entries.length > 0 ? await emptiedTables(session, { isReadOnly }) : [];
  const doubted = await entriesWithReusedKeys(session, stored.entries, emptied, actions);
  const all = stored.entries.map((entry) => doubted.find(({ oid }) => oid === entry.oid) ?? entry);
  const entries = all.filter((entry) => !isOwned(entry));
  const renames = renamesOnShelf(remembered, entries, actions.live, actions.target);
  const shelf = { ...stored, entries: entries.map((entry) => inWorkingOrder(renames).reduce(relabelled, entry)) };
  const changeOf = (id: string): string | undefined =>
    changes.find(({ members }) => members.some((member) => member.id === id))?.id;
  return { shelf, renames, restores: restoresOf(shelf, actions, changeOf), returnable: returnableOf(all) };
}

async function migrationChangesOf(
  { migrations }: Sides,
  { migrated }: Naming,
  { changes }: Differences,
  { returnable }: Shelved,
): Promise<MigrationChanges> {
  if (!migrations || migrations.isOnHold) return { changes: [], causes: new Map() };
  const renames = migrated.map((rename) => ({ id: renameId(rename), rename }));
  const found = await (await import("../migrate/changes")).migrationChanges(migrations, changes, renames, returnable);
  const hidden = (change: DescribedChange): DescribedChange => ({
    ...change,
    sql: change.sql.map(withoutPasswords),
    warnings: change.warnings.map(withoutPasswords),
  });
  return { ...found, changes: found.changes.map(hidden) };
}

function statusOf(
  context: Context,
  sides: Sides,
  { goal, actions, changes }: Differences,
  others: readonly DescribedChange[],
): Status {
  const { project, checkout } = context;
  const { reading, live, model, target, migrations, tracking, reset } = sides;
  const losses = lossesIn(context, migrations).map(({ text }) => text);
  const locationOf = ({ action, object }: Change): DescribedChange["location"] =>
    model.locations[object.name.replace(/\(.*\)$/s, "")] ??
    (object.parent && action !== "create" ? undefined : model.locations[goal.objects.wholeOf(object).name]);
  const isEmpty =
    changes.length > 0 &&
    changes.every(({ action }) => action !== "drop") &&
    !live.all.some(({ id, kind }) => kind === "table" && target.has(id) && !model.migrations?.standIns?.includes(id)) &&
    !live.ofKind("table").some((table) => tracking?.isStray(table)) &&
    target.all.some(({ id, kind }) => kind === "table" && !live.has(id));
  const hasChanges = changes.length > 0 || others.some(({ optional }) => !optional);
  const unsynced = [...unsyncedOf(sides), ...unsyncedBy(sides.unkept, hasChanges)];
  const essences = changes.map(({ members }) =>
    members.map(({ id, object }) => [essenceOf(live.get(id)), goal.objects.has(id) && essenceOf(object)]),
  );
  return {
    branch: checkout.branch,
    database: describeDatabase(project),
    model: model.label,
    digest: digest(
      essences,
      others.filter((change) => !change.optional).map((change) => ({ ...change, location: undefined })),
      ...unsynced.map(({ reason }) => reason),
    ),
    changes: [
      ...changes.map((change, at) => ({
        digest: shortDigest(essences[at]),
        id: change.id,
        title: titleOf(change, actions),
        optional: false,
        location: locationOf(change),
      })),
      ...others.map(({ id, title, optional, location, sql }) => ({
        id,
        title,
        optional,
        location,
        digest: shortDigest([title, sql]),
      })),
    ],
    unsynced,
    notCompared: [
      ...new Set([...reading.schema.notCompared, ...model.schema.notCompared, ...otherVersions(live, target)]),
    ],
    notes: [
      ...(reset ? [reset] : []),
      ...model.notes,
      ...goal.notes,
      ...(migrations?.notes ?? []),
      ...(tracking?.notes ?? []),
    ],
    ...(migrations?.disagreement && { disagreement: migrations.disagreement }),
    ...(isEmpty && { isEmpty }),
    ...(reset && { reset }),
    ...(losses.length > 0 && { losses }),
  };
}

/** No sync changes an extension's version, as none can go back to an older one. */
function otherVersions(live: ObjectIndex, target: ObjectIndex): string[] {
  return live.ofKind("extension").flatMap(({ name, version }) => {
    const wanted = target.find("extension", name)?.version ?? version;
    return wanted === version ? [] : `the version of the extension ${name} (${version} here, ${wanted} in the model)`;
  });
}

const shortDigest = (value: unknown): string => digest(value).slice(0, 16);

/** An object without what varies between two loads of the same model. */
function essenceOf(object: object | undefined): unknown {
  return object && { ...object, dependsOn: undefined, usedColumnSlots: undefined, populated: undefined };
}
