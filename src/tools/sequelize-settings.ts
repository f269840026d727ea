// The database that sequelize-cli is told to use, by .sequelizerc and its config.
import { portablePath } from "../paths";
import type { Problem } from "../protocol/problem";
import { Unknown } from "../unknown";
import { commandLineOf } from "./command-line";
import { fromVariable, type Configuration, type ProjectFiles } from "./configuration";
import { databasesAt } from "./databases";
import { configureScript, readScript, type Script, type ScriptSettings } from "./script";

const CALLS = {
  tool: "sequelize",
  program: "sequelize",
  action: /^db:migrate( |$)(?!.*--env (test|stag|prod))/,
} as const;

/** `rc` is the .sequelizerc, present or not. */
export function configure(
  rc: string,
  script: Pick<Script, "file" | "cwd" | "command">,
  project: ProjectFiles,
): Configuration {
  const options = readScript({ file: rc, cwd: script.cwd }, project);
  const line = commandLineOf(project, CALLS.program, CALLS);
  const url = options.written("url");
  const urls = url
    ? [url instanceof Unknown ? url : { url, origin: portablePath(project.root, rc) }]
    : line.databases({ url: ["--url"] });
  if (urls.length > 0) return { databases: urls, variables: options.project.variables };
  const path = options.written("config");
  const environment =
    line.value("--env") ?? options.text("env") ?? line.project.variables.get("NODE_ENV") ?? "development";
  if (path instanceof Unknown) return { databases: [path] };
  if (environment instanceof Unknown) return { databases: [environment] };
  const configuration = configureScript({ ...script, ...CALLS, args: [environment, rc] }, options.project, (settings) =>
    configurationIn(settings, settings.mayHave(environment) ? `${environment}.` : ""),
  );
  return { ...configuration, ...(options.unknownVariables && { databases: [options.unknownVariables] }) };
}

function configurationIn(settings: ScriptSettings, prefix: string): Configuration {
  const variable = settings.text(`${prefix}use_env_variable`);
  const storage = settings.text(`${prefix}migrationStorage`);
  const isElsewhere = typeof storage === "string" && storage !== "sequelize";
  const refusal = isElsewhere ? outsideHistory(storage, portablePath(settings.project.root, settings.file)) : undefined;
  if (variable instanceof Unknown) return { databases: [variable], refusal };
  if (variable) return { databases: [settings.unknownVariables ?? fromVariable(variable)], refusal };
  const parts = settings.mayHave(`${prefix}replication`) ? `${prefix}replication.write.` : prefix;
  const written = (key: string): ReturnType<ScriptSettings["written"]> =>
    settings.written(parts + key) ?? settings.written(prefix + key);
  return { databases: databasesAt({ ...settings, written }, { urls: ["url"], engine: "dialect" }), refusal };
}

function outsideHistory(storage: string, file: string): Problem {
  return {
    code: "settings",
    message: `Sequelize keeps its history outside the database (migrationStorage: ${storage}).`,
    cure: `Remove migrationStorage from ${file}, or name a dump of the schema as the model.`,
  };
}
