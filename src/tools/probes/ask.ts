// Runs a process that prints a tool's settings, with the variables that the tool would have.
import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import { UserError } from "../../errors";
import { pathOf } from "../../model/inputs/input";
import { withLoadLimit } from "../../model/limits";
import { guardVariables, runProcess } from "../../model/process";
import { Variables } from "../../workspace/variables";
import type { ProjectFiles } from "../configuration";
import type { Invocation } from "../programs";

const ANSWER = /^LOCKSTEP_PROBE (.*)$/m;
const SET_BY_CODE = /^LOCKSTEP_SET\b(.*)\n?/m;
const ENV_FILE = /^\.env(?!rc$)|\.env$/;
const CODE_FILE = /\.([cm]?[jt]s|py|rb|php|example|sample|vault)$/;

export interface Question {
  readonly invocation: Invocation;
  /** What is asked, for messages: "Django's settings". */
  readonly subject: string;
  /** The tool loads the .env of its folder before any code of the project's. */
  readonly loadsDotEnv?: boolean;
}

interface Reply {
  readonly json?: unknown;
  readonly said: string;
  readonly inputs: readonly string[];
  /** The variables that the code has set itself, where the process tells that. */
  readonly set: readonly string[];
}

/** The settings as JSON, and all that they depend on. */
export async function ask(question: Question, project: ProjectFiles): Promise<{ json: unknown; inputs: string[] }> {
  const { root, variables } = project;
  const automatic = Variables.inFiles(root, question.loadsDotEnv ? [join(question.invocation.cwd, ".env")] : []);
  const first = await run(question, (variables.namedBy ? variables : automatic).forProcess());
  const more = variables.namedBy ? undefined : variablesToAdd(first, automatic, project);
  const second = more && (await run(question, more));
  const { json, said } = second ?? first;
  const inputs = [
    ...(question.invocation.inputs ?? []),
    ...project.variables.files,
    ...first.inputs,
    ...(second?.inputs ?? []),
  ];
  if (json !== undefined) return { json, inputs: [...new Set(inputs)] };
  throw new UserError("model", `${question.subject} led to no PostgreSQL database.\n${said}`, {
    cure: 'Repair that, or set "url" in lockstep.json.',
  });
}

async function run({ invocation }: Question, variables: NodeJS.ProcessEnv): Promise<Reply> {
  const env = { ...variables, ...invocation.env, ...guardVariables() };
  const { stdout, said, inputs } = await withLoadLimit(undefined, (signal) =>
    runProcess({ ...invocation, env, signal }),
  );
  const printed = ANSWER.exec(stdout.toString())?.[1];
  const set = SET_BY_CODE.exec(stdout.toString())?.[1]?.split(" ") ?? [];
  return { json: printed && JSON.parse(printed), said: said.replace(SET_BY_CODE, ""), inputs, set };
}

/**
 * Code may count on a shell or an editor to load the project's .env files. But a loader leaves a variable alone that is
 * already set, so those must not hide a file that the code loads itself. The first run shows which it loads, and these
 * are the variables for a second run, if one could go differently. `automatic` are those that the first run had.
 */
function variablesToAdd(
  { inputs, set }: Reply,
  automatic: Variables,
  { root, variables }: ProjectFiles,
): NodeJS.ProcessEnv | undefined {
  const tried = inputs
    .flatMap((input) => pathOf(input) ?? [])
    .filter((file) => ENV_FILE.test(basename(file)) && !CODE_FILE.test(file));
  const isUsual = (file: string): boolean => variables.files.includes(file);
  // Loaders look for a plain .env in many folders.
  const named = tried.filter((file) => basename(file) !== ".env" || (existsSync(file) && !isUsual(file)));
  const hasOwn = !named.every(isUsual);
  const [only, ...others] = variables.files.filter(existsSync);
  const hasLoadedAll = !only || (others.length === 0 && [...tried, ...automatic.files].includes(only));
  // The project's files do not stand in for one of its own that is missing.
  if (hasLoadedAll || (hasOwn && !tried.some(existsSync))) return undefined;
  // What it has set and no such file explains comes from a loader of its own making.
  const explained = Variables.inFiles(root, tried).namesInFiles();
  const own = [...Variables.inFiles(root, named).namesInFiles(), ...set.filter((name) => !explained.includes(name))];
  const rest = Object.entries(variables.forProcess()).filter(([name]) => !own.includes(name));
  return { ...Object.fromEntries(rest), ...(hasOwn && automatic.forProcess()) };
}
