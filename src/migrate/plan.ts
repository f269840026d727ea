// Where a database stands with a project's migrations: the to-do list, and the schema that it leads to.
import { dirname } from "node:path";
import { buildModel } from "../discovery/sources";
import { buildRecipe } from "../model/build";
import type { MigrationFacts } from "../model/migrations/facts";
import { Folder } from "../model/migrations/folder";
import { keyOf } from "../model/migrations/history-tables";
import { indexByMark } from "../model/migrations/marks";
import { recipeOf } from "../model/migrations/recipe";
import type { BuildRequest, BuiltModel } from "../model/model";
import type { Recipe } from "../model/source";
import { Patterns } from "../plan/patterns";
import { undoingInScratch } from "../plan/renames";
import type { Scope } from "../plan/scope";
import { ident, nameParts, qualified } from "../postgres/quote";
import type { Rename } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { readApplied, type AppliedMigration } from "./applied";
import { isMadeBy } from "./collisions";
import { withoutStrays } from "./delta";
import { notesOn } from "./disagreement";
import { GitFolders } from "./git-folders";
import { readHistory, type History } from "./history/read";
import { Kept } from "./kept";
import { onLivePlatform } from "./platform";
import { renamesOf } from "./renames";
import { homeSchema, sourcesOf, type Sources } from "./sources";
import { targetOf, type Sides, type Target } from "./target";
import { Texts } from "./texts";
import { todoOf, type Todo } from "./todo";

export interface MigrationPlan {
  readonly sources: Sources;
  readonly texts: Texts;
  /** The tables that Lockstep mends. Where it can read the migrations, there is one at most. */
  readonly histories: readonly History[];
  readonly kept: Kept;
  readonly applied: readonly AppliedMigration[];
  readonly todo: Todo<AppliedMigration, MigrationFacts>;
  /** What the database is to become, and how much of it that speaks for. */
  readonly target: ObjectIndex;
  readonly scope: Scope;
  readonly notes: readonly string[];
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
  /** Whether the migrations make the object. */
  isBuilt(id: string): boolean;
  keyOf(migration: Pick<AppliedMigration, "name" | "row">): string;
  isIgnored(name: string): boolean;
}

