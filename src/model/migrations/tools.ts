import { basename } from "node:path";
import { UserError } from "../../errors";
import type { MigrationSettings } from "../../protocol/project";
import type { Folder } from "./folder";
import type { SqlTool, Tool } from "./tool";
import { dbmate } from "./tools/dbmate";
import { diesel } from "./tools/diesel";
import { drizzle, drizzleFolders } from "./tools/drizzle";
import { efCore } from "./tools/ef-core";
import { flyway } from "./tools/flyway";
import { golangMigrate } from "./tools/golang-migrate";
import { goose } from "./tools/goose";
import { knex } from "./tools/knex";
import { numbered } from "./tools/numbered";
import { prisma } from "./tools/prisma";
import { rails } from "./tools/rails";
import { sqlMigrate } from "./tools/sql-migrate";
import { supabase } from "./tools/supabase";

/** The first that recognises a folder has it, so those with the surest signs come first. */
export const SQL_TOOLS: readonly SqlTool[] = [
  drizzle,
  drizzleFolders,
  prisma,
  diesel,
  dbmate,
  goose,
  sqlMigrate,
  golangMigrate,
  flyway,
  supabase,
  numbered,
];

/** Tools whose migrations are programs. Lockstep lists those, and cannot read them. */
export const CODE_TOOLS: readonly Tool[] = [rails, efCore, knex];

export function isSqlTool(tool: Tool): tool is SqlTool {
  return "draft" in tool;
}

/** Numbered files in a folder such as schema/ may well describe a schema rather than the steps to it. */
export function isOrdered(tool: SqlTool, folder: Folder): boolean {
  return tool.history !== undefined || /migrat/i.test(basename(folder.path));
}

export function toolFor({ tool: name }: MigrationSettings, folder: Folder): Tool {
  const tools = [...SQL_TOOLS, ...CODE_TOOLS];
  const found = tools.find((tool) =>
    name === undefined ? tool.recognises(folder) : [name, `${name}-migrations`].includes(tool.name),
  );
  if (found) return found;
  const message =
    name === undefined
      ? `Cannot tell which tool the migrations in ${folder.path} belong to.`
      : `Lockstep does not know the migration tool "${name}".`;
  const cure = `Set model.migrations.tool in lockstep.json to one of: ${tools.map((tool) => tool.name).join(", ")}.`;
  throw new UserError("settings", message, { cure });
}
