// Finds the migrations that go with a model: its own, those of a folder beside it, or only their rows in a history table.
import { dirname } from "node:path";
import { sourceOf } from "../discovery/sources";
import { UserError } from "../errors";
import { buildRecipe } from "../model/build";
import { isFolder, modelPath } from "../model/files";
import type { FolderFacts, MigrationFacts } from "../model/migrations/facts";
import { Folder } from "../model/migrations/folder";
import { keyOf, namedTable, tableOf, type ExpectedHistory, type TableName } from "../model/migrations/history-tables";
import { recipeOf } from "../model/migrations/recipe";
import { isOrdered, isSqlTool, type Row, type SqlTool } from "../model/migrations/tool";
import type { BuildRequest, BuiltModel } from "../model/model";
import { rememberDependencies } from "../model/model-cache";
import type { Program } from "../model/programs/program";
import { qualified } from "../postgres/quote";
import { HISTORY_FORMATS, SQL_TOOLS, toolFor } from "../tools";
import { readHistory, type Expected } from "./history/read";
import { recall } from "./recall";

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
  /** The first is that of `facts`, if their tool has one. */
  readonly histories: readonly Expected[];
  readonly notes: readonly string[];
}

export async function sourcesOf(request: BuildRequest, model: BuiltModel): Promise<Sources> {
  const { project } = request;
  const settings = project.model.migrations;
  if (model.migrations && model.recipe?.framework) return withPrograms(request, model);
  if (model.migrations) {
    const tool = SQL_TOOLS.find(({ name }) => name === model.migrations?.tool);
    const folder = tool && Folder.of(modelPath(project), project);
    if (tool && folder && !isOrdered(tool, folder)) return { histories: [], notes: [] };
    return { ...(await withFacts(request, model, model.migrations)), tool, folder };
  }
  const dumped = {
    // A dump that later migrations come after does not have all the rows.
    histories: model.unread?.length
      ? []
      : await Promise.all(model.histories.map((history) => fromDump(request, history))),
    notes: [],
  };
  if (model.recipe?.paired) {
    const paired = await buildRecipe(request, model.recipe.paired).catch(asProblem);
    if (paired instanceof UserError && model.recipe.demandsMigrations) throw paired;
    if (paired instanceof UserError) return withoutMigrations(paired);
    return paired.migrations?.migrations.length ? { ...(await withPrograms(request, paired)), paired } : dumped;
  }
  if (!settings || !isFolder(settings.path)) return dumped;
  const folder = Folder.of(settings.path, project);
  const tool = toolFor(settings, folder);
  if (!isSqlTool(tool)) {
    const entries = tool.list(folder).map((file) => ({ name: file.name, ...tool.entry(file, folder, project) }));
    // The files of old migrations may be gone, and those of another part of the project may be elsewhere.
    const rows = [
      ...model.histories.flatMap((history) => history.entries.map(({ row }) => row)),
      ...((await tool.othersIn?.(project.root)) ?? []),
    ];
    const spared = new Set(rows.map((row) => tool.history && keyOf(tool.history, row)));
    const spares = (row: Row): boolean => spared.has(tool.history && keyOf(tool.history, row));
    return { histories: await historyOf(request, model, { tool: tool.name, entries, spares }), notes: [] };
  }
  const paired = await (async () => buildRecipe(request, recipeOf(tool, folder, project)))().catch(asProblem);
  if (!(paired instanceof UserError))
    return paired.migrations
      ? { ...(await withFacts(request, model, paired.migrations)), paired, tool, folder }
      : dumped;
  // A dump alone still says what the schema is to be. An ORM's schema would undo what they wrote by hand.
  if (paired.problem.code === "model" && model.inexpressible.includes("trigger:*")) throw paired;
  return withoutMigrations(paired);
}

function asProblem(error: unknown): UserError {
  if (error instanceof UserError && ["model", "no-model"].includes(error.problem.code)) return error;
  throw error;
}

function withoutMigrations({ problem: { message, location } }: UserError): Sources {
  const place = location ? ` (${location.file}:${location.line})` : "";
  return {
    histories: [],
    notes: [`The migrations do not load, so they are neither run nor recorded: ${message}${place}`],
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
  const others = await recall({
    ...{
      project: request.project,
      framework: { ...framework, history: format },
      branch: facts.migrations,
      rows: rows.filter((row) => !expected.spares?.(row)),
    },
    async build(project) {
      const recipe = await (await sourceOf(project)).recipe(project);
      // The command is the one that the user has approved for the model itself.
      const { migrations } = await buildRecipe(
        { ...request, project, requireApproval: async () => undefined },
        recipe.paired ?? recipe,
      );
      return migrations?.migrations ?? [];
    },
  });
  const lost = rows
    .map((row) => keyOf(format, row))
    .find((key) => ![...facts.migrations, ...others].some(({ name }) => name === key));
  if (framework.history.onlyHeads && lost !== undefined) {
    throw new UserError(
      "cannot-apply",
      `${table} is at ${lost}, which no branch has, so Lockstep cannot tell what has run.`,
      {
        cure: `Check out a branch that has it once, or tell ${framework.label} which migration the database is at.`,
      },
    );
  }
  return { facts, program, others, histories: [{ ...expected, others }], notes: [] };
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
  const placed = async ({ name, schema }: TableName): Promise<Required<TableName>> => ({
    name,
    schema: schema ?? (await homeSchema(request)),
  });
  const table = await placed(named ? usual : (seen ?? usual));
  if (!named || request.project.model.migrations?.table || model.recipe?.framework) return [{ ...history, table }];
  // An application that runs its migrations itself does not read the settings of the tool's command line.
  const plain = await placed(tableOf(format, undefined));
  const { isPlain } = await request.live.row<{ isPlain: boolean }>(
    `SELECT pg_catalog.to_regclass($1) IS NULL AND ARRAY(
       SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = pg_catalog.to_regclass($2)) @> $3 AS "isPlain"`,
    [qualified(table.schema, table.name), qualified(plain.schema, plain.name), format.key],
  );
  return [{ ...history, table: isPlain ? plain : table }];
}

async function fromDump(request: BuildRequest, history: ExpectedHistory): Promise<Expected> {
  const { name, schema = await homeSchema(request) } = history.table;
  const shortest = Math.min(...history.entries.map((entry) => entry.name.length));
  // A dump lists timestamps. Plain counts are from before the project used those, and no branch has added one.
  const spares = ({ version }: Row): boolean => shortest >= 14 && /^\d{1,4}$/.test(version ?? "");
  return { ...history, table: { schema, name }, spares };
}

export async function homeSchema({ project, live: session }: BuildRequest): Promise<string> {
  if (project.database.schema !== undefined) return project.database.schema;
  return (await session.row<{ name: string | null }>("SELECT pg_catalog.current_schema() AS name")).name ?? "public";
}
