import { buildModel, sourceOf } from "../discovery/sources";
import { digest, readCache, writeCache } from "../model/cache";
import { withLoaded } from "../model/load/recipe";
import type { BuildRequest, BuiltModel } from "../model/model";
import { problemsIn, type QueryProblem } from "../model/queries/prepare";
import { Patterns } from "../plan/patterns";
import { withBelongings } from "../plan/scope";
import { nameParts } from "../postgres/quote";
import { scratchServerFor } from "../postgres/scratch-server";
import type { Project } from "../protocol/project";
import { ObjectIndex } from "../schema/object-index";
import { readSchema } from "../schema/read";
import { requestOf } from "./compare";
import { withDatabase } from "../project/database";
import type { Run } from "../project/run";

export interface QueryFile {
  readonly path: string;
  readonly text: string;
}

/** `start` and `end` are UTF-16 offsets in the file's text. */
export interface QueryFinding {
  readonly path: string;
  readonly start: number;
  readonly end: number;
  readonly message: string;
}

type ProblemsByText = Record<string, readonly QueryProblem[]>;

/** What would break in the workspace's queries on a database that matches the model. No query is ever run. */
export function checkQueries(project: Project, files: readonly QueryFile[], run: Run): Promise<QueryFinding[]> {
  return withDatabase(project, run, "read", async (context) => {
    const request = requestOf(context);
    const model = await buildModel(request);
    const byText = await problemsOf(request, model, files);
    const problems = files.flatMap(({ path, text }) =>
      (byText[digest(text)] ?? []).map((problem) => ({ path, ...problem })),
    );
    const leftAlone = problems.some(({ missing }) => missing) ? await namesLeftAlone(request, model) : new Set();
    return problems
      .filter(({ missing }) => !leftAlone.has(missing))
      .map(({ path, start, end, message }) => ({ path, start, end, message }));
  });
}

/** The model is loaded only if some file has not been checked against it yet. */
async function problemsOf(
  request: BuildRequest,
  model: BuiltModel,
  files: readonly QueryFile[],
): Promise<ProblemsByText> {
  const { project, live } = request;
  const server = await scratchServerFor(live, project.database);
  const key = digest("queries", project.root, server.facts, model.schema);
  const known = readCache<ProblemsByText>(key) ?? {};
  if (files.every(({ text }) => digest(text) in known)) return known;
  const recipe = await (await sourceOf(project)).recipe(project);
  // The branch may have changed since the model was built.
  if (recipe.command !== undefined) await request.requireApproval(recipe.command);
  const problems: ProblemsByText = {};
  await withLoaded(request, recipe, server, async ({ session }) => {
    for (const { text } of files) problems[digest(text)] ??= known[digest(text)] ?? (await problemsIn(session, text));
  });
  // A checkout since the model was built means that these problems are another model's.
  if (!recipe.volatile && digest((await buildModel(request)).schema) === digest(model.schema))
    writeCache(key, problems);
  return problems;
}

/** A query may use what the database keeps although the model lacks it, such as a view beside a Prisma schema. */
async function namesLeftAlone({ project, live }: BuildRequest, model: BuiltModel): Promise<Set<string | undefined>> {
  const objects = new ObjectIndex((await readSchema(live)).objects);
  const ignored = new Patterns([...project.ignore, ...model.ignore]);
  const inexpressible = new Patterns(model.inexpressible);
  const modelled = new Set(model.schema.objects.map(({ id }) => id));
  const kept = withBelongings(
    objects,
    (object) => ignored.matches(object) || (!modelled.has(object.id) && inexpressible.matches(object)),
  );
  const wholes = objects.all.filter(({ id, parent }) => kept.has(id) && !parent && !modelled.has(id));
  return new Set(wholes.flatMap(({ name }) => nameParts(name.replace(/\(.*\)$/s, "")).slice(-1)));
}
