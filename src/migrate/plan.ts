// Where a database stands with a project's migrations: the to-do list, and the schema that it leads to.
import { buildModel } from "../discovery/sources";
import { buildRecipe } from "../model/build";
import type { MigrationFacts } from "../model/migrations/facts";
import { keyOf } from "../model/migrations/history-tables";
import { homeSchema } from "../model/migrations/live-history";
import { finderByObjectName } from "../model/migrations/object-names";
import { recipeOf } from "../model/migrations/recipe";
import type { BuildRequest, BuiltModel, Recipe } from "../model/model";
import { Patterns } from "../plan/patterns";
import { undoingInScratch } from "../plan/renames";
import type { Scope } from "../plan/scope";
import { ident, nameParts, qualified } from "../postgres/quote";
import type { Rename, Unsynced } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { Store } from "../store/store";
import { readApplied, type AppliedMigration, type Witnesses } from "./applied";
import { targetBeside, type Target } from "./beside/target";
import { isMadeBy } from "./collisions";
import { creationsOf, isRemovedBy } from "./creations";
import { withoutStrays } from "./delta";
import { disagreementOf, notesOn } from "./disagreement";
import { GitFolders } from "./git-folders";
import { readHistory, type History } from "./history/read";
import { sparing, underSettings } from "./history/settings";
import { writtenBy, type Written } from "./journal/writes";
import { Kept } from "./kept";
import { NOWHERE_KNOWN, whereaboutsOf } from "./lines-of-work";
import { onLivePlatform } from "./platform";
import { notesOnPublished, publishedEdits } from "./published";
import type { Noted } from "./record";
import { renamesOf } from "./renames";
import { correctedBySeen } from "./seen/correct";
import { Seen } from "./seen/seen";
import { sourcesOf, type Sources } from "./sources";
import type { Recall } from "./take-back/replayed";
import { Texts } from "./texts";
import type { Applied } from "./todo/inputs";
import { todoOf, type Todo } from "./todo/list";
import { verdictOn, type Verdict } from "./unrun/listed";
import { expectingAlso, programsAmong, type Programs } from "./unrun/programs";
import { awayFrom, ranBefore } from "./unrun/ran-before";
import { pendingAmong } from "./unrun/unloaded";

export interface MigrationPlan {
  readonly sources: Sources;
  readonly live: ObjectIndex;
  readonly texts: Texts;
  /** The tables that Lockstep repairs. Where it can read the migrations, there is one at most. */
  readonly histories: readonly History[];
  readonly kept: Kept;
  readonly applied: readonly AppliedMigration[];
  /** Among SQL migrations: those that Lockstep could not read, and whose rows a sync has removed. */
  readonly away: readonly Noted[];
  /** The names of the branch's programs among those. */
  readonly returningPrograms: readonly string[];
  /** The names of the migrations that are only recorded again, and that may have changed rows. */
  readonly recordedAgain: readonly string[];
  /** The names of the migrations that a dump lists, and that the project has no file for. */
  readonly fileless: readonly string[];
  readonly todo: Todo<AppliedMigration, MigrationFacts>;
  /** By name: those that the tool ran, and that a snapshot from before can take back. */
  readonly recalls: ReadonlyMap<string, Recall>;
  /** The tables that the recorded migrations made are all gone, so each runs again. */
  readonly isEmptied: boolean;
  /** What the database is to become, and how much of it that speaks for. */
  readonly target: ObjectIndex;
  readonly scope: Scope;
  readonly notes: readonly string[];
  readonly disagreement?: string;
  readonly unsynced: readonly Unsynced[];
  /** The project's tool has to run a migration first. Until it has, there is nothing to apply. */
  readonly isOnHold: boolean;
  /** The name of the live database. */
  readonly database: string;
  /** The schema that unqualified names belong to. */
  readonly home: string;
  /** The tables and columns of the target that no migration makes. */
  readonly ahead: readonly string[];
  /** What the to-do list comes to in renames. */
  readonly renames: readonly Rename[];
  /** What some of the branch's migrations build, with what the database has ahead of them from the model. Undefined if that is unknown. */
  partOf(only: readonly MigrationFacts[]): Promise<ObjectIndex | undefined>;
  /** The target under the names that it had before the renames. */
  targetBefore(renames: readonly Rename[]): Promise<ObjectIndex>;
  /** What the migrations make. */
  readonly built: ObjectIndex;
  keyOf(migration: Pick<AppliedMigration, "name" | "row">): string;
  isIgnored(name: string): boolean;
}

