import { basename, join, posix } from "node:path";
import { mentions, modelPath, shownPath } from "../../model/files";
import type { Framework, Program } from "../../model/programs/program";
import type { ModelSource } from "../../model/source";
import { qualified } from "../../postgres/quote";
import type { Configurable } from "../configuration";
import { databasesIn } from "../databases";
import { programFor, recipeOfProgram, REDIRECT, type Commanded } from "../programs";
import { HISTORY } from "./migrations";

const KNEXFILE = /(^|\/)knexfile\.[cm]?[jt]s$/;
const LABEL = "Knex's migrate:latest";

const framework: Framework = {
  name: "knex",
  label: "Knex",
  history: HISTORY,
  isFileOf: ({ name }, path) => posix.basename(path) === name,
  unlocking: ({ schema, name }) => `UPDATE ${qualified(schema, `${name}_lock`)} SET is_locked = 0`,
};

/** A knexfile, whose migrations the workspace's Knex runs wherever Lockstep says, whatever connection it names. */
export const knexfile: ModelSource & Configurable & Commanded = {
  kind: "knex",
  recognises: async (path) => KNEXFILE.test(basename(path)),

  async discover(root, files) {
    const knexfiles = files.filter((file) => KNEXFILE.test(file)).map((file) => join(root, file));
    return knexfiles
      .filter((path) => mentions(path, /["'](pg|postgres(ql)?)["']/))
      .map((path) => ({ kind: "knex", path }));
  },

  pairsWith: () => false,

  async configure(file, project) {
    const text = KNEXFILE.test(basename(file)) ? project.text(file) : undefined;
    const values = text === undefined ? {} : (await import("../script-config")).valuesOfScript({ file, text });
    const databases = [`${process.env.NODE_ENV ?? "development"}.`, ""].flatMap((prefix) => [
      ...databasesIn(project, file, values, { prefix, urls: ["connection"] }),
      ...databasesIn(project, file, values, { prefix: `${prefix}connection.`, urls: ["connectionString"] }),
    ]);
    return { databases: databases.map((each) => ({ ...each, isDefault: true })) };
  },

  programOf: (command, project) =>
    /\bknex\b.*\bmigrate:latest\b/.test(command)
      ? programFor(framework, LABEL, project, () => ({ command, cwd: project.root, env: REDIRECT.node() }))
      : undefined,

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    const run: Program["run"] = async (start) =>
      (await import("../../model/orm/run-worker")).migrateInWorker("knex", project, start);
    return recipeOfProgram({ framework, label: LABEL, run }, project, {
      label: `${shown} (Knex migrations)`,
      command: `load ${shown} and run its migrations in a scratch database, with Knex`,
      inputs: [path],
    });
  },
};
