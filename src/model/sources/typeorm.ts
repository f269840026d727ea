import { join } from "node:path";
import { mentions, modelPath, scriptsAt, shownPath } from "../files";
import { ormRecipe } from "../orm/inexpressible";
import type { ModelSource } from "../source";

const DATA_SOURCE = /(^|\/)([\w.-]*data-?source|ormconfig|typeorm[\w.-]*)(\.config)?\.[cm]?[jt]s$/i;

/** A file that exports a TypeORM DataSource or its options, or a file or folder of entities. */
export const typeorm: ModelSource = {
  kind: "typeorm",

  async recognises(path) {
    return scriptsAt(path).some((file) => /ormconfig\./.test(file) || mentions(file, /["']typeorm["']/));
  },

  async discover(root, files) {
    const candidates = files.filter((file) => DATA_SOURCE.test(file)).map((file) => join(root, file));
    return candidates
      .filter(
        (path) =>
          mentions(path, /["']postgres["']/) && mentions(path, /new DataSource\b|(export default|exports =) \{/),
      )
      .map((path) => ({ kind: "typeorm", path }));
  },

  pairsWith: () => false,

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    return {
      ...ormRecipe({ lacks: ["views", "policies", "expressionIndexes", "indexMethods", "sequences"] }),
      label: `${shown} (TypeORM entities)`,
      command: `load ${shown} and what it imports, with TypeORM`,
      inputs: [path],
      borrowsExtensions: true,
      async load(loader) {
        const [{ runWorker }, { finishOrmLoad }, { provideExtensions }] = await Promise.all([
          import("../orm/run-worker"),
          import("../orm/load"),
          import("../orm/prerequisites"),
        ]);
        await provideExtensions(loader);
        await runWorker(loader, "typeorm", project);
        await finishOrmLoad(loader, project);
      },
    };
  },
};
