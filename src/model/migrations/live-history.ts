// Where the live database has a tool's history table, and the folder as the tool reads it with that history.
import { qualified } from "../../postgres/quote";
import type { BuildRequest } from "../model";
import type { Folder } from "./folder";
import { namedTable, readRows, tableOf, type TableName } from "./history-tables";
import { isSqlTool, type HistoryFormat, type Tool } from "./tool";

const SCHEMAS_WITH_TABLE = `SELECT nspname AS schema FROM pg_catalog.pg_class c
  JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE relname = $1 AND relkind = 'r' ORDER BY 1`;

const ONLY_PLAIN_EXISTS = `SELECT pg_catalog.to_regclass($1) IS NULL AND ARRAY(
  SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = pg_catalog.to_regclass($2)) @> $3 AS "isPlain"`;

export async function homeSchema({ project, live }: Pick<BuildRequest, "project" | "live">): Promise<string> {
  if (project.database.schema !== undefined) return project.database.schema;
  return (await live.row<{ name: string | null }>("SELECT pg_catalog.current_schema() AS name")).name ?? "public";
}

export interface Hints {
  /** The table that the settings or the model name, as SQL does. */
  readonly named?: string;
  /** The table that the tool itself or its dump has filled in the scratch database. */
  readonly seen?: TableName;
  /** The name comes from the code that runs the migrations. */
  readonly isCertain?: boolean;
}

export async function liveTableOf(
  request: BuildRequest,
  format: HistoryFormat,
  { named, seen, isCertain }: Hints,
): Promise<Required<TableName>> {
  const { project, live } = request;
  if (format.schemaAmong && !named) {
    const found = await live.rows<{ schema: string }>(SCHEMAS_WITH_TABLE, [format.table]);
    const schemas = found.map(({ schema }) => schema);
    return { name: format.table, schema: format.schemaAmong(schemas, project.database.schema) };
  }
  const placed = async ({ name, schema }: TableName): Promise<Required<TableName>> => ({
    name,
    schema: schema ?? (await homeSchema(request)),
  });
  const usual = tableOf(format, named);
  const table = await placed(named ? usual : (seen ?? usual));
  if (!named || project.model.migrations?.table || isCertain) return table;
  // An application that runs its migrations itself does not read the settings of the tool's command line.
  const plain = await placed(tableOf(format, undefined));
  const names = [table, plain].map(({ schema, name }) => qualified(schema, name));
  const { isPlain } = await live.row<{ isPlain: boolean }>(ONLY_PLAIN_EXISTS, [...names, format.key]);
  return isPlain ? plain : table;
}

/** The database is asked only where its history changes which files count. */
export async function liveFolderOf(request: BuildRequest, tool: Tool, folder: Folder): Promise<Folder> {
  const { project, live } = request;
  if (!tool.history || !isSqlTool(tool) || !tool.listsByHistory?.(folder)) return folder;
  const { schema, name } = await liveTableOf(request, tool.history, { named: namedTable(project) });
  const table = qualified(schema, name);
  const { exists } = await live.row<{ exists: boolean }>("SELECT pg_catalog.to_regclass($1) IS NOT NULL AS exists", [
    table,
  ]);
  return exists ? folder.readBy(project, await readRows(live, table, tool.history)) : folder;
}
