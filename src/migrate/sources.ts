// Finds the migrations that go with a model: its own, those of a folder beside it, or only their rows in a history table.
import { dirname } from "node:path";
import { UserError } from "../errors";
import { buildRecipe } from "../model/build";
import { isFolder, modelPath } from "../model/files";
import type { FolderFacts, MigrationFacts } from "../model/migrations/facts";
import { Folder } from "../model/migrations/folder";
import { keyOf, namedTable, tableOf, type ExpectedHistory } from "../model/migrations/history-tables";
import { homeSchema, liveFolderOf, liveTableOf } from "../model/migrations/live-history";
import { recipeOf } from "../model/migrations/recipe";
import { isOrdered, isSqlTool, type SqlTool } from "../model/migrations/tool";
import type { Row } from "../model/migrations/row";
import type { BuildRequest, BuiltModel } from "../model/model";
import { rememberDependencies } from "../model/inputs/watched";
import type { Program } from "../model/programs/program";
import type { Unsynced } from "../protocol/review";
import { HISTORY_FORMATS, SQL_TOOLS, toolFor } from "../tools";
import { stemOf } from "../tools/programs";
import type { Unknown } from "../unknown";
import { readHistory, type Expected } from "./history/read";
import { recallPrograms } from "./recall";
import { listingOf, usualFolderOf, type Unrunnable } from "./unrun/beside";
import type { Unloaded } from "./unrun/unloaded";

export interface Sources {
  /** Migrations that Lockstep can read. */
  readonly facts?: FolderFacts;
  /** Where they are, unless they are recordings. */
  readonly tool?: SqlTool;
  readonly folder?: Folder;
  /** What they build, where they are not themselves the model. */
  readonly paired?: BuiltModel;
  /** The command that runs them, where they are programs. */
  readonly program?: Program;
  /** The programs of other branches. */
  readonly others?: readonly MigrationFacts[];
  /** By their keys: those of them that have run, and whose commit does not build. */
  readonly unbuilt?: ReadonlyMap<string, Unknown>;
  /** The first is that of `facts`, if their tool has one. */
  readonly histories: readonly Expected[];
  /** What is known of the migrations of those histories, where there are no `facts`. */
  readonly unrunnable?: Unrunnable;
  /** Those that do not load, where no history says which of them have run. */
  readonly unloaded?: Unloaded;
  /** Why they cannot even be listed. Any of them may be pending, so a sync changes nothing. */
  readonly unlisted?: Unsynced;
  readonly notes: readonly string[];
}

export async function sourcesOf(request: BuildRequest, model: BuiltModel): Promise<Sources> {
  const { project } = request;
  if (model.migrations && model.recipe?.framework) return withPrograms(request, model);
  if (model.migrations) {
    const tool = SQL_TOOLS.find(({ name }) => name === model.migrations?.tool);
    const folder = tool && (await liveFolderOf(request, tool, Folder.of(modelPath(project), project)));
    if (tool && folder && !isOrdered(tool, folder)) return { histories: [], notes: [] };
    return { ...(await withFacts(request, model, model.migrations)), tool, folder };
  }
  if (model.recipe?.paired) {
    const paired = await buildRecipe(request, model.recipe.paired).catch(asProblem);
    if (paired instanceof UserError && model.recipe.demandsMigrations) throw paired;
    if (paired instanceof UserError) return withUnknownMigrations(request, paired);
    if (!paired.migrations?.migrations.length) return dumpedBy(request, model);
    return { ...(await withPrograms(request, paired)), paired };
  }
  const settings = project.model.migrations ?? usualFolderOf(project);
  if (!settings || !isFolder(settings.path)) return dumpedBy(request, model);
  const files = Folder.of(settings.path, project);
  const tool = toolFor(settings, files);
  const folder = await liveFolderOf(request, tool, files);
  if (!isSqlTool(tool)) {
    rememberDependencies(project, [folder.path]);
    const { unrunnable, ...listing } = await listingOf(tool, folder, project, model);
    return { histories: await historyOf(request, model, { tool: tool.name, ...listing }), unrunnable, notes: [] };
  }
  const paired = await (async () => buildRecipe(request, recipeOf(tool, folder, project)))().catch(asProblem);
  if (!(paired instanceof UserError))
    return paired.migrations
      ? { ...(await withFacts(request, model, paired.migrations)), paired, tool, folder }
      : dumpedBy(request, model);
  // A dump alone still says what the schema is to be. An ORM's schema would undo what they wrote by hand.
  if (paired.problem.code === "model" && (model.inexpressible.includes("trigger:*") || tool.platform)) throw paired;
  const notes = [`The migrations do not load, so Lockstep does not run them: ${describe(paired)}`];
  if (paired.problem.code === "no-model") return { histories: [], notes };
  const { entries, unrunnable } = await listingOf(tool, folder, project, model);
  const histories = await historyOf(request, model, { tool: tool.name, entries, spares: () => true });
  const isUsed =
    model.histories.length > 0 || (histories[0] && (await readHistory(request.live, histories[0])).rows.length > 0);
  if (!isUsed || histories.length === 0) return { histories: [], unloaded: { tool, folder }, notes };
  return { histories, unrunnable: { ...unrunnable, startsFromDump: true }, notes };
}

