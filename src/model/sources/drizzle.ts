import { basename, join } from "node:path";
import { mentions, modelPath, scriptsAt, shownPath } from "../files";
import { ormRecipe } from "../orm/inexpressible";
import type { ModelSource } from "../source";

const CONFIG = /(^|\/)drizzle[\w.-]*\.config\.([cm]?[jt]s|json)$/;
const OTHER_DIALECT = /dialect["']?\s*:\s*["'`](?!postgresql)/;

/** A drizzle-kit config, or a file or folder of Drizzle tables. The workspace's drizzle-kit writes the SQL. */
export const drizzle: ModelSource = {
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
        const [{ runWorker }, { loadOrmSql }] = await Promise.all([import("../orm/run-worker"), import("../orm/load")]);
        const { sql = "", tableFilter } = await runWorker(loader, "drizzle", project);
        loader.tableFilter = tableFilter;
        await loadOrmSql(loader, project, sql);
      },
    };
  },
};
