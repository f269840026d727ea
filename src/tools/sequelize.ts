import { basename, dirname, join, posix, resolve } from "node:path";
import { captured, mentions, modelPath, shownPath } from "../model/files";
import type { Framework, Program } from "../model/programs/program";
import type { ModelSource } from "../model/source";
import type { Project } from "../protocol/project";
import { anyOf, refusedCall, valuesIn } from "./calls";
import type { Configurable } from "./configuration";
import { unknownDatabase } from "./model-call";
import { programFor, recipeOfProgram, REDIRECT, type Commanded } from "./programs";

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

const folderOf = (path: string): string => pathIn(path, "migrations-path", join(homeOf(path), "migrations"));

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

  async configure(path, project) {
    const cwd = homeOf(path);
    const { configure } = await import("./sequelize-settings");
    const configuration = configure(join(cwd, RC), { file: configOf(path), cwd, command: COMMAND }, project);
    const differenceIn = (words: readonly string[]): string | undefined =>
      anyOf("--to", "--from", "--name")(words) ??
      valuesIn(words, ["--options-path"]).find((given) => basename(given) !== RC) ??
      valuesIn(words, ["--migrations-path"]).find((given) => resolve(cwd, given) !== folderOf(path)) ??
      valuesIn(words, ["--config"]).find((given) => resolve(cwd, given) !== configOf(path));
    const call = { label: "Sequelize", programs: ["sequelize"], verb: "db:migrate", differenceIn };
    return { ...configuration, refusal: configuration.refusal ?? refusedCall(project, call) };
  },

  migrates: /\bsequelize(-cli)?\s+db:migrate(?!\S)/,
  programOf: (command, project) => programWith(project, command, project.root),

  async configureCall(call, project) {
    const { cwd, line: command } = call;
    const given = call.withUrl("--url") ?? call.withOtherSettings("--env", "--options-path");
    if (given) return given;
    const rc = join(cwd, RC);
    const script = join(cwd, "config", "config.js");
    const usual = project.text(script) === undefined ? `${script}on` : script;
    const ofRc = project.text(rc) === undefined ? usual : pathIn(rc, "config", usual);
    const file = resolve(cwd, call.value("--config") ?? ofRc);
    if (project.text(file) === undefined) return unknownDatabase("Sequelize's config was not found");
    return (await import("./sequelize-settings")).configure(rc, { file, cwd, command }, project);
  },

  async recipe(project) {
    const path = modelPath(project);
    const folder = folderOf(path);
    return recipeOfProgram(programWith(project, COMMAND, homeOf(path)), project, {
      label: `${shownPath(project.root, folder)} (Sequelize migrations)`,
      command: COMMAND,
      inputs: [path],
    });
  },
};

export const sequelize = [source, framework];
