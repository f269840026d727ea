import { basename, dirname, join, resolve } from "node:path";
import { isFolder, mentions, modelPath, scriptsAt, shownPath } from "../../model/files";
import { ormRecipe } from "../../model/orm/inexpressible";
import type { ModelSource } from "../../model/source";
import { ident } from "../../postgres/quote";
import { Unknown } from "../../unknown";
import type { NamedDatabase } from "../../workspace/connection";
import type { Configurable, ProjectFiles } from "../configuration";
import { databasesAt } from "../databases";
import type { Script, ScriptSettings } from "../script";

const CONFIG = /(^|\/)drizzle[\w.-]*\.config\.([cm]?[jt]s|json)$/;
const OTHER_DIALECT = /dialect["']?\s*:\s*["'`](?!postgresql)/;

const commandFor = (root: string, path: string): string =>
  `load ${shownPath(root, path)} and what it imports, with drizzle-kit`;

/** A drizzle-kit config, or a file or folder of Drizzle tables. The workspace's drizzle-kit writes the SQL. */
export const schema: ModelSource & Configurable = {
  kind: "drizzle",

  async recognises(path) {
    return (
      CONFIG.test(basename(path)) ||
      scriptsAt(path).some((file) => mentions(file, /["']drizzle-(orm\/pg-core|kit)["']/))
    );
  },

  async discover(root, files) {
    const configs = files.filter((file) => CONFIG.test(file)).map((file) => join(root, file));
    return configs.filter((path) => !mentions(path, OTHER_DIALECT)).map((path) => ({ kind: "drizzle", path }));
  },

  pairsWith: (tool) => tool.startsWith("drizzle"),

  async configure(path, project) {
    const file = configFor(path, project);
    if (!file) return {};
    const { configureScript } = await import("../script");
    return configureScript(
      { ...scriptAt(file, project), command: commandFor(project.root, path) },
      project,
      (settings) => {
        const folder = outOf(settings);
        return {
          databases: databasesOf(settings),
          ...(folder instanceof Unknown ? { unknownFolder: folder } : { namedFolder: folder }),
        };
      },
    );
  },

  async migrationsOf(path, project) {
    const { readScript } = await import("../script");
    const file = CONFIG.test(basename(path)) ? path : join(dirname(path), "drizzle.config.ts");
    const folder = outOf(readScript(scriptAt(file, project), project));
    return typeof folder === "string" && isFolder(folder) ? folder : undefined;
  },

  async schemaOf(folder, project) {
    const file = configFor(folder, project);
    if (!file) return undefined;
    const out = outOf((await import("../script")).readScript(scriptAt(file, project), project));
    return out instanceof Unknown || out === folder ? file : undefined;
  },

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    return {
      ...ormRecipe({ lacks: ["exclusions"] }),
      label: `${shown} (Drizzle schema)`,
      command: commandFor(project.root, path),
      inputs: [path],
      borrowsExtensions: true,
      async load(loader) {
        const [{ runWorker }, { loadOrmSql }, { default: picomatch }] = await Promise.all([
          import("../../model/orm/run-worker"),
          import("../../model/orm/load"),
          import("picomatch"),
        ]);
        const { sql = "", tableFilter, schemaFilter = [], historyTable } = await runWorker(loader, "drizzle", project);
        Object.assign(loader, { tableFilter, historyTable });
        await loadOrmSql(loader, project, sql);
        const schemas = await loader.session.rows<{ name: string }>(
          "SELECT nspname AS name FROM pg_catalog.pg_namespace WHERE nspname !~ '^pg_'",
        );
        const outside = schemas.filter(
          ({ name }) => schemaFilter.length > 0 && !picomatch.isMatch(name, [...schemaFilter]),
        );
        loader.ignore.push(...outside.map(({ name }) => `schema:${ident(name)}`));
      },
    };
  },
};

/** A file of tables goes with the config of its package, as it does when it is loaded. */
function configFor(path: string, project: ProjectFiles): string | undefined {
  if (CONFIG.test(basename(path))) return path;
  const usual = ["ts", "js", "json"].map((ending) => join(project.packageOf(path), `drizzle.config.${ending}`));
  return usual.find((file) => project.text(file) !== undefined);
}

function scriptAt(file: string, project: ProjectFiles): Omit<Script, "command"> {
  return {
    tool: "drizzle",
    file,
    cwd: project.packageOf(file),
    loadsDotEnv: true,
    program: "drizzle-kit",
    action: /^(push|migrate)\b/,
  };
}

function databasesOf(settings: ScriptSettings): (NamedDatabase | Unknown)[] {
  const driver = settings.written("driver");
  if (driver === "aws-data-api" || driver === "pglite") {
    const reason = `Drizzle's driver is ${driver}, which Lockstep cannot connect through.`;
    return [new Unknown(reason, "Use a PostgreSQL server for development.")];
  }
  return databasesAt(settings, { prefix: "dbCredentials.", urls: ["url", "connectionString"] });
}

/** drizzle-kit counts `out` from where it is started: the package's folder, or else that of its config. */
function outOf(settings: ScriptSettings): string | Unknown {
  const out = settings.text("out") ?? "drizzle";
  if (out instanceof Unknown) return out;
  const inPackage = resolve(settings.project.packageOf(settings.file), out);
  return [inPackage, resolve(dirname(settings.file), out)].find(isFolder) ?? inPackage;
}
