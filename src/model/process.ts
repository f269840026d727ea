import { spawnSync, type ChildProcess } from "node:child_process";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import spawn from "cross-spawn";
import { parse } from "dotenv";
import { codeOf, messageOf, UserError, withCleanUp } from "../errors";
import { readBytes, readText } from "../files";
import { removeFolder, upwardsFrom } from "../paths";
import type { Address } from "../postgres/session";
import type { Project } from "../protocol/project";
import { learnSecret } from "../secrets";
import { roughTextOf } from "../text";
import { ContainerGuard } from "./containers";
import { letDumpsPass } from "./pg-dump";
import { inputsReportedIn } from "./inputs/reported";
import { guardJdbc } from "./jdbc-guard";
import { MAX_MODEL_BYTES, MAX_MODEL_MB, tooLarge } from "./limits";
import { isCommonWord, secretsOf, withoutSecrets } from "./command-secrets";

const OF_INTERPRETERS = /^(NODE_(?!ENV$)|LD_|DYLD_|ELECTRON_|PYTHON|RUBY|PATH$|PATHEXT$|COMSPEC$)/i;
const ENV_FILE = /^[^?$].*[\\/](\.env[^\\/]*|[^\\/]*\.env)$/;
const LAST_OUTPUT_MS = 2000;
const SHOWN_LINES = 12;
const KEPT_ERROR_CHARACTERS = 20_000;

/**
 * A server lets no client in whose start-up options name a configuration that the database lacks. Only the scratch
 * database has this one, and the relay passes over it. libpq, node-postgres and Npgsql take the options from PGOPTIONS.
 */
export const GUARD_SCHEMA = "lockstep_keeps_this_command_from_other_databases";
export const GUARD_CONFIGURATION = `${GUARD_SCHEMA}.guard`;
export const GUARD_SETTING = `default_text_search_config=${GUARD_CONFIGURATION}`;
export const guardVariables = (): NodeJS.ProcessEnv => ({
  PGOPTIONS: `${process.env.PGOPTIONS ?? ""} -c ${GUARD_SETTING}`.trim(),
});

export interface Launch {
  /** A command line for the shell, or a program if there are `args`. */
  readonly command: string;
  readonly args?: readonly string[];
  readonly cwd: string;
  readonly env?: NodeJS.ProcessEnv;
  /** Absent where the process is stopped before it connects. */
  readonly scratch?: Required<Address>;
  readonly signal: AbortSignal;
}

export interface Exit {
  /** Absent on success, else "exit code 1" or "SIGKILL". */
  readonly failure?: string;
  /** As it was written. It may hold secrets, so only `said` is for people. */
  readonly stdout: Buffer;
  readonly stderr: string;
  /** The end of both, fit for a message. */
  readonly said: string;
  /** Those of its command line and its variables. */
  readonly secrets: readonly string[];
  /** What it read, as far as its interpreter was made to report that. */
  readonly inputs: readonly string[];
}

type Ending = Pick<Exit, "failure" | "stdout" | "stderr">;

/** The variables that a project's tool would be started with. Every database among them becomes the one at `address`. */
export function projectVariables(envFiles: readonly string[], address: Required<Address>): NodeJS.ProcessEnv {
  const values = envFiles.toReversed().flatMap((file) => Object.entries(parse(readText(file) ?? "")));
  // A branch's file gets no say in how an interpreter itself starts.
  const own = Object.fromEntries(values.filter(([name]) => !(name in process.env || OF_INTERPRETERS.test(name))));
  return { ...own, ...scratchVariables(address, own) };
}

/** Runs the workspace's code with every usual database variable pointing at the scratch database. */
export async function runProcess(launch: Launch): Promise<Exit> {
  const { command, args, cwd, scratch } = launch;
  const folder = await mkdtemp(join(tmpdir(), "lockstep-"));
  async function run(): Promise<Exit> {
    const guard = new ContainerGuard(folder);
    const reads = join(folder, "reads");
    const given = { ...process.env, ...(scratch && scratchVariables(scratch)), NO_COLOR: "1", ...launch.env };
    const dumps = letDumpsPass(guard.programs, GUARD_SCHEMA);
    const jdbc = launch.env?.PGOPTIONS?.includes(GUARD_SETTING) ? guardJdbc(folder, GUARD_SETTING, given) : {};
    const guards = { ...pathOf(given, guard, cwd), ...guard.variables, ...dumps, ...jdbc };
    const env = { ...given, ...guards, LOCKSTEP_READS: reads };
    const ending = await untilEnd({ ...launch, env });
    guard.refuseIfCalled();
    const inputs = inputsReportedIn(reads);
    // The tool may load these by itself, and the scratch URL has taken the place of others that it may know.
    const ofFiles = [...new Set([join(cwd, ".env"), ...inputs.filter((input) => ENV_FILE.test(input))])].map(valuesIn);
    const secrets = secretsOf(args ? "" : command, process.env, env, ...ofFiles);
    const said = excerpt(`${roughTextOf(ending.stdout)}\n${ending.stderr}`, secrets);
    return { ...ending, said, secrets, inputs };
  }
  return withCleanUp(run, () => removeFolder(folder));
}

/** Those that the project's code is given. */
export function secretsOfProject({ root, model, envFiles = [] }: Project): string[] {
  return secretsOf(model.command ?? "", process.env, ...[join(root, ".env"), ...envFiles].map(valuesIn));
}

/** SQL that the code makes may hold them. From now on it is shown and stored without them. */
export function learnSecretsOf(project: Project): void {
  for (const value of secretsOfProject(project))
    if (!isCommonWord(value)) learnSecret({ value, isCommonWord: false, isFromVariable: false });
}

