import { basename, dirname, join } from "node:path";
import { UserError } from "../../errors";
import { isFolder, mentions, modelPath, shownPath } from "../../model/files";
import { ormRecipe } from "../../model/orm/inexpressible";
import type { ModelSource } from "../../model/source";
import type { Recipe } from "../../model/model";
import { entriesOf } from "../../workspace/packages";
import type { Configurable } from "../configuration";
import { filesMatching } from "../programs";
import { FRAMEWORK, migrations, SNAKE_CASE } from "./migrations";
import { contextsIn, projectAround, type Application } from "./projects";

const SNAPSHOT = /ModelSnapshot\.cs$/;
const folderOf = (path: string): string => (isFolder(path) ? path : dirname(path));

/** A project with migrations, or one context's folder of them. EF prints their SQL, so it never connects. */
const source: ModelSource & Configurable = {
  kind: "ef-core",
  recognises: async (path) => path.endsWith(".csproj") || entriesOf(path).some(({ name }) => SNAPSHOT.test(name)),

  async discover(root, files) {
    const snapshots = files.filter((file) => SNAPSHOT.test(file) && mentions(join(root, file), /Npgsql/));
    const projects = new Set(snapshots.flatMap((file) => projectAround(dirname(join(root, file))) ?? []));
    return [...projects].map((path) => ({ kind: "ef-core", path }));
  },

  pairsWith: () => false,

  async configure(path, project) {
    const own = projectAround(path);
    const { databasesOf } = await import("./settings");
    const { startupOf } = await import("./msbuild");
    return {
      databases: own
        ? await databasesOf(await startupOf(own, project.root), await contextsIn(folderOf(path)), project)
        : [],
    };
  },

  async databasesOf(project) {
    const own = entriesOf(project.root).find(({ name }) => name.endsWith(".csproj"));
    return own ? (await import("./settings")).databasesOf(join(project.root, own.name), [], project) : [];
  },

  async recipe(project) {
    const { root } = project;
    const application = await applicationAt(modelPath(project), root);
    const shown = shownPath(root, modelPath(project));
    const common = {
      command: `dotnet build and dotnet ef, for ${shownPath(root, application.startup)}`,
      inputs: application.inputs,
    };
    const scripts = async (loader: Parameters<Recipe["load"]>[0]): ReturnType<typeof import("./scripts").scriptsOf> =>
      (await import("./scripts")).scriptsOf(application, loader);
    return {
      ...{ ...common, ...ormRecipe({ lacks: ["views", "policies", "expressionIndexes", "exclusions"] }) },
      ...{ label: `${shown} (EF Core)`, demandsMigrations: true, borrowsExtensions: true },
      async load(loader) {
        const [all, { loadOrmSql }] = await Promise.all([scripts(loader), import("../../model/orm/load")]);
        const seeder = application.inputs.find((file) => mentions(file, /\.Use(Async)?Seeding\(/));
        if (seeder)
          loader.note(
            `Lockstep does not run the UseSeeding code of ${basename(seeder)}. "dotnet ef database update" does.`,
          );
        await loadOrmSql(loader, project, all.map(({ model }) => model).join("\n"));
      },
      paired: {
        ...{ ...common, label: `${shown} (EF Core migrations)`, framework: FRAMEWORK },
        load: async (loader) =>
          (await import("./load")).loadMigrations(loader, await scripts(loader), application, root),
      },
    };
  },
};

async function applicationAt(path: string, root: string): Promise<Application> {
  const project = projectAround(path);
  const contexts = await contextsIn(folderOf(path));
  if (!project || contexts.length === 0) {
    throw new UserError("no-model", `${shownPath(root, path)} has no EF Core migrations for PostgreSQL.`, {
      cure: 'Check out a branch that has some, or add one with "dotnet ef migrations add".',
    });
  }
  const { startupOf, withReferences } = await import("./msbuild");
  const startup = await startupOf(project, root);
  // The SDK takes in these by their place alone. The build reports the rest.
  const own = await Promise.all(
    withReferences(startup).map((each) =>
      filesMatching(dirname(each), ["**/*.{cs,sql}", "*.csproj", "appsettings*.json"]),
    ),
  );
  return { project, startup, contexts, inputs: [...new Set(own.flat())] };
}

export const efCore = [source, migrations, SNAKE_CASE];
