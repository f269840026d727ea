import { basename, dirname, join, posix, resolve } from "node:path";
import { UserError } from "../errors";
import { captured, mentions, modelPath, shownPath } from "../model/files";
import type { Framework, Program } from "../model/programs/program";
import type { ModelSource } from "../model/source";
import type { Problem } from "../protocol/problem";
import type { Project } from "../protocol/project";
import { fromVariable, type Configurable, type ProjectFiles } from "./configuration";
import { databasesIn } from "./databases";
import { filesMatching, programFor, recipeOfProgram, REDIRECT, type Commanded } from "./programs";

const RC = ".sequelizerc";
const CONFIG = /(^|\/)config\/config\.(json|c?js)$/;
const ON_POSTGRES = /dialect["']?\s*:\s*["']postgres/;
const COMMAND = "sequelize-cli db:migrate";

const framework: Framework = {
  name: "sequelize",
  label: "Sequelize",
  history: { table: "SequelizeMeta", columns: "name varchar(255) NOT NULL PRIMARY KEY", key: ["name"] },
  isFileOf: ({ name }, path) => posix.basename(path) === name,
};

const programWith = (project: Project, command: string, cwd: string): Program =>
  programFor(framework, "Sequelize's db:migrate", project, () => ({ command, cwd, env: REDIRECT.node() }));

/** Where its command is run: beside .sequelizerc, or above config/. */
const homeOf = (path: string): string => (basename(path) === RC ? dirname(path) : dirname(dirname(path)));

/** .sequelizerc is code, but its paths are strings, whole or as the arguments of a call. */
function pathIn(path: string, key: string, usual: string): string {
  const [value = ""] =
    basename(path) === RC
      ? captured(path, new RegExp(`\\b${key}["']?\\s*:(.*?(?:\\)|["']\\s*(?=[,}\\n]|$)(?![^\\n(]*\\))))`, "g"))
      : [];
  const parts = [...value.matchAll(/["'`]([^"'`]*)["'`]/g)].map(([, part = ""]) => part);
  return parts.length > 0 ? resolve(homeOf(path), ...parts) : usual;
}

const configOf = (path: string): string =>
  pathIn(path, "config", basename(path) === RC ? join(homeOf(path), "config", "config.json") : path);

function outsideHistory(storage: string, file: string): Problem {
  return {
    code: "settings",
    message: `Sequelize keeps its history outside the database (migrationStorage: ${storage}).`,
    cure: `Remove migrationStorage from ${file}, or name a dump of the schema as the model.`,
  };
}

const source: ModelSource & Configurable & Commanded = {
  kind: "sequelize",
  recognises: async (path) =>
    basename(path) === RC || (CONFIG.test(path.replaceAll("\\", "/")) && mentions(path, ON_POSTGRES)),

  async discover(root, files) {
    const rcs = files.filter((file) => posix.basename(file) === RC);
    const plain = files.filter(
      (file) => CONFIG.test(file) && files.some((other) => other.startsWith(posix.join(file, "../../migrations/"))),
    );
    return (rcs.length > 0 ? rcs : plain)
      .map((file) => join(root, file))
      .filter((path) => mentions(configOf(path), ON_POSTGRES))
      .map((path) => ({ kind: "sequelize", path }));
  },

  pairsWith: () => false,

  async configure(path: string, project: ProjectFiles) {
    const [file, environment] = [configOf(path), project.variables.get("NODE_ENV") ?? "development"];
    const values = (await import("./script-config")).valuesOfScript({ file, text: project.text(file) ?? "" });
    const prefix = Object.keys(values).some((key) => key.startsWith(`${environment}.`)) ? `${environment}.` : "";
    const variable = values[`${prefix}use_env_variable`];
    const storage = values[`${prefix}migrationStorage`] ?? "sequelize";
    return {
      databases: variable ? [fromVariable(variable)] : databasesIn(project, file, values, { prefix, urls: ["url"] }),
      ...(storage !== "sequelize" && { refusal: outsideHistory(storage, shownPath(project.root, file)) }),
    };
  },

  programOf: (command, project) =>
    /\bsequelize(-cli)?\s+db:migrate(?!\S)/.test(command) ? programWith(project, command, project.root) : undefined,

  async recipe(project) {
    const path = modelPath(project);
    const refusal = project.configured?.refusal;
    if (refusal) throw new UserError(refusal.code, refusal.message, refusal);
    const folder = pathIn(path, "migrations-path", join(homeOf(path), "migrations"));
    return recipeOfProgram(programWith(project, COMMAND, homeOf(path)), project, {
      label: `${shownPath(project.root, folder)} (Sequelize migrations)`,
      command: COMMAND,
      inputs: [path, configOf(path), ...(await filesMatching(folder, ["**"]))],
    });
  },
};

export const sequelize = [source, framework];
