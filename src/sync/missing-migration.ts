import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { codeOf, messageOf, UserError } from "../errors";
import { titlesOf } from "../migrate/disagreement";
import { targetBeside } from "../migrate/beside/target";
import { buildRecipe } from "../model/build";
import { isFolder } from "../model/files";
import { Folder } from "../model/migrations/folder";
import { recipeOf } from "../model/migrations/recipe";
import { isSqlTool } from "../model/migrations/tool";
import { differencesBetween } from "../plan/differences";
import type { Actions } from "../plan/actions";
import { goalOf } from "../plan/goal";
import { inWorkingOrder, renameStatements, resolveRenames, reversed } from "../plan/renames";
import { stepsOf } from "../plan/steps";
import { shortName } from "../plan/wording";
import type { Project } from "../protocol/project";
import type { Rename } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import { toolFor } from "../tools";
import { rememberedRenames } from "../workspace/renames";
import { apply } from "./apply";
import { modelOf, requestOf, scopeOf } from "./compare";
import { actionsBetween } from "../engine/converge";
import { withDatabase } from "../project/database";
import { readLive } from "../engine/live-schema";
import type { Run } from "../project/run";
import { status } from "./status";

/** The migration that takes a project's migrations to its model. */
export interface MissingMigration {
  /** The tool's name, for people. */
  readonly tool: string;
  /** What it does, in plain words. */
  readonly titles: readonly string[];
  /** Whether the database has all of that already, from the model. */
  readonly isApplied: boolean;
  readonly files: readonly { readonly path: string; readonly text: string }[];
}

/** Null where the two agree. It writes nothing. */
export function missingMigration(
  project: Project,
  { title = "match_model" }: { title?: string },
  run: Run,
): Promise<MissingMigration | null> {
  return withDatabase(project, run, "read", async (context) => {
    const settings = project.model.migrations;
    const folder = settings && isFolder(settings.path) ? Folder.of(settings.path, project) : undefined;
    const tool = settings && folder && toolFor(settings, folder);
    if (!folder || !tool || !isSqlTool(tool)) {
      throw new UserError("usage", "This project has no folder of SQL migrations beside its model.", {
        cure: 'Name one in lockstep.json: "model": { "path": "...", "migrations": { "path": "..." } }.',
      });
    }
    const model = await modelOf(context);
    const request = requestOf(context);
    const scope = scopeOf(context, model);
    const recipe = recipeOf(tool, folder, project);
    const written = await buildRecipe(request, recipe);
    // Dropping one column and adding another would lose, wherever the migration runs, what a rename has kept here.
    const built = new ObjectIndex(written.schema.objects);
    const wanted = new ObjectIndex(model.schema.objects);
    const renames = resolveRenames([], await rememberedRenames(project.root), built, wanted);
    const renaming = sqlOf(renames);
    const paired = renames.length > 0 ? await buildRecipe({ ...request, afterLoad: renaming }, recipe) : written;
    const sources = { paired, facts: written.migrations };
    const { actions, objects, undecided } = await targetBeside(request, model, sources, { scope });
    if (undecided[0]) throw undecided[0].refusal("ambiguous");
    const titles = titlesOf(actions);
    if (titles.length + renames.length === 0) return null;
    if (tool.generator?.isUsed(folder)) {
      throw new UserError(
        "usage",
        `${tool.generator.command} keeps its own picture of the schema, and would write these changes a second time.`,
        {
          cure: `Run \`${tool.generator.command}\` instead.`,
        },
      );
    }
    const live = new ObjectIndex((await readLive(context.session)).schema.objects);
    const pending = differencesBetween(live, goalOf(live, objects, scope).objects);
    const isApplied =
      ![...actions.differences.keys()].some((id) => pending.has(id)) &&
      resolveRenames([], renames, live, objects).length === 0;
    const up = script([...renaming, ...statementsOf(actions)]);
    const down = script([
      ...statementsOf(actionsBetween(context.session, actions.target, actions.live)),
      ...sqlOf(reversed(renames)),
    ]);
    const files = tool.draft(
      { title: snakeCase(title), up, down, now: new Date(), existing: tool.list(folder) },
      folder,
    );
    return {
      tool: tool.label,
      isApplied,
      titles: [
        ...renames.map(({ kind, from, to }) => `Rename ${kind} ${shortName(from)} to ${shortName(to)}`),
        ...titles,
      ],
      files: Object.entries(files).map(([path, text]) => ({ path: folder.absolute(path), text })),
    };
  });
}

/** Returns the paths that it wrote. */
export function writeMissingMigration({ files }: MissingMigration): string[] {
  for (const { path, text } of files) {
    try {
      mkdirSync(dirname(path), { recursive: true });
      // A journal is rewritten. A migration never is.
      writeFileSync(path, text, { flag: path.endsWith(".sql") ? "wx" : "w" });
    } catch (cause) {
      if (codeOf(cause) === undefined) throw cause;
      throw new UserError("permission", `Cannot write ${path}: ${messageOf(cause)}`, {
        cure: "Check the folder, and try again.",
        cause,
      });
    }
  }
  return files.map(({ path }) => path);
}

/**
 * The project's tool would fail on what the database has already. So the new migration is run here, and recorded, if it is
 * all that is pending. Returns whether it was.
 */
export async function recordWritten(project: Project, { isApplied }: MissingMigration, run: Run): Promise<boolean> {
  const pending = isApplied ? (await status(project, run)).changes.filter(({ optional }) => !optional) : [];
  const [only] = pending;
  if (!only || pending.length > 1 || !/^(migration|history):/.test(only.id)) return false;
  return (await apply(project, { only: [only.id], conflicts: "shelve" }, run)).outcome === "applied";
}

const sqlOf = (renames: readonly Rename[]): string[] => inWorkingOrder(renames).flatMap(renameStatements);
const script = (statements: readonly string[]): string => statements.map((sql) => `${sql.trimEnd()};\n`).join("");

function statementsOf(actions: Actions): string[] {
  const makesFunctions = actions.target.ofKind("function").some(({ id }) => actions.all.has(id));
  // The order of the steps does not know what the body of an SQL function reads.
  return [...(makesFunctions ? ["SET check_function_bodies = false"] : []), ...stepsOf(actions).map(({ sql }) => sql)];
}

function snakeCase(title: string): string {
  const name = title
    .toLowerCase()
    .match(/[a-z0-9]+/g)
    ?.join("_");
  if (name) return name;
  throw new UserError("usage", `"${title}" cannot be part of a file name.`, {
    cure: "Name the migration with letters and digits.",
  });
}