export async function planOf(
  request: BuildRequest,
  model: BuiltModel,
  live: ObjectIndex,
  modelScope: Scope,
  serverId: string | undefined,
): Promise<MigrationPlan> {
  const { project, live: session } = request;
  const sources = await sourcesOf(request, model);
  const { facts, paired, tool, folder } = sources;
  const branch = facts?.migrations ?? [];
  const ignored = new Patterns(project.ignore);
  const isIgnored = (name: string): boolean => ignored.matchesAspect("migration", name);
  const all: History[] = [];
  for (const expected of sources.histories) all.push(await readHistory(session, expected));
  const history = facts ? all[0] : undefined;
  const kept = await Kept.read(session, branch, history);

  const onPlatform = (schema: ObjectIndex): ObjectIndex =>
    tool?.platform ? onLivePlatform(schema, live, tool.platform, facts?.standIns ?? []) : schema;
  const built = objectsOf(paired ?? model);
  const beside = paired && (await targetBeside(request, model, sources, { scope: modelScope, live }));
  const whole = onPlatform(beside?.objects ?? built);
  const isAhead = ({ id, kind }: SchemaObject): boolean => (kind === "table" || kind === "column") && !built.has(id);

  const texts = new Texts(project, tool, folder);
  const folders = folder && GitFolders.of(folder.path);
  const objectOf = finderByObjectName(live);
  const isProgramsRow = (noted: Noted): boolean =>
    ranBefore([noted]).length > 0 && !!history?.expected.spares?.(noted.row);
  const isHistoryIgnored = history !== undefined && isIgnored(history.table);
  const seen =
    history && !isHistoryIgnored ? await Seen.read(request, { history, branch, texts, serverId }) : undefined;
  const witnesses: Witnesses = {
    history,
    branch,
    texts,
    others: sources.others ?? [],
    noted: kept.noted.filter((each) => !isProgramsRow(each) && !seen?.outdates(each)),
    git: tool && folders && { tool, folders },
    unbuilt: new Map([...(sources.unbuilt ?? [])].filter(([name]) => !isIgnored(name))),
    isHistoryIgnored,
    keptText: async (digest) => (await kept.journals()).texts[digest],
    has: (objectName) => objectOf(objectName) !== undefined,
    hasExtraObjects: live.all.some(
      (object) => isAhead(object) && !whole.has(object.id) && !modelScope.ignore.matches(live.wholeOf(object)),
    ),
  };
  const assumed = facts ? await readApplied(witnesses) : [];
  const corrected = history && seen && (await correctedBySeen(assumed, { ...witnesses, history, seen, isIgnored }));
  if (corrected) await seen.remember(corrected.confirmed, kept.noted);
  const recorded = corrected?.applied ?? assumed;
  const { applied: listed, foreign } = underSettings(recorded, { project, sources, history, live, built });
  const lacksTables = !whole.ofKind("table").some((table) => live.has(table.id) && !isBookkeeping(table, modelScope));
  const isEmptied = lacksTables && haveLeftNothing(listed, witnesses.has);
  const applied = isEmptied ? [] : listed;
  const edits = await publishedEdits(applied, witnesses);
  const digests = new Set<string | undefined>(branch.map(({ digest }) => digest));
  const gone = applied.filter((each) => !digests.has(each.summary?.digest) && !edits.some(({ old }) => old === each));
  const hasRivals = gone.length > 0 && branch.length > applied.length - gone.length;
  const isSettled = gone.length === 0 && branch.length === applied.length;
  const journals = isSettled || !applied.some(({ journal }) => journal) ? {} : (await kept.journals()).journals;
  const written = new Map<Applied, Written>();
  for (const each of applied) {
    const journal = journals[each.journal ?? ""];
    if (journal && each.summary) written.set(each, writtenBy(each.summary, journal.events));
  }
  const wholeTodo = todoOf(applied, branch, {
    hasHistory: applied.length > 0,
    isStrict: sources.program !== undefined,
    has: (objectName) => [objectOf(objectName)].some((object) => object && !kept.isAhead(object.id, objectName)),
    writtenBy: (each) => written.get(each),
    isPublishedEdit: (name) => edits.some(({ old }) => old.name === name),
    ...(hasRivals ? await whereaboutsOf(gone, witnesses) : NOWHERE_KNOWN),
  });
  const away = history && tool?.programs ? awayFrom(history, kept.noted) : [];
  const among = tool && folder && facts && { tool, folder, project, history, away, isIgnored };
  const { waiting, returning }: Programs = among ? programsAmong(wholeTodo, among) : { returning: [] };
  if (among && history && returning.length > 0)
    all[0] = await readHistory(session, expectingAlso(returning, history.expected, among));
  if (all[0] && foreign.length > 0) all[0] = await readHistory(session, sparing(all[0], foreign));
  const todo = waiting?.todo ?? wholeTodo;
  const histories = all.filter(({ table }) => !isIgnored(table));
  const circumstances = { model, isIgnored, root: project.root, unrunnable: sources.unrunnable, noted: kept.noted };
  const verdicts: Verdict[] = [];
  for (const each of facts ? [] : histories) verdicts.push(await verdictOn(each, { ...circumstances, lacksTables }));
  const unloaded =
    sources.unloaded && !lacksTables
      ? await pendingAmong(sources.unloaded, { project, live, dump: whole, isIgnored })
      : undefined;
  const unrun = [sources.unlisted, unloaded, corrected?.doubts, ...verdicts.map(({ unsynced }) => unsynced)].flatMap(
    (each) => each ?? [],
  );

  const leaving = todo.takeBack.flatMap(({ summary }) => summary ?? []);
  const scope: Scope = {
    ignore: paired ? new Patterns([...project.ignore, ...model.ignore, ...paired.ignore]) : modelScope.ignore,
    inexpressible: modelScope.inexpressible,
    roles: new Set([...model.roles, ...(paired?.roles ?? [])].map(ident)),
    isMigrated: paired && ((object) => leaving.some((summary) => isMadeBy(object, summary))),
  };
  const recipeWith = async (only: readonly MigrationFacts[]): Promise<Recipe> => {
    const names = new Set(only.map(({ name }) => name));
    if (tool && folder)
      return recipeOf(
        tool,
        folder,
        project,
        tool.list(folder).filter(({ name }) => names.has(name)),
      );
    const { recipeOfRecorded } = await import("../model/migrations/recorded");
    return recipeOfRecorded(
      branch.filter(({ name }) => names.has(name)),
      project.root,
    );
  };
  async function partOf(only: readonly MigrationFacts[]): Promise<ObjectIndex | undefined> {
    const bundled = branch.filter(({ recording }) => recording?.isBundled);
    if (new Set(bundled.map((each) => only.includes(each))).size > 1) return undefined;
    const part = only.length === branch.length ? built : objectsOf(await buildRecipe(request, await recipeWith(only)));
    return onPlatform(beside ? withExtras(part, beside, live) : part);
  }
  // A model beside the migrations may have what the program is to make, so that waits too.
  const reached = waiting && !waiting.isOnHold ? [...todo.keep.keys(), ...todo.found, ...todo.run] : undefined;
  const target = (reached && (await partOf(reached))) ?? whole;
  async function targetBefore(renames: readonly Rename[]): Promise<ObjectIndex> {
    const undoing = (side: ObjectIndex): BuildRequest => {
      const own = renames.filter(({ kind, to }) => (kind === "label" ? hasLabel(side, to) : side.has(`${kind}:${to}`)));
      return { ...request, afterLoad: undoingInScratch(own) };
    };
    if (reached) {
      const part = objectsOf(await buildRecipe(undoing(target), await recipeWith(reached)));
      return onPlatform(beside ? withExtras(part, beside, live) : part);
    }
    if (!beside && tool) return onPlatform(objectsOf(await buildModel(undoing(built))));
    const earlier = await buildRecipe(undoing(built), await recipeWith(branch));
    if (!beside?.actions.all.size) return onPlatform(objectsOf(earlier));
    const earlierModel = await buildModel(undoing(objectsOf(model)));
    return onPlatform(
      (await targetBeside(request, earlierModel, { ...sources, paired: earlier }, { scope: modelScope, live })).objects,
    );
  }
  const home = todo.takeBack.length + todo.run.length > 0 ? await homeSchema(request) : "public";
  return {
    ...{ sources, texts, kept, applied, todo, target, scope, partOf, targetBefore, isIgnored, home },
    renames: renamesOf(todo, { live, target, home }),
    database: Store.of(session).database.name,
    built,
    recalls: new Map(),
    isEmptied,
    histories,
    live,
    away,
    fileless: verdicts.flatMap(({ fileless }) => fileless),
    returningPrograms: returning.map(({ name }) => name),
    recordedAgain: [...returning.map(({ name }) => name), ...verdicts.flatMap((verdict) => verdict.returning)],
    notes: [
      ...sources.notes,
      ...(project.configured?.notes ?? []),
      ...(beside ? notesOn(beside) : []),
      ...notesOnPublished(edits),
    ],
    disagreement: beside && disagreementOf(beside),
    unsynced: [
      ...(paired?.unsynced ?? []),
      ...(beside?.undecided ?? []),
      ...(waiting ? [waiting.unsynced] : []),
      ...unrun,
    ],
    isOnHold: unrun.length > 0 || waiting?.isOnHold === true,
    ahead: beside ? target.all.filter(isAhead).map(({ id }) => id) : [],
    keyOf: ({ name, row }) => (history ? keyOf(history.format, row) : name),
  };
}

