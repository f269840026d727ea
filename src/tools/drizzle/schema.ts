import { basename, dirname, join, resolve } from "node:path";
import { isFolder, mentions, modelPath, scriptsAt, shownPath } from "../../model/files";
import { ormRecipe } from "../../model/orm/inexpressible";
import type { ModelSource } from "../../model/source";
import { ident } from "../../postgres/quote";
import type { Configurable, ProjectFiles } from "../configuration";
import { databasesIn } from "../databases";
import type { Values } from "../formats";

const CONFIG = /(^|\/)drizzle[\w.-]*\.config\.([cm]?[jt]s|json)$/;
const OTHER_DIALECT = /dialect["']?\s*:\s*["'`](?!postgresql)/;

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
    const values = await settingsOf(path, project);
    return {
      databases: databasesIn(project, path, values, { prefix: "dbCredentials.", urls: ["url", "connectionString"] }),
    };
  },

  /** drizzle-kit counts `out` from where it is started: the package's folder, or else that of its config. */
  async migrationsOf(path, project) {
    const out = project.expanded((await settingsOf(path, project)).out) ?? "drizzle";
    const start = dirname(project.nearest(["package.json"], dirname(path))?.file ?? join(project.root, "package.json"));
    return [start, dirname(path)].map((home) => resolve(home, out)).find(isFolder);
  },

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    return {
      ...ormRecipe({ lacks: ["exclusions"] }),
      label: `${shown} (Drizzle schema)`,
      command: `load ${shown} and what it imports, with drizzle-kit`,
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

async function settingsOf(file: string, project: ProjectFiles): Promise<Values> {
  const text = CONFIG.test(basename(file)) ? project.text(file) : undefined;
  return text === undefined ? {} : (await import("../script-config")).valuesOfScript({ file, text });
}
