import { basename, join } from "node:path";
import { mentions, modelPath, shownPath } from "../../model/files";
import type { ModelSource } from "../../model/source";

const KNEXFILE = /(^|\/)knexfile\.[cm]?[jt]s$/;

/** A knexfile, whose migrations the workspace's Knex runs in the scratch database whatever connection it names. */
export const knexfile: ModelSource = {
  kind: "knex",
  recognises: async (path) => KNEXFILE.test(basename(path)),

  async discover(root, files) {
    const knexfiles = files.filter((file) => KNEXFILE.test(file)).map((file) => join(root, file));
    return knexfiles
      .filter((path) => mentions(path, /["'](pg|postgres(ql)?)["']/))
      .map((path) => ({ kind: "knex", path }));
  },

  pairsWith: () => false,

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    return {
      label: `${shown} (Knex migrations)`,
      command: `load ${shown} and run its migrations in a scratch database, with Knex`,
      inputs: [path],
      async load(loader) {
        const [{ runWorker }, { refuseEmpty }, { attachRecorded }] = await Promise.all([
          import("../../model/orm/run-worker"),
          import("../../model/load/generated"),
          import("../../model/migrations/recorded"),
        ]);
        const { recorded = [] } = await runWorker(loader, "knex", project);
        await attachRecorded(loader, recorded, project.root);
        await refuseEmpty(loader, shown, "Check that its migrations folder has migrations.");
      },
    };
  },
};