/** The history rows that a dump or a command left. */
async function dumpedBy(request: BuildRequest, model: BuiltModel): Promise<Sources> {
  const histories = await Promise.all(model.histories.map((history) => fromDump(request, history)));
  if (!model.unread?.length) return { histories, notes: [] };
  // Laravel's dump is only where its migrations start from, so it does not have all the rows.
  const later = model.unread.map(stemOf);
  const entries = later.map((name) => ({ name, row: { migration: name } }));
  return {
    histories: histories
      .filter(({ tool }) => tool === "laravel")
      .map((history) => ({ ...history, entries: [...history.entries, ...entries], spares: () => true })),
    unrunnable: {
      tool: "Laravel",
      startsFromDump: true,
      fileOf: () => undefined,
      isInModel: (key) => !later.includes(key),
    },
    notes: [],
  };
}

function asProblem(error: unknown): UserError {
  if (error instanceof UserError && ["model", "no-model"].includes(error.problem.code)) return error;
  throw error;
}

function describe({ problem: { message, location } }: UserError): string {
  return `${message}${location ? ` (${location.file}:${location.line})` : ""}`;
}

/** Programs that fail in a scratch database cannot even be listed. */
function withUnknownMigrations({ project }: BuildRequest, failure: UserError): Sources {
  const isIgnored = failure.problem.code === "no-model" || project.ignore.includes("migration:*");
  const unlisted = {
    reason: "The migrations do not load, so Lockstep cannot tell whether any is pending. Nothing is changed meanwhile.",
    cure: 'Repair them, or go by the model alone with the ignore pattern "migration:*".',
  };
  return {
    histories: [],
    unlisted: isIgnored ? undefined : unlisted,
    notes: [`The migrations do not load, so they are neither run nor recorded: ${describe(failure)}`],
  };
}

async function withPrograms(request: BuildRequest, built: BuiltModel): Promise<Sources> {
  const { migrations: facts, recipe: { framework, program } = {} } = built;
  const sources = facts && (await withFacts(request, built, facts));
  const [history] = sources?.histories ?? [];
  if (!facts || !framework || !history) throw new Error(`${built.label} has no history.`);
  const expected = {
    ...history,
    spares: (row: Row) => !!history.spares?.(row) || !!framework.spares?.(row, facts.migrations),
  };
  const format = HISTORY_FORMATS.get(facts.tool) ?? framework.history;
  const { root, model } = request.project;
  // The model's own path does not show the editor where a new migration would be.
  const files = facts.migrations.map(({ file }) => file).filter((file) => file !== model.path && file !== root);
  rememberDependencies(request.project, [...new Set(files.map((file) => dirname(file)))]);
  const { rows, table } = await readHistory(request.live, { ...expected, entries: [] });
  const { others, unbuilt } = await recallPrograms({
    request,
    framework: { ...framework, history: format },
    branch: facts.migrations,
    rows: rows.filter((row) => !expected.spares?.(row)),
  });
  const lost = rows
    .map((row) => keyOf(format, row))
    .find((key) => ![...facts.migrations, ...others].some(({ name }) => name === key));
  if (framework.history.onlyHeads && lost !== undefined) {
    const failure = unbuilt.get(lost);
    if (failure) throw failure.refusal("model");
    throw new UserError(
      "cannot-apply",
      `${table} is at ${lost}, which no branch has, so Lockstep cannot tell what has run.`,
      {
        cure: `Check out a branch that has it once, or tell ${framework.label} which migration the database is at.`,
      },
    );
  }
  return { facts, program, others, unbuilt, histories: [{ ...expected, others }], notes: [] };
}

async function withFacts(request: BuildRequest, model: BuiltModel, facts: FolderFacts): Promise<Sources> {
  const format = HISTORY_FORMATS.get(facts.tool);
  const programs = new Set(facts.programs.map((row) => format && keyOf(format, row)));
  const spares = (row: Row): boolean => programs.has(format && keyOf(format, row));
  return {
    facts,
    histories: await historyOf(request, model, { tool: facts.tool, entries: facts.migrations, spares }),
    notes: [],
  };
}

async function historyOf(
  request: BuildRequest,
  model: BuiltModel,
  history: Omit<Expected, "table">,
): Promise<Expected[]> {
  const format = HISTORY_FORMATS.get(history.tool);
  if (!format) return [];
  const named = namedTable(request.project) ?? model.historyTable;
  const usual = tableOf(format, named);
  // Where the tool itself or its dump has filled a table, that is the one.
  const seen = model.histories.find(({ tool, table }) => table.name === usual.name || tool === history.tool)?.table;
  const table = await liveTableOf(request, format, { named, seen, isCertain: model.recipe?.framework !== undefined });
  return [{ ...history, table }];
}

async function fromDump(request: BuildRequest, history: ExpectedHistory): Promise<Expected> {
  const { name, schema = await homeSchema(request) } = history.table;
  const shortest = Math.min(...history.entries.map((entry) => entry.name.length));
  // A dump lists timestamps. Plain counts are from before the project used those, and no branch has added one.
  const spares = ({ version }: Row): boolean => shortest >= 14 && /^\d{1,4}$/.test(version ?? "");
  return { ...history, table: { schema, name }, spares };
}
