// A config in JavaScript, TypeScript or JSON. It is read, and run only where reading does not tell enough.
import { join } from "node:path";
import { parse } from "@babel/parser";
import type { Statement } from "@babel/types";
import { parseJsonc, withinDepth } from "../../json";
import { bundledFile } from "../../model/orm/bundled";
import { portablePath } from "../../paths";
import { Unknown } from "../../unknown";
import type { OwnEnvFiles } from "../../workspace/variables";
import { commandLineOf } from "../command-line";
import type { Answer, Configuration, ProjectFiles } from "../configuration";
import type { Settings } from "../databases";
import { unreadable, type Values } from "../formats";
import { Effects } from "./effects";
import { Evaluator } from "./evaluator";
import { COMPUTED, flattened, Outside, Tree, valueAt, valueOfJson, type Value } from "./values";

export interface Script {
  readonly file: string;
  /** The folder that the tool is started in. */
  readonly cwd: string;
  /** The tool loads the .env of that folder before its config. */
  readonly loadsDotEnv?: boolean;
  readonly tool: "drizzle" | "knex" | "prisma" | "sequelize" | "typeorm";
  /** What the user approves to have it run. Where the model runs it too, that approval serves for both. */
  readonly command: string;
  /** The tool's program, and how its calls that migrate begin. */
  readonly program: string;
  readonly action: RegExp;
  /** For the worker: Sequelize's environment and its .sequelizerc, or the variables that Prisma's schema names. */
  readonly args?: readonly string[];
}

/** The settings of one config, by keys such as `dbCredentials.url`. */
export class ScriptSettings implements Settings {
  constructor(
    private readonly value: Value,
    readonly file: string,
    /** With the variables that the config sees. */
    readonly project: ProjectFiles,
    /** If the config may load or set any variable. */
    readonly unknownVariables?: Unknown,
  ) {}

  /** With its variables as lockstep.json writes them. Undefined also where there is an object. */
  readonly written = (key: string): string | undefined | Unknown => {
    const value = valueAt(this.value, key);
    if (value === COMPUTED || value instanceof Outside) return this.project.computed(key, this.file);
    return typeof value === "string" ? value : undefined;
  };

  /** With its variables filled in. */
  text(key: string): string | undefined | Unknown {
    return this.project.evaluated(this.written(key), key, this.file);
  }

  /** For `writtenIn`. */
  get values(): Values {
    return Object.fromEntries(flattened(this.value));
  }

  /** Whether there is an object at `key`, or may be one. */
  mayHave(key: string): boolean {
    return valueAt(this.value, key) instanceof Tree || this.written(key) instanceof Unknown;
  }
}

/** What a config spells out. One that does not exist has no settings. */
export function readScript(
  script: Pick<Script, "file" | "cwd" | "loadsDotEnv">,
  project: ProjectFiles,
): ScriptSettings {
  const { file } = script;
  const text = project.text(file);
  if (text === undefined) return new ScriptSettings(undefined, file, project);
  return withinDepth(file, () => {
    if (file.endsWith(".json")) return new ScriptSettings(valueOfJson(parseJsonc(text, file)), file, project);
    const statements = statementsOf(file, text);
    const atFirstSight = new Evaluator(statements, { ...script, variables: project.variables, changed: new Set() });
    const { loads, changed } = new Effects(statements, atFirstSight, script, project);
    const loaded = loads && project.loading(...(script.loadsDotEnv ? withDotEnv(loads, script.cwd, project) : loads));
    const { exported } = new Evaluator(statements, { ...script, variables: loaded?.variables, changed });
    const isSteady = loaded && ![...changed].some((name) => name.startsWith("process.env."));
    const unknown = isSteady ? undefined : project.computed("The environment", file);
    return new ScriptSettings(exported, file, loaded ?? project, unknown);
  });
}

/** The tool's .env comes first, except that the application's own files, such as .env.local, keep their rank. */
function withDotEnv(loads: readonly OwnEnvFiles[], cwd: string, { variables }: ProjectFiles): OwnEnvFiles[] {
  const dotEnv = { files: [join(cwd, ".env")] };
  const isUsual = loads.every(({ files }) => files.every((file) => variables.files.includes(file)));
  return loads.length === 0 ? [] : isUsual ? [...loads, dotEnv] : [dotEnv, ...loads];
}

/** `read` says what the tool makes of its settings: of those that are spelled out, or of those that running them gives. */
export function configureScript(
  script: Script,
  given: ProjectFiles,
  read: (settings: ScriptSettings) => Configuration,
): Configuration {
  const { file, cwd, tool, command, loadsDotEnv, program, action, args = [] } = script;
  const { project, unknownVariables } = commandLineOf(given, program, { action });
  const settings = readScript(script, project);
  // Running the config would not tell which of the calls is meant.
  if (unknownVariables) return { ...read(settings), databases: [unknownVariables] };
  async function run(): Promise<Answer> {
    const { ask } = await import("../probes/ask");
    const invocation = {
      command: process.execPath,
      args: [bundledFile("config-worker.js"), tool, file, ...args],
      cwd,
      // In VS Code, this process's own program is Electron.
      env: { ELECTRON_RUN_AS_NODE: "1" },
    };
    const { json, inputs } = await ask({ invocation, subject: portablePath(project.root, file), loadsDotEnv }, project);
    return { ...read(new ScriptSettings(valueOfJson(json), file, project)), inputs };
  }
  return { ...read(settings), variables: settings.project.variables, probe: { command, inputs: [file], args, run } };
}

function statementsOf(file: string, text: string): Statement[] {
  try {
    return parse(text, { sourceType: "module", errorRecovery: true, plugins: ["typescript", "decorators"] }).program
      .body;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const offset = "pos" in error ? Number(error.pos) : 0;
    const line = text.slice(0, offset).split("\n").length;
    throw unreadable(file, /ts$/.test(file) ? "TypeScript" : "JavaScript", line);
  }
}
