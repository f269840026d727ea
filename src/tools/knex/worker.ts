import { readdirSync } from "node:fs";
import { basename, dirname, extname, resolve } from "node:path";
import { configIn, requireTool, workspaceRequire } from "../../model/orm/worker/modules";
import type { Findings } from "../../model/orm/worker/report";

interface Config {
  readonly migrations?: {
    readonly directory?: string | string[];
    readonly loadExtensions?: string[];
    readonly sortDirsSeparately?: boolean;
    readonly migrationSource?: object;
    readonly tableName?: string;
    readonly schemaName?: string;
    readonly disableTransactions?: boolean;
  };
  readonly searchPath?: unknown;
  readonly wrapIdentifier?: unknown;
  readonly postProcessResponse?: unknown;
}

interface Knex {
  readonly migrate: { latest(config: object): Promise<unknown> };
  raw(sql: string, names: string[]): Promise<unknown>;
}

export async function readKnex(path: string, scratchUrl: string): Promise<Findings> {
  const load = workspaceRequire(path);
  // As the knex command does.
  process.chdir(dirname(path));
  const all = await configIn<Config & Partial<Record<string, Config>>>(load, path);
  const {
    migrations = {},
    searchPath,
    wrapIdentifier,
    postProcessResponse,
  } = all[process.env.NODE_ENV ?? "development"] ?? all;
  const connect = requireTool<(config: object) => Knex>(load, "knex");
  // The user's connection and pool hooks are left out: they lead to the live database.
  const knex = connect({ client: "pg", connection: scratchUrl, searchPath, wrapIdentifier, postProcessResponse });
  const { tableName = "knex_migrations", schemaName, disableTransactions } = migrations;
  if (schemaName) await knex.raw("CREATE SCHEMA IF NOT EXISTS ??", [schemaName]);
  // Knex's own source would import() ES modules, which neither compiles TypeScript nor shows what was read.
  const migrationSource = migrations.migrationSource ?? {
    getMigrations: async () => migrationFiles(migrations),
    getMigrationName: (file: string) => basename(file),
    getMigration: async (file: string) => (load(file).up ? load(file) : (load(file).default ?? {})),
  };
  await knex.migrate.latest({ tableName, schemaName, disableTransactions, migrationSource });
  return {};
}

function migrationFiles({
  directory = "migrations",
  loadExtensions = [".js", ".cjs", ".ts", ".mjs"],
  sortDirsSeparately,
}: NonNullable<Config["migrations"]>): string[] {
  const files = [directory]
    .flat()
    .flatMap((folder) =>
      readdirSync(folder)
        .sort()
        .map((name) => resolve(folder, name)),
    )
    .filter((file) => loadExtensions.includes(extname(file)) && !file.endsWith(".d.ts"));
  return sortDirsSeparately ? files : files.sort((a, b) => (basename(a) < basename(b) ? -1 : 1));
}
