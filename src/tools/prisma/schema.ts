import { readdirSync } from "node:fs";
import { join, posix } from "node:path";
import { UserError } from "../../errors";
import { filesBelow, isFolder, mentions, modelPath, shownPath } from "../../model/files";
import { ormRecipe } from "../../model/orm/inexpressible";
import type { ModelSource } from "../../model/source";
import { refuseConflictMarkers } from "../../model/sql/conflicts";
import { readSqlText } from "../../model/sql/text";
import type { Configurable } from "../configuration";
import type { PrismaFile } from "./engine";
import { configure, migrationsOf, schemaOf } from "./settings";

const PRISMA_FILE = /\.prisma$/;
const DATASOURCE = /^\s*datasource\s+\w+\s*\{/m;
const FOR_POSTGRES = /^\s*provider\s*=\s*"postgres(ql)?"/m;

/** A Prisma schema: one file, or a folder of them. */
export const schema: ModelSource & Configurable = {
  kind: "prisma",

  async recognises(path) {
    return isFolder(path) ? readdirSync(path).some((name) => PRISMA_FILE.test(name)) : PRISMA_FILE.test(path);
  },

  async discover(root, files) {
    const all = files.filter((file) => PRISMA_FILE.test(file));
    const parts = all.filter((file) => !mentions(join(root, file), DATASOURCE));
    // A generated client keeps a copy of the schema beside its own code.
    const isCopy = (file: string): boolean => files.includes(posix.join(file, "../index.d.ts"));
    return all
      .filter((file) => mentions(join(root, file), FOR_POSTGRES) && !isCopy(file))
      .map((file) => {
        const folder = posix.dirname(file);
        const isSplit = parts.some((part) => part.startsWith(`${folder}/`));
        return { kind: "prisma", path: join(root, isSplit ? folder : file) };
      });
  },

  pairsWith: (tool) => tool === "prisma-migrations",

  configure,
  migrationsOf,
  schemaOf,

  async recipe(project) {
    const path = modelPath(project);
    const inputs = isFolder(path) ? filesBelow(path, PRISMA_FILE) : [path];
    return {
      ...ormRecipe({
        lacks: ["views", "checks", "policies", "partialIndexes", "expressionIndexes", "exclusions", "sequences"],
      }),
      label: `${shownPath(project.root, path)} (Prisma schema)`,
      inputs,
      borrowsExtensions: true,
      async load(loader) {
        const files = await readPrisma(inputs, path);
        const [{ prismaSql }, { loadOrmSql }] = await Promise.all([import("./engine"), import("../../model/orm/load")]);
        await loadOrmSql(loader, project, await prismaSql(files, loader.session.version));
      },
    };
  },
};

async function readPrisma(files: readonly string[], path: string): Promise<PrismaFile[]> {
  const read = await Promise.all(files.map(async (file) => ({ path: file, content: await readSqlText(file) })));
  for (const { path: file, content: text } of read) refuseConflictMarkers({ file, text });
  if (read.some(({ content }) => FOR_POSTGRES.test(content))) return read;
  throw new UserError("model", `${path} has no datasource with the provider "postgresql".`, {
    cure: "Lockstep works with PostgreSQL only. If the schema is split over several files, name their folder as the model.",
    location: files[0] === undefined ? undefined : { file: files[0], line: 1 },
  });
}
