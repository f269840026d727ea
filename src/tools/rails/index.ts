import { existsSync } from "node:fs";
import { basename, dirname, join, posix } from "node:path";
import { captured, mentions, modelPath, shownPath } from "../../model/files";
import type { Framework, Program } from "../../model/programs/program";
import type { ModelSource } from "../../model/source";
import { isInside } from "../../paths";
import type { Project } from "../../protocol/project";
import type { Configurable } from "../configuration";
import { filesMatching, programFor, recipeOfProgram, REDIRECT, type Commanded, type Invocation } from "../programs";
import { HISTORY, migrations } from "./migrations";

const TASK = /\b(?:rails|rake)\s+(db:(?:migrate|schema:load|structure:load))(?!\S)/;
const INPUTS = [
  "db/migrate/**/*.rb",
  "db/{schema.rb,structure.sql}",
  "db/{views,functions,triggers}/**",
  "Gemfile.lock",
];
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

function programIn(home: string, project: Project, invocationFor: (task: string) => Invocation): Program {
  const dumps = ["db/structure.sql", "db/schema.rb"].map((name) => join(home, name)).filter(existsSync);
  const env = { ...REDIRECT.ruby(), RAILS_ENV: "development" };
  return {
    ...programFor(framework, "Rails' db:migrate", project, ({ isFromDump }) => ({
      ...invocationFor(isFromDump ? "db:schema:load" : "db:migrate"),
      env,
    })),
    ...(dumps[0] && { dumpedTables: () => captured(dumps[0] ?? "", DUMPED_TABLE) }),
  };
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

  programOf(line, project) {
    const task = TASK.exec(line)?.[1];
    return task
      ? programIn(project.root, project, (own) => ({ command: line.replace(task, own), cwd: project.root }))
      : undefined;
  },
  inputsOf: ({ root }) => filesMatching(root, INPUTS),

  async recipe(project) {
    const path = modelPath(project);
    const cwd = join(path, "../..");
    const program = programIn(cwd, project, (task) => ({ command: "ruby", args: [path, task], cwd }));
    return recipeOfProgram(program, project, {
      label: `${shownPath(project.root, join(cwd, "db"))} (Rails migrations)`,
      command: `${shownPath(project.root, path)} db:migrate`,
      inputs: await filesMatching(cwd, INPUTS),
    });
  },
};

export const rails = [source, migrations];
