import { ident } from "../../postgres/quote";
import { loadModule, requireTool, scriptsMatching } from "../../model/orm/worker/modules";
import type { Findings } from "../../model/orm/worker/report";
import { DecoratorCompiler } from "./decorators";

/** The options that bear on the schema. Connections and `dropSchema` are left behind. */
interface Options {
  readonly entities?: readonly unknown[] | Record<string, unknown>;
  readonly migrations?: Options["entities"];
  readonly subscribers?: Options["entities"];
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

/** The options that change what a migration reads and writes through its entities. */
const OF_ROWS = [
  "invalidWhereValuesBehavior",
  "isolateWhereStatements",
  "entitySkipConstructor",
  "parseInt8",
  "useUTC",
];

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

interface Loaded {
  readonly options: Options;
  /** The classes that a list of classes and globs stands for. */
  classesOf(given: Options["entities"]): unknown[];
  open(options: object): Promise<DataSource>;
}

/** Loads a data source's file, and keeps it from connecting. */
export async function loadOptions(path: string): Promise<Loaded> {
  const compiler = new DecoratorCompiler(() => requireTool(path, "typescript"));
  const load = (file: string): object => loadModule(file, (each) => compiler.compile(each));
  const { DataSource, EntitySchema } = requireTool<TypeOrm>(path, "typeorm");
  const exportsOf = (patterns: readonly string[]): unknown[] => {
    const files = scriptsMatching(patterns);
    compiler.expect(files);
    return files.map(load).flatMap((exported) => [exported, ...Object.values(exported)]);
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
  async function open(given: object): Promise<DataSource> {
    const own = new DataSource(given);
    await initialize.call(own);
    return own;
  }
  return { options, classesOf, open };
}

async function connect(
  path: string,
  url: string,
  { withMigrations }: { withMigrations: boolean },
): Promise<{ source: DataSource; options: Options }> {
  const { options, classesOf, open } = await loadOptions(path);
  const { schema, namingStrategy, entityPrefix, uuidExtension, metadataTableName, migrationsTableName } = options;
  const source = await open({
    ...{ schema, namingStrategy, entityPrefix, uuidExtension, metadataTableName, migrationsTableName },
    ...{ type: "postgres", url, entities: classesOf(options.entities) },
    ...(withMigrations && {
      ...Object.fromEntries(OF_ROWS.map((name) => [name, Reflect.get(options, name)])),
      migrations: classesOf(options.migrations),
      subscribers: classesOf(options.subscribers),
    }),
  });
  return { source, options };
}

function isOptions(value: unknown): value is Options {
  return typeof value === "object" && value !== null && "entities" in value && "type" in value;
}
