import * as engine from "@prisma/schema-engine-wasm/schema_engine_bg";
import { readFile } from "node:fs/promises";
import { stripVTControlCharacters } from "node:util";
import { messageOf, UserError } from "../../errors";
import { bundledFile } from "../../model/orm/bundled";

export interface PrismaFile {
  readonly path: string;
  readonly content: string;
}

let started: Promise<void> | undefined;

/** The SQL that creates a Prisma schema, from Prisma's own engine. It needs no database and no Prisma in the workspace. */
export async function prismaSql(schema: readonly PrismaFile[], serverVersion: number): Promise<string> {
  await (started ??= start());
  const files = schema.map(({ path, content }) => ({ path, content: forThisEngine(content) }));
  let instance: engine.SchemaEngine | undefined;
  try {
    const datamodels = files.map(({ path, content }): [string, string] => [path, content]);
    instance = await engine.SchemaEngine.new({ datamodels }, () => undefined, adapterFor(serverVersion));
    const { stdout } = await instance.diff({
      from: { tag: "empty" },
      to: { tag: "schemaDatamodel", files },
      script: true,
      exitCode: null,
      filters: { externalTables: [], externalEnums: [] },
    });
    // Prisma does not know the schema of the connection here, and takes it for public.
    return (stdout ?? "").replace('CREATE SCHEMA IF NOT EXISTS "public";', "");
  } catch (cause) {
    throw problemOf(cause);
  } finally {
    instance?.free();
  }
}

async function start(): Promise<void> {
  const wasm = await readFile(bundledFile("schema_engine_bg.wasm"));
  const { instance } = await WebAssembly.instantiate(wasm, { "./schema_engine_bg.js": engine });
  engine.__wbg_set_wasm(instance.exports);
  const { __wbindgen_start: initialise } = instance.exports;
  if (typeof initialise === "function") initialise();
}

/**
 * Blanks what says nothing of tables and what only some versions of Prisma accept. Every line keeps its number.
 * A view makes no table, and earlier versions required an id of it that this one refuses.
 */
function forThisEngine(schema: string): string {
  const blank = (text: string): string => text.replace(/[^\n]/g, "");
  return schema
    .replace(/^[ \t]*datasource\s+\w+\s*\{[^]*?^[ \t]*\}/gm, (block) =>
      block
        .replace(/^[ \t]*(url|directUrl|shadowDatabaseUrl)\s*=.*$/gm, blank)
        .replace("referentialIntegrity", "relationMode"),
    )
    .replace(/^[ \t]*view\s+\w+\s*\{[^]*?^[ \t]*\}/gm, (block) => block.replace(/@id\b/g, "@unique"))
    .replace(/previewFeatures\s*=\s*\[[^\]]*\]/g, (list) => {
      const features = list.match(/"(postgresqlExtensions|views|partialIndexes)"/gi) ?? [];
      return `previewFeatures = [${features.join(", ")}]${blank(list)}`;
    });
}

/** The engine asks a connection for the server's version, and nothing else. */
function adapterFor(version: number): object {
  const ok = (value?: unknown): object => ({ ok: true, value });
  const BOOLEAN = 5;
  const TEXT = 7;
  const INTEGER = 0;
  const identity = { provider: "postgres", adapterName: "lockstep", errorRegistry: {} };
  const refuse = (): never => {
    throw new Error("Prisma's engine tried to use a database.");
  };
  const connection = {
    ...identity,
    queryRaw: async () =>
      ok({
        columnNames: ["exists", "version", "numeric_version"],
        columnTypes: [BOOLEAN, TEXT, INTEGER],
        rows: [[true, `PostgreSQL ${version}`, version * 10_000]],
      }),
    executeRaw: refuse,
    executeScript: refuse,
    startTransaction: refuse,
    dispose: async () => ok(),
    getConnectionInfo: () => ok({ supportsRelationJoins: true }),
  };
  return { ...identity, connect: async () => ok(connection), connectToShadowDb: refuse };
}

function problemOf(cause: unknown): UserError {
  const report = stripVTControlCharacters(messageOf(cause));
  // The rest of the report quotes the schema's lines, and one of those may hold a URL.
  const [, message = report, file, line] = /^error: ([^]*?)\n\s*-->\s+(.*):(\d+)$/m.exec(report) ?? [];
  const location = file === undefined ? undefined : { file, line: Number(line) };
  return new UserError("model", message.trim(), { cure: "Correct the Prisma schema.", location, cause });
}
