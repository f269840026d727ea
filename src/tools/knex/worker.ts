import { readdirSync } from "node:fs";
import { basename, dirname, extname, resolve } from "node:path";
import { configIn, loadModule, requireTool } from "../../model/orm/worker/modules";
import type { Findings } from "../../model/orm/worker/report";

interface Config {
  readonly migrations?: {
    readonly directory?: string | string[];
    readonly loadExtensions?: string[];
    readonly sortDirsSeparately?: boolean;
    readonly migrationSource?: object;
    readonly schemaName?: string;
  };
  readonly pool?: { readonly afterCreate?: unknown };
  readonly userParams?: unknown;
  readonly searchPath?: unknown;
  readonly wrapIdentifier?: unknown;
  readonly postProcessResponse?: unknown;
}

/** As Knex has them. It runs an .mjs file only where `loadExtensions` says so. */
const USUAL_ENDINGS = [".co", ".coffee", ".eg", ".iced", ".js", ".cjs", ".litcoffee", ".ls", ".ts"];

interface Knex {
  readonly migrate: { latest(config: object): Promise<unknown> };
  raw(sql: string, names: string[]): Promise<unknown>;
}

export async function readKnex(path: string, scratchUrl: string): Promise<Findings> {
  // As the knex command does.
  process.chdir(dirname(path));
  const all = await configIn<Config & Partial<Record<string, Config>>>(path);
  const config = all[process.env.NODE_ENV ?? "development"] ?? all;
  const { migrations = {}, searchPath, wrapIdentifier, postProcessResponse, userParams } = config;
  const connect = requireTool<(config: object) => Knex>(path, "knex");
  // The user's connection is left out: it leads to the live database. `afterCreate` is handed the one that is made here.
  const knex = connect({
    client: "pg",
    connection: scratchUrl,
    pool: { afterCreate: config.pool?.afterCreate },
    ...{ searchPath, wrapIdentifier, postProcessResponse, userParams },
  });
  // Any of the first three would make Knex drop the source below. The rest includes hooks, such as `beforeEach`.
  const { directory, loadExtensions, sortDirsSeparately, ...settings } = migrations;
  const { schemaName } = settings;
  if (schemaName) await knex.raw("CREATE SCHEMA IF NOT EXISTS ??", [schemaName]);
  // Knex's own source would import() ES modules, which neither compiles TypeScript nor shows what was read.
  const migrationSource = migrations.migrationSource ?? {
    getMigrations: async () => migrationFiles({ directory, loadExtensions, sortDirsSeparately }),
    getMigrationName: (file: string) => basename(file),
    async getMigration(file: string): Promise<unknown> {
      const exported = loadModule(file);
      return exported.up ? exported : (exported.default ?? {});
    },
  };
  await knex.migrate.latest({ ...settings, migrationSource });
  return {};
}

function migrationFiles({
  directory = "migrations",
  loadExtensions = USUAL_ENDINGS,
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
