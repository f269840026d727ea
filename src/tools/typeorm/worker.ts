import { ident } from "../../postgres/quote";
import { requireTool, scriptsMatching, workspaceRequire } from "../../model/orm/worker/modules";
import type { Findings } from "../../model/orm/worker/report";
import { DecoratorCompiler } from "./decorators";

/** The options that bear on the schema. Connections, subscribers, migrations and `dropSchema` are left behind. */
interface Options {
  readonly entities?: readonly unknown[] | Record<string, unknown>;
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
}

interface TypeOrm {
  readonly DataSource: { new (options: object): DataSource; prototype: DataSource };
  readonly EntitySchema: new () => object;
}

export async function readTypeOrm(path: string, scratchUrl: string): Promise<Findings> {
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
  const listed = Object.values(options.entities ?? []);
  const candidates = [...listed, ...exportsOf(listed.filter((entity) => typeof entity === "string"))];
  const entities = new Set(candidates.filter((value) => typeof value === "function" || value instanceof EntitySchema));

  const { schema, namingStrategy, entityPrefix, uuidExtension, metadataTableName } = options;
  const scratch = new DataSource({
    ...{ schema, namingStrategy, entityPrefix, uuidExtension, metadataTableName },
    type: "postgres",
    url: scratchUrl,
    entities: [...entities],
  });
  await initialize.call(scratch);
  for (const name of new Set([schema, ...scratch.entityMetadatas.map((entity) => entity.schema)])) {
    if (name) await scratch.query(`CREATE SCHEMA IF NOT EXISTS ${ident(name)}`);
  }
  await scratch.synchronize();
  const external = scratch.entityMetadatas.flatMap(({ tableName, synchronize }) => (synchronize ? [] : tableName));
  const history = options.migrationsTableName ?? "migrations";
  return { ownTables: [history, metadataTableName ?? "typeorm_metadata", "query-result-cache", ...external] };
}

function isOptions(value: unknown): value is Options {
  return typeof value === "object" && value !== null && "entities" in value && "type" in value;
}