/** As after DROP SCHEMA public CASCADE, where the history is in another schema. */
function haveLeftNothing(applied: readonly AppliedMigration[], has: Witnesses["has"]): boolean {
  const summaries = applied.flatMap(({ summary, isRolledBack }) => (isRolledBack ? [] : (summary ?? [])));
  const made = summaries.flatMap(creationsOf);
  const dropped = (objectName: string): boolean => isRemovedBy(objectName, summaries);
  return summaries.length === applied.length && !made.some(has) && !made.every(dropped);
}

const isBookkeeping = (table: SchemaObject, { ignore, inexpressible }: Scope): boolean =>
  ignore.matches(table) || inexpressible.matches(table);

const objectsOf = ({ schema }: BuiltModel): ObjectIndex => ObjectIndex.of(schema);

function hasLabel(schema: ObjectIndex, label: string): boolean {
  const [home = "", name = "", own = ""] = nameParts(label);
  return schema.find("enum", qualified(home, name))?.labels.includes(own) ?? false;
}

/** `schema` with what only the model has, as far as the database has that already and there is a place for it. */
function withExtras(schema: ObjectIndex, { actions }: Target, live: ObjectIndex): ObjectIndex {
  const isExtra = ({ id }: SchemaObject): boolean => !actions.live.has(id) && !schema.has(id) && live.has(id);
  let extras = actions.target.all.filter(isExtra);
  for (let count = Infinity; extras.length < count;) {
    const ids = new Set(extras.map(({ id }) => id));
    [count, extras] = [
      extras.length,
      extras.filter(({ dependsOn }) => dependsOn.every((id) => ids.has(id) || schema.has(id))),
    ];
  }
  return withoutStrays([...schema.all, ...extras]);
}
