import { setImmediate } from "node:timers/promises";
import { messageOf, UserError, withCleanUp } from "../../errors";
import { withScratch } from "../../postgres/scratch";
import { scratchServerFor, type ScratchServer } from "../../postgres/scratch-server";
import { isConnectionLoss, isDatabaseError, Session } from "../../postgres/session";
import { catalogFingerprint } from "../../schema/fingerprint";
import { fetchSchema, fetchSchemaTogether, type MakeSchema } from "../../schema/read";
import { withLoadLimit } from "../limits";
import { Loader } from "../loader";
import { historyPatterns, readHistories } from "../migrations/history-tables";
import { withMadeIds } from "../migrations/made";
import { scriptFactsOf } from "../migrations/script";
import type { BuildRequest, BuiltModel, Recipe } from "../model";
import { rememberDependencies } from "../inputs/watched";
import { loadParser } from "../sql/parse";
import { isClash, stubsFor, needsAfter, NO_NEEDS, provide, type Needs } from "./stubs";

interface Loaded {
  readonly model: BuiltModel;
  /** The inputs that the recipe did not know beforehand. */
  readonly dependencies: readonly string[];
  readonly usesEnvironment?: boolean;
}

/** From here on, a second connection saves more than it costs. */
const MANY_OBJECTS = 2000;

/** A model that fails for want of something that the live database has is loaded again, beside a stub of that. */
export async function loadRecipe(request: BuildRequest, recipe: Recipe, server: ScratchServer): Promise<Loaded> {
  let needs = recipe.needs ?? NO_NEEDS;
  let first: unknown;
  // The parser is compiled while the server makes the scratch database. Whoever needs it reports a failure.
  loadParser().catch(() => undefined);
  for (;;) {
    try {
      return await loadWith(request, recipe, server, needs);
    } catch (error) {
      const more = needsAfter(error, needs, server, request.project);
      // A model that makes the thing itself, only too late, clashes with the stub. Its first error is the true one.
      if (!more) throw isClash(error) ? (first ?? error) : error;
      [needs, first] = [more, error];
    }
  }
}

async function loadWith(request: BuildRequest, plain: Recipe, server: ScratchServer, needs: Needs): Promise<Loaded> {
  const { project, afterLoad = [] } = request;
  if (needs !== NO_NEEDS) await Promise.allSettled([request.meanwhile?.()]);
  const stubs = await stubsFor(request.live, needs);
  let provided = new Set<string>();
  const recipe = {
    ...plain,
    async load(loader: Loader): Promise<void> {
      provided = await provide(loader, stubs);
      await plain.load(loader);
    },
  };
  const { facts, makeSchema, makerAt, dependencies } = await withLoaded(request, recipe, server, async (loader) => {
    for (const statement of afterLoad) await runAfterLoad(loader.session, statement);
    const makeSchema = await fetchLoaded(loader);
    const histories = await readHistories(loader.session, request);
    const facts: Omit<BuiltModel, "schema"> = {
      label: recipe.label,
      roles: await loader.roles(),
      ignore: [...(recipe.ignore ?? []), ...loader.ignore],
      inexpressible: [...(recipe.inexpressible ?? []), ...loader.inexpressible, ...loader.bookkeeping],
      tableFilter: loader.tableFilter,
      historyTable: loader.historyTable,
      locations: loader.locations,
      notes: loader.notes,
      unsynced: loader.unsynced,
      omissions: loader.omissions.all,
      histories,
      script: histories.length > 0 && !loader.migrations ? await scriptFactsOf(loader, histories) : undefined,
      migrations: loader.migrations,
    };
    const known = new Set(recipe.inputs);
    const dependencies = [...loader.dependencies].filter((file) => !known.has(file)).sort();
    rememberDependencies(project, dependencies);
    return { facts, makeSchema, makerAt: await loader.makers(), dependencies };
  });
  // Lets the DROP DATABASE leave, so that the server works on it meanwhile.
  await setImmediate();
  const addresses = makerAt && new Map<string, string>();
  const schema = makeSchema(addresses);
  const objects = schema.objects.filter(({ id }) => !provided.has(id));
  const makerOf = (id: string): number | undefined => (addresses?.has(id) ? makerAt?.(addresses.get(id)) : undefined);
  const migrations = makerAt && facts.migrations ? withMadeIds(facts.migrations, objects, makerOf) : facts.migrations;
  const model = { ...facts, schema: { ...schema, objects }, migrations };
  return { model, dependencies, usesEnvironment: needs !== NO_NEEDS };
}

