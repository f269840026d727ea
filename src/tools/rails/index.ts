import { existsSync } from "node:fs";
import { basename, dirname, join, posix } from "node:path";
import { captured, mentions, modelPath, shownPath } from "../../model/files";
import { programOnPath } from "../../model/inputs/input";
import type { Framework, Program } from "../../model/programs/program";
import type { ModelSource } from "../../model/source";
import { isInside } from "../../paths";
import type { Project } from "../../protocol/project";
import type { Configurable, Configuration, ProjectFiles } from "../configuration";
import { programFor, recipeOfProgram, REDIRECT, type Commanded, type Invocation } from "../programs";
import { HISTORY, migrations } from "./migrations";

const TASK = /\b(?:rails|rake)\s+(db:(?:migrate|schema:load|structure:load))(?!\S)/;
const DUMPS = ["db/structure.sql", "db/schema.rb"];
const DUMPED_TABLE = /^\s*(?:create_table "|CREATE TABLE )(?:\w+\.)?"?(\w+)/gm;

const framework: Framework = {
  name: "rails",
  label: "Rails",
  history: HISTORY,
  isFileOf: ({ version }, path) => /\/0*(\d+)_[^/]*\.rb$/.exec(path)?.[1] === version,
  // Teams delete their old migrations once the dump has them.
  spares: ({ version }, all) => all.every(({ row }) => Number(row.version) > Number(version)),
  keepsColumnOrder: true,
};

/** Lockstep and psql read these, besides Ruby. */
const dumpsIn = (home: string): string[] => DUMPS.map((name) => join(home, name));

function programIn(home: string, project: Project, invocationFor: (task: string) => Invocation): Program {
  const dumps = dumpsIn(home).filter(existsSync);
  const env = { ...REDIRECT.ruby(), RAILS_ENV: "development" };
  return {
    ...programFor(framework, "Rails' db:migrate", project, ({ isFromDump }) => ({
      ...invocationFor(isFromDump ? "db:schema:load" : "db:migrate"),
      env,
    })),
    ...(dumps[0] && { dumpedTables: () => captured(dumps[0] ?? "", DUMPED_TABLE) }),
  };
}

const commandFor = (root: string, path: string): string => `${shownPath(root, path)} db:migrate`;

async function configure(path: string, project: ProjectFiles): Promise<Configuration> {
  const home = join(path, "../..");
  const { askRails, databasesOf } = await import("./settings");
  const probe = { command: commandFor(project.root, path), inputs: [path], run: () => askRails(home, project) };
  return { databases: await databasesOf(project, home), probe };
}

/** The model is named by bin/rails. Its migrations are the target, or else its dump, if they no longer build that. */
const source: ModelSource & Configurable & Commanded = {
  kind: "rails",
  recognises: async (path) => basename(path) === "rails" && basename(dirname(path)) === "bin",

  discover: async (root, files) =>
    files
      .filter(
        (file) =>
          /(^|\/)bin\/rails$/.test(file) && files.some((other) => other.startsWith(posix.join(file, "../../db/"))),
      )
      .filter((file) => mentions(join(root, file, "../../config/database.yml"), /postg|DATABASE_URL/))
      .map((file) => ({ kind: "rails", path: join(root, file) })),

  pairsWith: () => false,
  hasDump: (path, dump) => isInside(join(path, "../../db"), dump),
  databasesOf: async (project) =>
    project.nearest(["config/database.yml"]) ? (await import("./settings")).databasesOf(project) : [],

  configure,

  migrates: TASK,
  programOf: (line, project) =>
    programIn(project.root, project, (own) => ({
      command: line.replace(TASK, (call, task: string) => call.replace(task, own)),
      cwd: project.root,
    })),
  configureCall: (call, project) =>
    configure(call.path(/(^|\/)bin\/(rails|rake)$/) ?? join(call.cwd, "bin", "rails"), project),
  inputsOf: async ({ root }) => dumpsIn(root),

  async recipe(project) {
    const path = modelPath(project);
    const cwd = join(path, "../..");
    const program = programIn(cwd, project, (task) => ({ command: "ruby", args: [path, task], cwd }));
    return recipeOfProgram(program, project, {
      label: `${shownPath(project.root, join(cwd, "db"))} (Rails migrations)`,
      command: commandFor(project.root, path),
      inputs: [path, programOnPath("ruby"), ...dumpsIn(cwd)],
    });
  },
};

export const rails = [source, migrations];
