import { version } from "../../package.json";
import { scratchServerFor, type ScratchServer } from "../postgres/scratch-server";
import { SCHEMA_READER } from "../schema/read";
import { digest } from "./cache";
import { digestOfInputs, mayHaveChangedSince } from "./inputs/input";
import { rememberDependencies } from "./inputs/watched";
import { rememberMadeIds } from "./migrations/made";
import type { BuildRequest, BuiltModel, Recipe } from "./model";
import { cachedModel, cacheModel } from "./model-cache";
import { learnSecretsOf } from "./process";
import { Relatives } from "./relatives";

/** Goes up when a built model says more than it did. */
export const MODEL_FORMAT = 7;

/** The result of any recipe, from the cache or else from a scratch database. */
export async function buildRecipe(request: BuildRequest, recipe: Recipe): Promise<BuiltModel> {
  const model = await cachedOrLoaded(request, recipe);
  const named = (await recipe.inexpressibleIn?.(request.live, model)) ?? [];
  // Not a copy, which would read the locations.
  return Object.assign(model, { inexpressible: [...model.inexpressible, ...named], unread: recipe.unread, recipe });
}

async function cachedOrLoaded(request: BuildRequest, recipe: Recipe): Promise<BuiltModel> {
  const { project, live } = request;
  if (recipe.command !== undefined) await request.requireApproval(recipe.command);
  if (recipe.command !== undefined) {
    learnSecretsOf(project);
    // A load reports only what it has read besides these, and the settings do not name them all.
    rememberDependencies(project, recipe.inputs);
  }
  const started = Date.now();
  const server = await scratchServerFor(live, project.database);
  const meanwhile = Promise.allSettled([request.meanwhile?.()]);
  const key = keyOf(request, server, recipe);
  const keyWithEnvironment = digest(key, server.liveExtensions, server.liveSchemas, project.ignore);
  const cached = recipe.volatile ? undefined : (cachedModel(key) ?? cachedModel(keyWithEnvironment));
  // Only a plain load leaves the live session alone, and so need not wait for it.
  if (cached || recipe.steps || recipe.command !== undefined) await meanwhile;
  if (cached) {
    rememberDependencies(project, cached.dependencies);
    return cached.model;
  }
  const steps = request.afterLoad?.length ? undefined : recipe.steps;
  const relatives = steps && new Relatives(familyOf(request, server, recipe, steps.settings), steps);
  const derived = await relatives?.derive(request);
  const { model, dependencies, usesEnvironment } = derived
    ? { model: derived, dependencies: [], usesEnvironment: false }
    : await (await import("./load/recipe")).loadRecipe(request, recipe, server).finally(() => meanwhile);
  // A checkout in the middle of a load leaves a model that belongs to neither content.
  const isSteady = keyOf(request, server, recipe) === key && !mayHaveChangedSince(started, dependencies, project.root);
  const mayHoldPassword = model.schema.objects.some((object) => object.kind === "user-mapping" && object.options);
  if (recipe.volatile || !isSteady || mayHoldPassword) return model;
  cacheModel(usesEnvironment ? keyWithEnvironment : key, dependencies, model);
  if (model.migrations && steps) rememberMadeIds(project.root, model.migrations);
  if (!usesEnvironment) relatives?.join(key);
  return model;
}

function keyOf(request: BuildRequest, server: ScratchServer, recipe: Recipe): string {
  return digest(familyOf(request, server, recipe, recipe.key), digestOfInputs(recipe.inputs));
}

function familyOf(
  { project, afterLoad = [] }: BuildRequest,
  server: ScratchServer,
  recipe: Recipe,
  settings: unknown,
): string {
  return digest(
    [version, MODEL_FORMAT, SCHEMA_READER],
    [server.facts, recipe.borrowsExtensions && server.liveExtensions],
    [project.root, project.model, project.database.schema, project.configured?.historyTable, afterLoad],
    [recipe.label, settings, recipe.command, recipe.ignore, recipe.inexpressible],
  );
}
