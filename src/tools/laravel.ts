import { basename, dirname, join, posix } from "node:path";
import { isInside } from "../paths";
import { mentions, modelPath, shownPath } from "../model/files";
import type { Framework, Program, Start } from "../model/programs/program";
import type { ModelSource } from "../model/source";
import type { Project } from "../protocol/project";
import type { Configurable } from "./configuration";
import { filesMatching, programFor, recipeOfProgram, stemOf, type Commanded, type Invocation } from "./programs";

const framework: Framework = {
  name: "laravel",
  label: "Laravel",
  history: {
    table: "migrations",
    columns: "id serial PRIMARY KEY, migration varchar(255) NOT NULL, batch integer NOT NULL",
    key: ["migration"],
    filler: (table) => ({ batch: `(SELECT coalesce(max(batch), 0) + 1 FROM ${table})` }),
  },
  isFileOf: ({ migration }, path) => stemOf(path) === migration,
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
  programFor(framework, "Laravel's migrate", project, (start) => ({ ...invocation, env: variablesFor(start) }));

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

  async configure() {
    const parts = {
      host: "${DB_HOST:-127.0.0.1}",
      port: "${DB_PORT:-5432}",
      dbname: "${DB_DATABASE}",
      user: "${DB_USERNAME}",
      password: "${DB_PASSWORD}",
    };
    const urls = ["${DB_URL}", "${DATABASE_URL}"].map((url) => ({ url, origin: "" }));
    return { databases: [...urls, { url: "postgres://", parts, origin: "DB_DATABASE in .env" }] };
  },

  programOf: (command, project) =>
    /\bartisan\s+migrate(?!\S)/.test(command) ? programWith(project, { command, cwd: project.root }) : undefined,

  async recipe(project) {
    const path = modelPath(project);
    const program = programWith(project, {
      command: "php",
      args: [path, "migrate", "--force", "--no-interaction"],
      cwd: dirname(path),
    });
    return recipeOfProgram(program, project, {
      label: `${shownPath(project.root, path)} (Laravel migrations)`,
      command: `php ${shownPath(project.root, path)} migrate`,
      inputs: await filesMatching(dirname(path), [
        "**/{m,M}igrations/**/*.php",
        "database/schema/*",
        "config/database.php",
        "composer.lock",
      ]),
    });
  },
};

export const laravel = [source, framework];
