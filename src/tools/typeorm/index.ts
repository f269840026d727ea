import { join } from "node:path";
import { isFolder, mentions, modelPath, scriptsAt, shownPath } from "../../model/files";
import { ormRecipe } from "../../model/orm/inexpressible";
import type { Framework, Program } from "../../model/programs/program";
import type { ModelSource } from "../../model/source";
import type { Configurable } from "../configuration";
import { databasesAt } from "../databases";
import { recipeOfProgram } from "../programs";

const DATA_SOURCE = /(^|\/)([\w.-]*data-?source|ormconfig|typeorm[\w.-]*)(\.config)?\.[cm]?[jt]s$/i;
/** A file of entities has none. */
const HAS_OPTIONS = /\bDataSource(Options)?\b|\bentities\b["']?\s*[:,]/;
/** Its options may come from another file. */
const MAY_HAVE_MIGRATIONS = /\bmigrations\b|\.\.\.|new DataSource\(\s*[^\s{]/;
const CALLS = { program: "typeorm", action: /\bmigration:run\b/ };

const commandFor = (root: string, path: string): string =>
  `load ${shownPath(root, path)} and what it imports, with TypeORM`;

const framework: Framework = {
  name: "typeorm",
  label: "TypeORM",
  history: {
    table: "migrations",
    columns: `id serial PRIMARY KEY, "timestamp" bigint NOT NULL, name varchar NOT NULL`,
    key: ["name"],
    isAtomic: true,
    kept: ["timestamp"],
  },
  // A migration goes by its `name`, or else by its class's.
  isFileOf: ({ name }, _path, text) =>
    new RegExp(`\\b(class\\s+|name(: *string)?\\s*=\\s*["'])${name?.replace(/\W/g, "\\$&")}\\b`).test(text()),
};

/** A file that exports a TypeORM DataSource or its options, or a file or folder of entities. */
const source: ModelSource & Configurable = {
  kind: "typeorm",

  async recognises(path) {
    return scriptsAt(path).some((file) => /ormconfig\./.test(file) || mentions(file, /["']typeorm["']/));
  },

  async discover(root, files) {
    const candidates = files.filter((file) => DATA_SOURCE.test(file)).map((file) => join(root, file));
    return candidates
      .filter(
        (path) =>
          mentions(path, /["']postgres["']|\btype\s*:[^,"'\n]*\benv\b[^,"'\n]*[,\n]/) &&
          mentions(path, /new DataSource\b|(export default|exports =) \{/),
      )
      .map((path) => ({ kind: "typeorm", path }));
  },

  pairsWith: () => false,

  async configure(file, project) {
    if (isFolder(file) || !mentions(file, HAS_OPTIONS)) return {};
    const { configureScript } = await import("../script");
    const cwd = project.packageOf(file);
    return configureScript(
      { ...CALLS, tool: "typeorm", file, cwd, command: commandFor(project.root, file) },
      project,
      (settings) => {
        const prefix = settings.mayHave("replication") ? "replication.master." : "";
        return {
          databases: databasesAt(settings, { prefix, urls: ["extra.connectionString", "url"], engine: "type" }),
        };
      },
    );
  },

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    const run: Program["run"] = async (start) =>
      (await import("../../model/orm/run-worker")).migrateInWorker("typeorm-migrations", project, start);
    return {
      ...ormRecipe({ lacks: ["views", "policies", "expressionIndexes", "indexMethods", "sequences"] }),
      label: `${shown} (TypeORM entities)`,
      command: commandFor(project.root, path),
      inputs: [path],
      paired: mentions(path, MAY_HAVE_MIGRATIONS)
        ? recipeOfProgram({ framework, label: "TypeORM's migration:run", run }, project, {
            label: `${shown} (TypeORM migrations)`,
            inputs: [path],
          })
        : undefined,
      borrowsExtensions: true,
      async load(loader) {
        const [{ runWorker }, { finishOrmLoad }, { provideExtensions }] = await Promise.all([
          import("../../model/orm/run-worker"),
          import("../../model/orm/load"),
          import("../../model/orm/prerequisites"),
        ]);
        await provideExtensions(loader);
        await runWorker(loader, "typeorm", project);
        await finishOrmLoad(loader, project);
      },
    };
  },
};

export const typeorm = [source, framework];
