import { basename, dirname, join, posix, resolve } from "node:path";
import { mentions, modelPath, shownPath } from "../../model/files";
import type { Framework, Program } from "../../model/programs/program";
import type { ModelSource } from "../../model/source";
import { qualified } from "../../postgres/quote";
import { NOT_FOR_DEVELOPMENT } from "../../workspace/databases";
import { anyOf, refusedCall, valuesIn } from "../calls";
import type { Configurable, Configuration, ProjectFiles } from "../configuration";
import { databasesAt } from "../databases";
import { unknownDatabase } from "../model-call";
import { programFor, recipeOfProgram, REDIRECT, type Commanded } from "../programs";
import { HISTORY } from "./migrations";

const KNEXFILE = /(^|\/)knexfile\.[cm]?[jt]s$/;
const ENDINGS = ["js", "mjs", "cjs", "ts", "mts", "cts"];
const LABEL = "Knex's migrate:latest";
const CALLS = { tool: "knex", program: "knex", action: /\bmigrate:latest\b/ } as const;

const commandFor = (root: string, path: string): string =>
  `load ${shownPath(root, path)} and run its migrations in a scratch database, with Knex`;

function differenceIn(words: readonly string[]): string | undefined {
  const [environment] = valuesIn(words, ["--env"]);
  // A script for another stage says nothing of how developers call Knex.
  if (environment && environment !== "development" && !NOT_FOR_DEVELOPMENT.test(environment))
    return `--env ${environment}`;
  // A file of the usual name is this one, its compiled copy, or one that discovery offers too.
  const otherFile = valuesIn(words, ["--knexfile"]).find((file) => !KNEXFILE.test(file));
  return otherFile ?? anyOf("--migrations-directory", "--migrations-table-name", "--connection")(words);
}

const framework: Framework = {
  name: "knex",
  label: "Knex",
  history: HISTORY,
  isFileOf: ({ name }, path) => posix.basename(path) === name,
  unlocking: ({ schema, name }) => `UPDATE ${qualified(schema, `${name}_lock`)} SET is_locked = 0`,
};

async function settingsIn(file: string, project: ProjectFiles): Promise<Configuration> {
  const { configureScript } = await import("../script");
  const script = { ...CALLS, file, cwd: dirname(file), command: commandFor(project.root, file) };
  return configureScript(script, project, (settings) => {
    const environment = settings.project.variables.get("NODE_ENV") ?? "development";
    const prefix = settings.mayHave(environment) ? `${environment}.` : "";
    return {
      databases: [
        ...databasesAt(settings, { prefix, urls: ["connection"], engine: "client" }),
        ...databasesAt(settings, { prefix: `${prefix}connection.`, urls: ["connectionString"] }),
      ],
    };
  });
}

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
    if (!KNEXFILE.test(basename(file))) return {};
    const refusal = refusedCall(project, { label: "Knex", programs: ["knex"], verb: "migrate:latest", differenceIn });
    return { ...(await settingsIn(file, project)), refusal };
  },

  migrates: /\bknex\b.*\bmigrate:latest\b/,
  programOf: (command, project) =>
    programFor(framework, LABEL, project, () => ({ command, cwd: project.root, env: REDIRECT.node() })),

  async configureCall(call, project) {
    const given = call.withUrl("--connection") ?? call.withOtherSettings("--env");
    if (given) return given;
    const named = call.value("--knexfile");
    const names = named ? [named] : ENDINGS.map((ending) => `knexfile.${ending}`);
    const folder = resolve(call.cwd, call.value("--cwd") ?? ".");
    const file = project.nearest(names, folder)?.file;
    return file ? settingsIn(file, project) : unknownDatabase("its knexfile was not found");
  },

  async recipe(project) {
    const path = modelPath(project);
    const shown = shownPath(project.root, path);
    const run: Program["run"] = async (start) =>
      (await import("../../model/orm/run-worker")).migrateInWorker("knex", project, start);
    return recipeOfProgram({ framework, label: LABEL, run }, project, {
      label: `${shown} (Knex migrations)`,
      command: commandFor(project.root, path),
      inputs: [path],
    });
  },
};
