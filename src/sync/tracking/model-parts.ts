// The parts of a model whose objects can be found without running any code: SQL, migrations in SQL, a Prisma schema.
import { existsSync } from "node:fs";
import { basename, dirname, join, posix } from "node:path";
import { sourceOf } from "../../discovery/sources";
import { UserError } from "../../errors";
import { filesBelow, isFolder, mentions } from "../../model/files";
import { isReadByTools } from "../../model/migrations/committed-folder";
import { Folder } from "../../model/migrations/folder";
import { readSections } from "../../model/migrations/read";
import { isSqlTool, type SqlTool } from "../../model/migrations/tool";
import { MadeObjects, type EffectParser } from "../../model/sql/made-objects";
import type { SqlText } from "../../model/sql/statement";
import { portablePath } from "../../paths";
import type { Project } from "../../protocol/project";
import { roughTextOf, textOf } from "../../text";
import { SQL_TOOLS, toolFor } from "../../tools";

const SQL_FILE = /\.(sql|psql|pgsql|ddl)$/i;
const PRISMA_FILE = /\.prisma$/;
const HAS_INCLUDE = /^\s*\\(i|ir|include|include_relative)\s/m;

export interface ModelPart {
  /** An absolute file or folder. */
  readonly path: string;
  readonly kind: "sql" | "prisma" | "migrations";
  readonly tool?: SqlTool;
  /** Whether a file of the folder is read. */
  readonly isNeeded: (file: string) => boolean;
  /** `folder` is the part as some commit or work tree has it. */
  read(folder: Folder, parser: EffectParser): Promise<MadeObjects[]>;
}

export interface ModelParts {
  readonly parts: readonly ModelPart[];
  /** False where some of the model is code. */
  readonly isWhole: boolean;
}

export async function partsOfModel(project: Project, serverVersion: number): Promise<ModelParts> {
  const { path, migrations } = project.model;
  const { kind } = await sourceOf(project);
  const parts = [path === undefined ? undefined : partOf(kind, path, project, serverVersion)];
  if (migrations && isFolder(migrations.path)) {
    const tool = toolFor(migrations, Folder.of(migrations.path, project));
    parts.push(isSqlTool(tool) ? migrationsPart(tool, migrations.path, project) : undefined);
  }
  return { parts: parts.filter((part) => part !== undefined), isWhole: !parts.includes(undefined) };
}

function partOf(kind: string, path: string, project: Project, serverVersion: number): ModelPart | undefined {
  if (kind === "sql")
    return isFolder(path) || !mentions(path, HAS_INCLUDE) ? sqlPart(path) : includingPart(path, project);
  if (kind === "prisma") return prismaPart(path, serverVersion);
  const tool = SQL_TOOLS.find(({ name }) => name === kind);
  return tool && migrationsPart(tool, path, project);
}

/** The part as it is on disk. */
export function folderOnDisk({ path, kind, isNeeded }: ModelPart, project: Project): Folder {
  if (!existsSync(path)) return new Folder(path, []);
  if (!isFolder(path)) return new Folder(dirname(path), [basename(path)]);
  if (kind === "migrations") return Folder.of(path, project);
  const files = filesBelow(path, /./).map((file) => portablePath(path, file));
  return new Folder(path, files.filter(isNeeded));
}

function sqlIn(folder: Folder, file: string): SqlText {
  return { text: textOf(folder.bytes(file), folder.absolute(file)), file };
}

/** Another branch's mistake is no reason to stop. What its files would make is unknown. */
async function unlessBroken(
  made: MadeObjects,
  folder: Folder,
  files: readonly string[],
  read: () => void | Promise<void>,
): Promise<MadeObjects> {
  try {
    await read();
  } catch (error) {
    if (!(error instanceof UserError) || error.problem.code === "git") throw error;
    made.unknown.push(...files.map((file) => roughTextOf(folder.bytes(file))));
  }
  return made;
}

/** The files have no order, so what one drops says nothing of another. */
function sqlPart(path: string): ModelPart {
  const isNeeded = (file: string): boolean => SQL_FILE.test(file);
  return {
    path,
    kind: "sql",
    isNeeded,
    read(folder, parser) {
      const files = folder.files.filter((file) => folder.path !== path || isNeeded(file));
      return Promise.all(
        files.map((file) => {
          const made = new MadeObjects(parser);
          return unlessBroken(made, folder, [file], () => made.read(sqlIn(folder, file)));
        }),
      );
    },
  };
}

/** A file that includes others is read along with its folder. */
function includingPart(path: string, { root }: Project): ModelPart {
  const entry = basename(path);
  return {
    path: dirname(path),
    kind: "sql",
    isNeeded: (file) => file === entry || SQL_FILE.test(file),
    async read(folder, parser) {
      const made = new MadeObjects(parser);
      const seen = new Set([entry]);
      const include = (name: string, from: string): SqlText | undefined => {
        const places = [posix.join(posix.dirname(from), name), name, portablePath(folder.path, join(root, name))];
        const file = places.find((each) => folder.has(each) && !seen.has(each));
        if (file === undefined) return undefined;
        seen.add(file);
        return sqlIn(folder, file);
      };
      if (!folder.has(entry)) return [];
      return [await unlessBroken(made, folder, [entry], () => made.read(sqlIn(folder, entry), include))];
    },
  };
}

function prismaPart(path: string, serverVersion: number): ModelPart {
  const isNeeded = (file: string): boolean => PRISMA_FILE.test(file);
  return {
    path,
    kind: "prisma",
    isNeeded,
    async read(folder, parser) {
      const { prismaSql } = await import("../../tools/prisma/engine");
      const files = folder.files.filter(isNeeded);
      const made = new MadeObjects(parser);
      await unlessBroken(made, folder, files, async () => {
        const schema = files.map((file) => ({ path: folder.absolute(file), content: sqlIn(folder, file).text }));
        made.read({ text: await prismaSql(schema, serverVersion), file: path });
      });
      return [made];
    },
  };
}

function migrationsPart(tool: SqlTool, path: string, project: Project): ModelPart {
  return {
    path,
    kind: "migrations",
    tool,
    isNeeded: isReadByTools,
    async read(folder, parser) {
      const made = new MadeObjects(parser);
      await unlessBroken(made, folder, folder.files, async () => {
        const { before = [], after = [] } = tool.callbacks?.(folder) ?? {};
        for (const file of before) made.read(sqlIn(folder, file));
        for (const migration of tool.list(folder)) {
          await unlessBroken(made, folder, [migration.path], () =>
            made.read({ text: readSections(tool, folder, migration, project).up, file: migration.path }),
          );
        }
        for (const file of after) made.read(sqlIn(folder, file));
        for (const program of tool.programs?.(folder) ?? []) made.unknown.push(roughTextOf(folder.bytes(program.path)));
      });
      return [made];
    },
  };
}