/** Only for what to hide, so a file in another encoding is no reason to stop. */
function valuesIn(envFile: string): Record<string, string> {
  return parse(readBytes(envFile, MAX_MODEL_MB, "settings") ?? "");
}

function untilEnd({ command, args, cwd, env, signal }: Launch): Promise<Ending> {
  signal.throwIfAborted();
  // On Windows a program may be a .cmd or .bat shim, which Node alone does not start.
  const child = spawn(command, args ?? [], {
    cwd,
    env,
    shell: !args,
    // In a group of its own, so that what it starts can be ended with it.
    detached: process.platform !== "win32",
    windowsHide: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    let stderr = "";
    const end = (): void => endTree(child);
    const fail = (error: unknown): void => {
      end();
      reject(error);
    };
    const abort = (): void => fail(signal.reason);
    signal.addEventListener("abort", abort);
    process.on("exit", end);
    child.stdout?.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > MAX_MODEL_BYTES) fail(tooLarge("The command's output"));
      else chunks.push(chunk);
    });
    child.stderr
      ?.setEncoding("utf8")
      .on("data", (text: string) => (stderr = (stderr + text).slice(-KEPT_ERROR_CHARACTERS)));
    child.on("error", (cause) => {
      const isMissing = args && codeOf(cause) === "ENOENT";
      const message = isMissing
        ? `${command} is not on the PATH.`
        : `The model's command did not start: ${messageOf(cause)}`;
      const cure = isMissing
        ? "Install it, or start the editor from a shell that has it."
        : "Check the command and its folder.";
      reject(new UserError("model", message, { cure, cause }));
    });
    // Something that it left running would keep the pipes open.
    child.on("exit", () => {
      end();
      // A daemon has left the group, and on Windows an orphan cannot be found at all.
      const stopReading = (): void => [child.stdout, child.stderr].forEach((pipe) => pipe?.destroy());
      setTimeout(() => setImmediate(stopReading), LAST_OUTPUT_MS).unref();
    });
    child.on("close", (code, killedBy) => {
      signal.removeEventListener("abort", abort);
      process.off("exit", end);
      const failure = code === 0 ? undefined : (killedBy ?? `exit code ${code}`);
      resolve({ failure, stdout: Buffer.concat(chunks), stderr });
    });
  });
}

/** The end of what a process wrote, fit for a message. */
export function excerpt(output: string, secrets: readonly string[]): string {
  const lines = withoutSecrets(output.slice(-2 * KEPT_ERROR_CHARACTERS), secrets)
    .trim()
    .split(/\r?\n/);
  const telling = lines.filter((line) => line.trim() && !/^\s+(at|from) \S/.test(line));
  const kept = output.includes(GUARD_CONFIGURATION)
    ? ["Lockstep kept it from a database that is not the one that it was given."]
    : [];
  return [...kept, ...telling.slice(-SHOWN_LINES).map((line) => line.slice(0, 300))].join("\n");
}

/** `others` are the project's variables. Each URL among them keeps its driver. */
export function scratchVariables(
  { url, database }: Required<Address>,
  others: NodeJS.ProcessEnv = {},
): NodeJS.ProcessEnv {
  const scratch = new URL(url);
  scratch.pathname = `/${database}`;
  for (const override of ["dbname", "database"]) scratch.searchParams.delete(override);
  // libpq does not read the + that URLSearchParams writes for a space.
  scratch.search = scratch.search.replaceAll("+", "%20");
  const decoded = (part: string): string | undefined => decodeURIComponent(part) || undefined;
  // SQLAlchemy refuses the short form.
  scratch.protocol = "postgresql:";
  const urls = Object.entries({ ...others, ...process.env }).flatMap(([name, value = ""]) => {
    const driver = /^postgres(?:ql)?(\+\w+)?:\/\//.exec(value);
    return driver ? [[name, scratch.href.replace(":", `${driver[1] ?? ""}:`)]] : [];
  });
  return {
    DATABASE_URL: scratch.href,
    ...Object.fromEntries(urls),
    LOCKSTEP_SCRATCH_URL: scratch.href,
    PGHOST: scratch.searchParams.get("host") ?? decoded(scratch.hostname.replace(/^\[|\]$/g, "")),
    PGPORT: scratch.port || undefined,
    PGUSER: decoded(scratch.username),
    PGPASSWORD: decoded(scratch.password),
    PGDATABASE: database,
    // Each of these would outrank the variables above.
    PGHOSTADDR: undefined,
    PGSERVICE: undefined,
  };
}

/** Lets a command name a package's tools, as an npm script can. Windows may spell the variable `Path`. */
function pathOf(env: NodeJS.ProcessEnv, guard: ContainerGuard, cwd: string): NodeJS.ProcessEnv {
  const name = Object.keys(env).find((key) => key.toUpperCase() === "PATH") ?? "PATH";
  const folders = upwardsFrom(cwd).map((folder) => join(folder, "node_modules", ".bin"));
  return { [name]: [guard.programs, ...folders, env[name]].join(delimiter) };
}

function endTree({ pid, exitCode }: ChildProcess): void {
  if (pid === undefined) return;
  if (process.platform === "win32") {
    if (exitCode === null) spawnSync("taskkill", ["/pid", String(pid), "/t", "/f"], { windowsHide: true });
    return;
  }
  try {
    process.kill(-pid, "SIGKILL");
  } catch (error) {
    // The group is gone. macOS answers EPERM while only its zombies are left.
    if (!["ESRCH", "EPERM"].includes(codeOf(error) ?? "")) throw error;
  }
}
