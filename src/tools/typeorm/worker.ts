import { ident } from "../../postgres/quote";
import { requireTool, scriptsMatching, workspaceRequire } from "../../model/orm/worker/modules";
import type { Findings } from "../../model/orm/worker/report";
import { DecoratorCompiler } from "./decorators";

/** The options that bear on the schema. Connections, subscribers and `dropSchema` are left behind. */
interface Options {
  readonly entities?: readonly unknown[] | Record<string, unknown>;
  readonly migrations?: Options["entities"];
  readonly schema?: string;
  readonly namingStrategy?: unknown;
  readonly entityPrefix?: string;
  readonly uuidExtension?: string;
  readonly migrationsTableName?: string;
  readonly metadataTableName?: string;
}

interface DataSource {
  readonly options: Options;
  readonly entityMetadatas: readonly {
    readonly schema?: string;
    readonly tableName: string;
    readonly synchronize: boolean;
  }[];
  initialize(): Promise<unknown>;
  query(sql: string): Promise<unknown>;
  synchronize(): Promise<void>;
  runMigrations(options: object): Promise<unknown>;
}

interface TypeOrm {
  readonly DataSource: { new (options: object): DataSource; prototype: DataSource };
  readonly EntitySchema: new () => object;
}

export async function readTypeOrm(path: string, scratchUrl: string): Promise<Findings> {
  const { source, options } = await connect(path, scratchUrl, { withMigrations: false });
  for (const name of new Set([options.schema, ...source.entityMetadatas.map((entity) => entity.schema)])) {
    if (name) await source.query(`CREATE SCHEMA IF NOT EXISTS ${ident(name)}`);
  }
  await source.synchronize();
  const external = source.entityMetadatas.flatMap(({ tableName, synchronize }) => (synchronize ? [] : tableName));
  const { migrationsTableName = "migrations", metadataTableName = "typeorm_metadata" } = options;
  return { ownTables: [migrationsTableName, metadataTableName, "query-result-cache", ...external] };
}

export async function migrateTypeOrm(path: string, url: string): Promise<Findings> {
  const { source, options } = await connect(path, url, { withMigrations: true });
  if (options.schema) await source.query(`CREATE SCHEMA IF NOT EXISTS ${ident(options.schema)}`);
  // A migration may use an enum label that the one before it has added, as it could where they ran apart.
  await source.runMigrations({ transaction: "each" });
  return {};
}

async function connect(
  path: string,
  url: string,
  { withMigrations }: { withMigrations: boolean },
): Promise<{ source: DataSource; options: Options }> {
  const compiler = new DecoratorCompiler(() => requireTool(load, "typescript"));
  const load = workspaceRequire(path, (file) => compiler.compile(file));
  const { DataSource, EntitySchema } = requireTool<TypeOrm>(load, "typeorm");
  const exportsOf = (patterns: readonly string[]): unknown[] => {
    const files = scriptsMatching(patterns);
    compiler.expect(files);
    return files.flatMap((file) => [load(file), ...Object.values(load(file))]);
  };

  // Many files connect as they are imported, which with `synchronize` would write to the live database.
  const { initialize } = DataSource.prototype;
  const opened: DataSource[] = [];
  DataSource.prototype.initialize = function () {
    opened.push(this);
    // Never settles, so that whatever the file does once connected does not start either.
    return new Promise(() => undefined);
  };
  const loaded = exportsOf([path]);
  const exported = opened.length > 0 ? loaded : await Promise.all(loaded);
  const source = [...exported, ...opened].find((value) => value instanceof DataSource);
  const options: Options = source?.options ?? exported.find(isOptions) ?? { entities: exported };
  const classesOf = (given: Options["entities"]): unknown[] => {
    const listed = Object.values(given ?? []);
    const candidates = [...listed, ...exportsOf(listed.filter((entry) => typeof entry === "string"))];
    return [...new Set(candidates.filter((value) => typeof value === "function" || value instanceof EntitySchema))];
  };

  const { schema, namingStrategy, entityPrefix, uuidExtension, metadataTableName, migrationsTableName } = options;
  const own = new DataSource({
    ...{ schema, namingStrategy, entityPrefix, uuidExtension, metadataTableName, migrationsTableName },
    ...{ type: "postgres", url, entities: classesOf(options.entities) },
    migrations: withMigrations ? classesOf(options.migrations) : [],
  });
  await initialize.call(own);
  return { source: own, options };
}

function isOptions(value: unknown): value is Options {
  return typeof value === "object" && value !== null && "entities" in value && "type" in value;
}
