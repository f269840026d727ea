// Finds the migrations that go with a model: its own, those of a folder beside it, or only their rows in a history table.
import { UserError } from "../../errors";
import { buildRecipe } from "../../model/build";
import { isFolder } from "../../model/files";
import type { FolderFacts } from "../../model/migrations/facts";
import { Folder } from "../../model/migrations/folder";
import { formatOf, keyOf, tableOf, type ExpectedHistory } from "../../model/migrations/history-tables";
import type { Source } from "../../model/migrations/load";
import { recipeOf } from "../../model/migrations/sources";
import type { Row } from "../../model/migrations/tool";
import { isSqlTool, SQL_TOOLS, toolFor } from "../../model/migrations/tools";
import type { BuildRequest, BuiltModel } from "../../model/model";
import type { Context } from "../database";
import { commandApproval } from "../guard";
import type { Expected } from "./history";

export interface Companions {
  /** Migrations that Lockstep can read. */
  readonly facts?: FolderFacts;
  /** What they build, where they are not themselves the model. */
  readonly paired?: BuiltModel;
  /** The first is that of `facts`, if their tool has one. */
  readonly histories: readonly Expected[];
  readonly notes: readonly string[];
}

export function requestOf({ project, run, session }: Context): BuildRequest {
  return { project, live: session, requireApproval: commandApproval(project, run), signal: run.signal };
}

/** The folder that `facts` were read from. None if they are recordings. */
export function sourceOf({ project }: Context, { facts, paired }: Companions): Source | undefined {
  const tool = SQL_TOOLS.find(({ name }) => name === facts?.tool);
  const path = paired ? project.model.migrations?.path : project.model.path;
  return tool && path !== undefined ? { tool, folder: new Folder(path), project } : undefined;
}

export async function companionsOf(context: Context, model: BuiltModel): Promise<Companions> {
  const { project } = context;
  const settings = project.model.migrations;
  if (model.migrations) return withFacts(context, model, model.migrations);
  const dumped = {
    histories: await Promise.all(model.histories.map((history) => fromDump(context, history))),
    notes: [],
  };
  if (!settings || !isFolder(settings.path)) return dumped;
  const folder = new Folder(settings.path);
  const tool = toolFor(settings, folder);
  if (!isSqlTool(tool)) {
    const entries = tool.list(folder).map((file) => ({ name: file.name, ...tool.entry(file, folder) }));
    return { histories: await historyOf(context, model, { tool: tool.name, entries }), notes: [] };
  }
  try {
    const paired = await buildRecipe(requestOf(context), recipeOf(tool, folder, project));
    return paired.migrations ? { ...(await withFacts(context, model, paired.migrations)), paired } : dumped;
  } catch (error) {
    if (!(error instanceof UserError) || !["model", "no-model"].includes(error.problem.code)) throw error;
    // The model alone still says what the schema is to be.
    const { message, location } = error.problem;
    const place = location ? ` (${location.file}:${location.line})` : "";
    return {
      histories: [],
      notes: [`The migrations do not load, so their data statements and history are left alone: ${message}${place}`],
    };
  }
}

async function withFacts(context: Context, model: BuiltModel, facts: FolderFacts): Promise<Companions> {
  const format = formatOf(facts.tool);
  const programs = new Set(facts.programs.map((row) => format && keyOf(format, row)));
  const spares = (row: Row): boolean => programs.has(format && keyOf(format, row));
  return {
    facts,
    histories: await historyOf(context, model, { tool: facts.tool, entries: facts.migrations, spares }),
    notes: [],
  };
}

async function historyOf(context: Context, model: BuiltModel, history: Omit<Expected, "table">): Promise<Expected[]> {
  const format = formatOf(history.tool);
  if (!format) return [];
  const usual = tableOf(format, context.project);
  // Where the tool itself or its dump has filled a table, that is the one.
  const seen = model.histories.find(({ tool, table }) => table.name === usual.name || tool === history.tool)?.table;
  const { name, schema = await homeSchema(context) } = context.project.model.migrations?.table
    ? usual
    : (seen ?? usual);
  return [{ ...history, table: { schema, name } }];
}

async function fromDump(context: Context, history: ExpectedHistory): Promise<Expected> {
  const { name, schema = await homeSchema(context) } = history.table;
  const shortest = Math.min(...history.entries.map((entry) => entry.name.length));
  // A dump lists timestamps. Plain counts are from before the project used those, and no branch has added one.
  const spares = ({ version }: Row): boolean => shortest >= 14 && /^\d{1,4}$/.test(version ?? "");
  return { ...history, table: { schema, name }, spares };
}

async function homeSchema({ project, session }: Context): Promise<string> {
  if (project.database.schema !== undefined) return project.database.schema;
  return (await session.row<{ name: string | null }>("SELECT pg_catalog.current_schema() AS name")).name ?? "public";
}
