import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { UserError } from "../../errors";
import { qualified } from "../../postgres/quote";
import { mentions } from "../../model/files";
import { configIn, loadModule, requireTool, scriptsMatching } from "../../model/orm/worker/modules";
import type { Findings } from "../../model/orm/worker/report";

interface Config {
  readonly dialect?: string;
  readonly schema?: string | string[];
  readonly casing?: string;
  readonly tablesFilter?: string | string[];
  readonly migrations?: { readonly table?: string; readonly schema?: string };
  readonly schemaFilter?: string | string[];
}

interface Kit {
  generateDrizzleJson(imports: object, previousId?: string, schemaFilters?: string[], casing?: string): unknown;
  generateMigration(before: unknown, after: unknown): Promise<string[]>;
}

/** Uses drizzle-kit's API: its `export` command ignores `casing`, and prints nothing when the schema throws. */
export async function readDrizzle(path: string): Promise<Findings> {
  const isConfig = /\.config\.\w+$/.test(basename(path)) || mentions(path, /["']drizzle-kit["']/);
  const usual = ["ts", "js", "json"]
    .map((ending) => resolve(`drizzle.config.${ending}`))
    .find((file) => existsSync(file));
  const configFile = isConfig ? path : usual;
  const config = configFile ? await configIn<Config>(configFile) : {};
  if (config.dialect !== undefined && config.dialect !== "postgresql") {
    throw new UserError("model", `Its dialect is ${config.dialect}.`, { cure: "Lockstep works with PostgreSQL only." });
  }
  const patterns = isConfig ? [config.schema ?? []].flat() : [path];
  // drizzle-kit counts paths from where it is started: the package's folder, or else that of its config.
  const inPackage = scriptsMatching(patterns);
  const files =
    inPackage.length > 0 ? inPackage : scriptsMatching(patterns.map((each) => resolve(dirname(path), each)));
  // A set, because an index file exports the other files' tables again.
  const exported = new Set(files.flatMap((file) => Object.values(loadModule(file))));
  const kit = requireTool<Kit>(path, "drizzle-kit/api-postgres", "drizzle-kit/api");
  const empty = await kit.generateDrizzleJson({});
  const full = await kit.generateDrizzleJson({ ...[...exported] }, undefined, undefined, config.casing);
  const { schema, table } = config.migrations ?? {};
  return {
    sql: (await kit.generateMigration(empty, full)).join("\n;\n"),
    tableFilter: [config.tablesFilter ?? []].flat(),
    schemaFilter: [config.schemaFilter ?? []].flat(),
    historyTable: (schema ?? table) && qualified(schema ?? "drizzle", table ?? "__drizzle_migrations"),
    ownTables: [config.migrations?.table ?? []].flat(),
  };
}
