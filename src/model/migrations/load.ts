import { dirname } from "node:path";
import { inTerminal } from "../../audience";
import { UserError } from "../../errors";
import { ident } from "../../postgres/quote";
import type { Project } from "../../protocol/project";
import { readSchema } from "../../schema/read";
import { shownPath } from "../files";
import type { Loader } from "../loader";
import type { Script } from "../sql/statement";
import type { FolderFacts } from "./facts";
import type { Folder, MigrationFile } from "./folder";
import { createTable, namedTable, tableOf } from "./history-tables";
import { summaryOf } from "./summary";
import { readCallback, readMigration, type Migration } from "./read";
import { isOrdered, type SqlTool } from "./tool";
import { mentions } from "./words";

/** A folder of migrations, and what it takes to read it. */
export interface Source {
  readonly tool: SqlTool;
  readonly folder: Folder;
  readonly project: Project;
  /** Some of the folder's migrations, which may be none. Absent: all. */
  readonly only?: readonly MigrationFile[];
}

export async function loadFolder(loader: Loader, source: Source): Promise<void> {
  const { tool, folder } = source;
  const migrations = await readMigrations(source);
  if (tool.platform) await loader.session.run(tool.platform.sql);
  await prepareScratch(loader, source, migrations);
  const [before, after] = await readCallbacks(source, loader);
  const standIns = tool.platform && (await standInsOf(loader));
  const order = isOrdered(tool, folder) ? "written" : "any";
  const isBookmarked = order === "written" && before.length + after.length === 0;
  await loader.run([...before, ...migrations.map(({ script }) => script), ...after], { order, isBookmarked });
  const programs = [...(tool.programs?.(folder) ?? []), ...(tool.spared?.(folder) ?? [])];
  if (tool.note) loader.note(tool.note);
  const facts: FolderFacts = {
    tool: tool.name,
    migrations: migrations.map((migration) => migration.facts),
    programs: programs.map((program) => tool.entry(program, folder, source.project).row),
    standIns,
  };
  loader.attach(facts);
}

/** The migrations in their order, without the first `skipped`. */
export async function readMigrations(source: Source, skipped = 0): Promise<Migration[]> {
  const { tool, folder, project, only } = source;
  const files = only ?? tool.list(folder);
  if (files.length === 0 && !only) {
    throw new UserError("no-model", `${shownPath(project.root, folder.path)} holds no ${tool.label} migrations.`, {
      cure: `Check out a branch that has some, or name the model ${inTerminal("with --model or ")}in lockstep.json.`,
    });
  }
  if (tool.history) refuseSharedVersions(files, source);
  const migrations: Migration[] = [];
  for (const file of files.slice(skipped)) migrations.push(await readMigration(tool, folder, file, project));
  return migrations;
}

/** What callbacks make is part of the model, and is reached by comparing. The later ones need every migration. */
async function readCallbacks({ tool, folder, project, only }: Source, loader: Loader): Promise<[Script[], Script[]]> {
  const { before = [], after = [] } = tool.callbacks?.(folder) ?? {};
  const read = async (path: string): Promise<Script> => {
    const script = await readCallback(tool, folder, path, project);
    if (summaryOf("", script.statements).data.length > 0)
      loader.note(`Lockstep makes what ${path} creates, and leaves its changes to rows to ${tool.label}.`);
    return script;
  };
  const isWhole = (only ?? tool.list(folder)).length === tool.list(folder).length;
  return [await Promise.all(before.map(read)), await Promise.all(isWhole ? after.map(read) : [])];
}

/** Provides what the tool has put in a database before the first migration runs. */
async function prepareScratch(
  loader: Loader,
  { tool, project, only }: Source,
  migrations: readonly Migration[],
): Promise<void> {
  if (only?.length === 0) await loader.createHomeSchema();
  if (!tool.history) return;
  const table = tableOf(tool.history, namedTable(project));
  const first = migrations.find(({ facts }) => mentions(new Set(facts.words), table.name))?.facts;
  if (!first || first.effects.some(({ does, objectName }) => does === "create" && objectName.endsWith(table.name)))
    return;
  await loader.session.run(`CREATE SCHEMA IF NOT EXISTS ${ident(table.schema ?? loader.facts.homeSchema)}`);
  await loader.session.run(createTable(tool.history, table));
}

async function standInsOf({ session }: Loader): Promise<string[]> {
  const { objects } = await readSchema(session);
  // Migrations do change the privileges in public, and those are compared.
  return objects.filter(({ id, kind }) => id !== "schema:public" && kind !== "default-privileges").map(({ id }) => id);
}

/** Two branches that each took the next number leave this behind when they are merged. */
function refuseSharedVersions(files: readonly MigrationFile[], { tool, folder, project }: Source): void {
  const seen = new Map<string, MigrationFile>();
  for (const file of files) {
    const { row } = tool.entry(file, folder, project);
    const key = row[tool.history?.key[0] ?? ""];
    const twin = key && seen.get(key);
    if (twin) {
      const areApart = dirname(twin.path) !== dirname(file.path) && twin.name !== dirname(twin.path);
      const apart = ' If each folder has a history table of its own, list each under "projects" in lockstep.json.';
      throw new UserError("model", `The migrations ${twin.name} and ${file.name} have the same version.`, {
        cure: `Give one of them a new version: ${tool.label} cannot record both.${areApart ? apart : ""}`,
        location: { file: folder.absolute(file.path), line: 1 },
      });
    }
    if (key) seen.set(key, file);
  }
}
