import { version } from "../../package.json";
import { scratchServerFor, type ScratchServer } from "../postgres/scratch-server";
import { SCHEMA_READER } from "../schema/read";
import { digest } from "./cache";
import type { BuildRequest, BuiltModel } from "./model";
import { cachedModel, cacheModel, changedSince, digestOfInputs, rememberDependencies } from "./model-cache";
import type { Recipe } from "./source";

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
  const started = Date.now();
  const server = await scratchServerFor(live, project.database);
  const meanwhile = Promise.allSettled([request.meanwhile?.()]);
  const key = keyOf(request, server, recipe);
  const keyWithEnvironment = digest(key, server.liveExtensions, server.liveSchemas, project.ignore);
  const cached = recipe.volatile ? undefined : (cachedModel(key) ?? cachedModel(keyWithEnvironment));
  // Only a plain load leaves the live session alone, and so need not wait for it.
  if (cached || recipe.derive || recipe.command !== undefined) await meanwhile;
  if (cached) {
    rememberDependencies(project, cached.dependencies);
    return cached.model;
  }
  const derived = await recipe.derive?.(request, (other) => {
    const base = cachedModel(keyOf(request, server, other));
    return base?.dependencies.length === 0 ? base.model : undefined;
  });
  const { model, dependencies, usesEnvironment } = derived
    ? { model: derived, dependencies: [], usesEnvironment: false }
    : await (await import("./load/recipe")).loadRecipe(request, recipe, server).finally(() => meanwhile);
  // A checkout in the middle of a load leaves a model that belongs to neither content.
  const isSteady = !changedSince(started, [...recipe.inputs, ...dependencies]);
  const mayHoldPassword = model.schema.objects.some((object) => object.kind === "user-mapping" && object.options);
  if (!recipe.volatile && isSteady && !mayHoldPassword)
    cacheModel(usesEnvironment ? keyWithEnvironment : key, dependencies, model);
  return model;
}

function keyOf({ project, afterLoad = [] }: BuildRequest, server: ScratchServer, recipe: Recipe): string {
  return digest(
    [version, SCHEMA_READER],
    [server.facts, recipe.borrowsExtensions && server.liveExtensions],
    [project.root, project.model, project.database.schema, project.configured?.historyTable, afterLoad],
    [recipe.label, recipe.key, recipe.command, recipe.ignore, recipe.inexpressible, digestOfInputs(recipe.inputs)],
  );
}