export async function planOf(
  request: BuildRequest,
  model: BuiltModel,
  live: ObjectIndex,
  modelScope: Scope,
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
  const beside = paired && (await targetBeside(request, model, sources, modelScope));
  const target = onPlatform(beside?.objects ?? built);
  const isAhead = ({ id, kind }: SchemaObject): boolean => (kind === "table" || kind === "column") && !built.has(id);

  const texts = new Texts(project, tool, folder);
  const folders = folder && GitFolders.of(folder.path);
  let marks: ReturnType<typeof indexByMark> | undefined;
  const objectOf = (mark: string): SchemaObject | undefined => (marks ??= indexByMark(live)).get(mark);
  const applied = facts
    ? await readApplied({
        ...{
          history,
          branch,
          texts,
          others: sources.others ?? [],
          noted: kept.noted,
          git: tool && folders && { tool, folders },
        },
        isHistoryIgnored: history !== undefined && isIgnored(history.table),
        keptText: async (digest) => (await kept.journals()).texts[digest],
        has: (mark) => objectOf(mark) !== undefined,
        hasStrangers: live.all.some(
          (object) => isAhead(object) && !target.has(object.id) && !modelScope.ignore.matches(live.wholeOf(object)),
        ),
      })
    : [];
  const isOnBranch = ({ outline }: AppliedMigration): boolean =>
    branch.some(({ digest }) => digest === outline?.digest);
  const hasRivals = !applied.every(isOnBranch) && branch.length > applied.filter(isOnBranch).length;
  const paths = hasRivals ? await folders?.paths() : undefined;
  const todo = todoOf(applied, branch, {
    hasHistory: applied.length > 0,
    isStrict: sources.program !== undefined,
    has: (mark) => [objectOf(mark)].some((object) => object && !kept.isAhead(object.id, mark)),
    isAncestor: (name) => paths?.past.some((path) => path.includes(name)),
    isOnABranch: (name) => paths?.onBranches.some((path) => path.includes(name)),
  });

  const leaving = todo.takeBack.flatMap(({ outline }) => outline ?? []);
  const scope: Scope = {
    ignore: paired ? new Patterns([...project.ignore, ...model.ignore, ...paired.ignore]) : modelScope.ignore,
    inexpressible: modelScope.inexpressible,
    roles: new Set([...model.roles, ...(paired?.roles ?? [])].map(ident)),
    isMigrated: paired && ((object) => leaving.some((outline) => isMadeBy(object, outline))),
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
  async function targetBefore(renames: readonly Rename[]): Promise<ObjectIndex> {
    const undoing = (side: ObjectIndex): BuildRequest => {
      const own = renames.filter(({ kind, to }) => (kind === "label" ? hasLabel(side, to) : side.has(`${kind}:${to}`)));
      return { ...request, afterLoad: undoingInScratch(own) };
    };
    if (!beside && tool) return onPlatform(objectsOf(await buildModel(undoing(built))));
    const earlier = await buildRecipe(undoing(built), await recipeWith(branch));
    if (!beside?.fates.all.size) return onPlatform(objectsOf(earlier));
    const earlierModel = await buildModel(undoing(objectsOf(model)));
    return onPlatform((await targetBeside(request, earlierModel, { ...sources, paired: earlier }, modelScope)).objects);
  }
  const home = todo.takeBack.length + todo.run.length > 0 ? await homeSchema(request) : "public";
  return {
    ...{ sources, texts, kept, applied, todo, target, scope, partOf, targetBefore, isIgnored, home },
    renames: renamesOf(todo, { live, target, home }),
    isBuilt: (id) => built.has(id),
    histories: all.filter(({ table }) => !isIgnored(table)),
    notes: [...sources.notes, ...(beside ? notesOn(beside) : [])],
    ahead: beside ? target.all.filter(isAhead).map(({ id }) => id) : [],
    keyOf: ({ name, row }) => (history ? keyOf(history.format, row) : name),
  };
}

const objectsOf = ({ schema }: BuiltModel): ObjectIndex => new ObjectIndex(schema.objects);

function hasLabel(schema: ObjectIndex, label: string): boolean {
  const [home = "", name = "", own = ""] = nameParts(label);
  return schema.find("enum", qualified(home, name))?.labels.includes(own) ?? false;
}

export function targetBeside(
  request: BuildRequest,
  model: BuiltModel,
  sources: Sources,
  scope: Scope,
): Promise<Target> {
  const { paired = model, folder, facts } = sources;
  const sides: Sides = {
    built: objectsOf(paired),
    model: objectsOf(model),
    async past() {
      if (model.recipe?.demandsMigrations) return objectsOf(model);
      const last = facts?.migrations.at(-1)?.file;
      const files = folder ?? (last && last !== request.project.model.path ? new Folder(dirname(last)) : undefined);
      return files && (await import("./past-model")).pastModel(request, model, files);
    },
    migrations: facts?.migrations ?? [],
    standIns: new Set(facts?.standIns),
  };
  const ignore = new Patterns([...request.project.ignore, ...model.ignore, ...paired.ignore]);
  return targetOf(request.live, sides, { ...scope, ignore });
}

/** `schema` with what only the model has, as far as the database has that already and there is a place for it. */
function withExtras(schema: ObjectIndex, { fates }: Target, live: ObjectIndex): ObjectIndex {
  const isExtra = ({ id }: SchemaObject): boolean => !fates.live.has(id) && !schema.has(id) && live.has(id);
  let extras = fates.target.all.filter(isExtra);
  for (let count = Infinity; extras.length < count;) {
    const ids = new Set(extras.map(({ id }) => id));
    [count, extras] = [
      extras.length,
      extras.filter(({ dependsOn }) => dependsOn.every((id) => ids.has(id) || schema.has(id))),
    ];
  }
  return withoutStrays([...schema.all, ...extras]);
}
