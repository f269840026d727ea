// What the frameworks whose migrations are programs have in common.
import { delimiter, normalize } from "node:path";
import { bundledFile } from "../model/orm/bundled";
import { guardVariables, projectVariables, runProcess } from "../model/process";
import type { Framework, Outcome, Program, Start } from "../model/programs/program";
import type { Recipe } from "../model/model";
import type { Project } from "../protocol/project";
import type { Configuration, ProjectFiles } from "./configuration";
import type { ModelCall } from "./model-call";

const NOT_THE_PROJECTS = ["node_modules", ".git", ".venv", "venv", "site-packages", "vendor", "bin", "obj"];

export interface Invocation {
  /** A command line for the shell, or a program if there are `args`. */
  readonly command: string;
  readonly args?: readonly string[];
  readonly cwd: string;
  readonly env?: NodeJS.ProcessEnv;
  /** What decided which program that is. */
  readonly inputs?: readonly string[];
}

/** A framework that is also known in a `model.command`. */
export interface Commanded {
  /** Matches a line that is this framework's migrate. */
  readonly migrates?: RegExp;
  /** The program that such a line is. */
  programOf?(line: string, project: Project): Program;
  /** The settings that such a line runs with. */
  configureCall?(call: ModelCall, project: ProjectFiles): Promise<Configuration>;
  /** What that depends on, besides the `inputs` that go with `line`. */
  inputsOf?(project: Project): Promise<string[]>;
}

/** Has the interpreter load Lockstep's redirection, and its reporter of what is read, before any code of the project's. */
export const REDIRECT = {
  python: (): NodeJS.ProcessEnv => ({ PYTHONPATH: onPath("PYTHONPATH"), PYTHONDONTWRITEBYTECODE: "1" }),
  ruby: (): NodeJS.ProcessEnv => ({
    RUBYLIB: onPath("RUBYLIB"),
    RUBYOPT: `-rlockstep_redirect -rlockstep_reads ${process.env.RUBYOPT ?? ""}`,
    // Spring would hand the command to a process that was started without the redirection.
    DISABLE_SPRING: "1",
    // Its cache reads files where the reporter cannot see that.
    DISABLE_BOOTSNAP_COMPILE_CACHE: "1",
  }),
  php: (): NodeJS.ProcessEnv => ({
    // An empty entry stands for PHP's own folder of settings.
    PHP_INI_SCAN_DIR: [process.env.PHP_INI_SCAN_DIR ?? "", bundledFile("redirect")].join(delimiter),
    LOCKSTEP_PHP_REPORTER: bundledFile("redirect/lockstep_reads.php"),
  }),
  node: (): NodeJS.ProcessEnv => ({
    NODE_OPTIONS: [
      ...["report-reads.js", "redirect/redirect.cjs"].map((file) => `--require ${JSON.stringify(bundledFile(file))}`),
      process.env.NODE_OPTIONS ?? "",
    ].join(" "),
  }),
};

const onPath = (name: string): string => [bundledFile("redirect"), process.env[name] ?? []].flat().join(delimiter);

export function programFor(
  framework: Framework,
  label: string,
  project: Project,
  invocationOf: (start: Start) => Invocation | Promise<Invocation>,
): Program {
  async function run(start: Start): Promise<Outcome> {
    const { address: scratch, signal } = start;
    const { env: own, inputs: choice = [], ...invocation } = await invocationOf(start);
    const envFiles = project.envFiles ?? [];
    const env = { ...projectVariables(envFiles, scratch), ...guardVariables(), ...own };
    const { failure, said, inputs } = await runProcess({ ...invocation, env, scratch, signal });
    return {
      failure: failure && `It ended with ${failure}.\n${said}`,
      inputs: [...inputs, ...choice, ...envFiles],
    };
  }
  return { framework, label, run };
}

/** The model that a program's migrations build. */
export function recipeOfProgram(
  program: Program,
  project: Project,
  parts: Pick<Recipe, "label" | "command" | "inputs" | "volatile">,
): Recipe {
  return {
    ...{ ...parts, program, framework: program.framework, key: "relayed" },
    async load(loader) {
      const [{ recordProgram }, { refuseEmpty }] = await Promise.all([
        import("../model/programs/record"),
        import("../model/load/generated"),
      ]);
      await recordProgram(loader, project, program, parts.inputs);
      if (parts.command) await refuseEmpty(loader, program.label, "Check that the project has migrations.");
    },
  };
}

/** The project's own files below `folder` that match. */
export async function filesMatching(folder: string, globs: readonly string[]): Promise<string[]> {
  const { glob } = await import("tinyglobby");
  const ignore = NOT_THE_PROJECTS.map((name) => `**/${name}`);
  return (await glob([...globs], { cwd: folder, absolute: true, ignore })).map(normalize).sort();
}

export const stemOf = (path: string): string => path.replace(/^.*[\\/]|\.[^.\\/]*$/g, "");
