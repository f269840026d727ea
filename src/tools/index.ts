import { UserError } from "../errors";
import type { Folder } from "../model/migrations/folder";
import type { HistoryFormat, SqlTool, Tool } from "../model/migrations/tool";
import type { ModelSource } from "../model/source";
import type { MigrationSettings } from "../protocol/project";
import { alembic } from "./alembic";
import { atlas } from "./atlas";
import type { Configurable } from "./configuration";
import { dbmate } from "./dbmate";
import { diesel } from "./diesel";
import { django } from "./django";
import { drizzle } from "./drizzle";
import { ecto } from "./ecto";
import { efCore } from "./ef-core";
import { flyway } from "./flyway";
import { golangMigrate } from "./golang-migrate";
import { goose } from "./goose";
import { hasura } from "./hasura";
import { knex } from "./knex";
import { laravel } from "./laravel";
import { nodePgMigrate } from "./node-pg-migrate";
import { numbered } from "./numbered";
import { postgrator } from "./postgrator";
import { prisma } from "./prisma";
import type { Commanded } from "./programs";
import { rails } from "./rails";
import { sequelize } from "./sequelize";
import { sqlMigrate } from "./sql-migrate";
import { sqlx } from "./sqlx";
import { supabase } from "./supabase";
import { typeorm } from "./typeorm";

/** A tool's schema, its folder of migrations, or only its history table. Some tools have several. */
type Part = (ModelSource | SqlTool | Tool | Required<Pick<Tool, "name" | "history">>) & Configurable & Commanded;

/** The first that recognises a file or folder has it, so those with the surest signs come first. */
const TOOLS: readonly Part[] = [
  drizzle,
  prisma,
  typeorm,
  sequelize,
  alembic,
  laravel,
  atlas,
  hasura,
  diesel,
  dbmate,
  goose,
  sqlMigrate,
  sqlx,
  nodePgMigrate,
  postgrator,
  golangMigrate,
  flyway,
  supabase,
  numbered,
  rails,
  efCore,
  knex,
  django,
  ecto,
].flat();

export const CONFIGURABLES: readonly Configurable[] = TOOLS;
export const SCHEMA_SOURCES = TOOLS.filter((part) => "recipe" in part);
export const MIGRATION_TOOLS = TOOLS.filter((part) => "list" in part);
/** The others' migrations are programs. Lockstep lists those, and cannot read them. */
export const SQL_TOOLS = TOOLS.filter((part) => "draft" in part);

/** By tool. A dump's `schema_migrations` is taken for that of a framework, so those come first. */
export const HISTORY_FORMATS: ReadonlyMap<string, HistoryFormat> = new Map(
  [...TOOLS.filter((part) => !("draft" in part)), ...SQL_TOOLS].flatMap((part) =>
    "history" in part && part.history ? [[part.name, part.history]] : [],
  ),
);

export function toolNamed(name: string): (Tool & Configurable) | undefined {
  return MIGRATION_TOOLS.find((tool) => [name, `${name}-migrations`].includes(tool.name));
}

export function toolFor({ tool: name }: MigrationSettings, folder: Folder): Tool & Configurable {
  const found = name === undefined ? MIGRATION_TOOLS.find((tool) => tool.recognises(folder)) : toolNamed(name);
  if (found) return found;
  const message =
    name === undefined
      ? `Cannot tell which tool the migrations in ${folder.path} belong to.`
      : `Lockstep does not know the migration tool "${name}".`;
  const names = MIGRATION_TOOLS.map((tool) => tool.name).join(", ");
  throw new UserError("settings", message, { cure: `Set model.migrations.tool in lockstep.json to one of: ${names}.` });
}