async function fetchLoaded({ session, address, locations }: Loader): Promise<MakeSchema> {
  if (Object.keys(locations).length < MANY_OBJECTS) return fetchSchema(session);
  const helper = await Session.open(address).catch((error: unknown) => {
    // The server may have no connection to spare.
    if (!(error instanceof UserError)) throw error;
  });
  if (!helper) return fetchSchema(session);
  return withCleanUp(
    () => fetchSchemaTogether(session, helper),
    () => helper.close(),
  );
}

async function runAfterLoad(scratch: Session, statement: string): Promise<void> {
  try {
    await scratch.run(statement);
  } catch (cause) {
    if (!isDatabaseError(cause) || isConnectionLoss(cause)) throw cause;
    const cure = "Check the renames that you gave or accepted earlier.";
    throw new UserError("usage", `The model does not allow ${statement}: ${cause.message}`, { cure, cause });
  }
}

/** Runs `work` in a scratch database that holds the recipe's model. Its command must have been approved. */
export async function withLoaded<T>(
  request: BuildRequest,
  recipe: Recipe,
  server: ScratchServer,
  work: (loader: Loader) => Promise<T>,
): Promise<T> {
  const load = (): Promise<T> =>
    inScratch(request, server, async (loader) => {
      await recipe.load(loader);
      return work(loader);
    });
  try {
    return await (recipe.command === undefined ? load() : watchingLive(request.live, load));
  } catch (error) {
    // Repairing an included file has to set off the next check.
    const file = error instanceof UserError ? error.problem.location?.file : undefined;
    if (file) rememberDependencies(request.project, [file]);
    throw error;
  }
}

/** Runs `work` with a loader for an empty scratch database. Nothing is cached. */
export async function withLoader<T>(request: BuildRequest, work: (loader: Loader) => Promise<T>): Promise<T> {
  return inScratch(request, await scratchServerFor(request.live, request.project.database), work);
}

async function inScratch<T>(
  request: BuildRequest,
  server: ScratchServer,
  work: (loader: Loader) => Promise<T>,
): Promise<T> {
  try {
    return await withLoadLimit(request.signal, (signal) =>
      withScratch(
        server,
        async (scratch) => {
          const loader = new Loader(scratch, server, signal, historyPatterns(request), request.requireSqlApproval);
          if (request.project.database.schema !== undefined) await loader.createHomeSchema();
          return work(loader);
        },
        signal,
      ),
    );
  } catch (cause) {
    if (cause instanceof UserError || !isConnectionLoss(cause)) throw cause;
    const message = `The connection was lost while the model loaded: ${messageOf(cause)}`;
    throw new UserError("unreachable", message, { cure: "Check that the server is running, and try again.", cause });
  }
}

/** The workspace's code is given the scratch URL, but nothing can make it use that. */
async function watchingLive<T>(live: Session, load: () => Promise<T>): Promise<T> {
  const before = await catalogFingerprint(live);
  const [outcome] = await Promise.allSettled([load()]);
  if ((await catalogFingerprint(live)) !== before) {
    throw new UserError("model", "The live database's schema changed while the model's command ran.", {
      cure:
        "The command seems to ignore the scratch database. Check what it did to the live database, " +
        "and make it connect to the URL in DATABASE_URL.",
    });
  }
  if (outcome.status === "rejected") throw outcome.reason;
  return outcome.value;
}
