import { basename, dirname, join, posix } from "node:path";
import { isInside } from "../paths";
import { mentions, modelPath, shownPath } from "../model/files";
import { programOnPath } from "../model/inputs/input";
import type { Framework, Program, Start } from "../model/programs/program";
import type { ModelSource } from "../model/source";
import type { Project } from "../protocol/project";
import type { Configurable } from "./configuration";
import { programFor, recipeOfProgram, REDIRECT, type Commanded, type Invocation } from "./programs";

const DUMPS = ["database/schema/pgsql-schema.sql", "database/schema/pgsql-schema.dump"];

const framework: Framework = {
  name: "laravel",
  label: "Laravel",
  history: {
    table: "migrations",
    columns: "id serial PRIMARY KEY, migration varchar(255) NOT NULL, batch integer NOT NULL",
    key: ["migration"],
    filler: (table) => ({ batch: `(SELECT coalesce(max(batch), 0) + 1 FROM ${table})` }),
  },
  isFileOf: ({ migration }, path) => path.endsWith(`/${migration}.php`),
};

/** Variables of the process outrank Laravel's .env, unless its configuration is cached. */
function variablesFor({ address }: Start): NodeJS.ProcessEnv {
  const { hostname, port, username, password, href } = new URL(address.url);
  return {
    ...{ DB_CONNECTION: "pgsql", DB_URL: href, DB_HOST: hostname, DB_PORT: port, DB_DATABASE: address.database },
    ...{ DB_USERNAME: decodeURIComponent(username), DB_PASSWORD: password, DB_SSLMODE: "disable" },
    APP_CONFIG_CACHE: "bootstrap/cache/lockstep-none.php",
  };
}

const programWith = (project: Project, invocation: Invocation): Program =>
  programFor(framework, "Laravel's migrate", project, (start) => ({
    ...invocation,
    env: { ...REDIRECT.php(), ...variablesFor(start) },
  }));

const commandFor = (root: string, path: string): string => `php ${shownPath(root, path)} migrate`;

const source: ModelSource & Configurable & Commanded = {
  kind: "laravel",
  recognises: async (path) => basename(path) === "artisan",

  discover: async (root, files) =>
    files
      .filter((file) => posix.basename(file) === "artisan")
      .map((file) => join(root, file))
      .filter((path) => mentions(join(dirname(path), ".env"), /^\s*DB_CONNECTION\s*=\s*["']?pgsql/m))
      .map((path) => ({ kind: "laravel", path })),

  pairsWith: () => false,
  hasDump: (path, dump) => isInside(join(dirname(path), "database"), dump),

  configure: async (path, project) =>
    (await import("./laravel-settings")).configure(dirname(path), commandFor(project.root, path), project),

  migrates: /\bartisan\s+migrate(?!\S)/,
  programOf: (command, project) => programWith(project, { command, cwd: project.root }),
  configureCall: async (call, project) =>
    call.withOtherSettings("--database", "--env") ??
    (await import("./laravel-settings")).configure(dirname(call.path(/artisan$/) ?? call.file), call.line, project),

  async recipe(project) {
    const path = modelPath(project);
    const program = programWith(project, {
      command: "php",
      args: [path, "migrate", "--force", "--no-interaction"],
      cwd: dirname(path),
    });
    return recipeOfProgram(program, project, {
      label: `${shownPath(project.root, path)} (Laravel migrations)`,
      command: commandFor(project.root, path),
      // psql reads the dump, unseen.
      inputs: [path, programOnPath("php"), ...DUMPS.map((dump) => join(dirname(path), dump))],
    });
  },
};

export const laravel = [source, framework];
