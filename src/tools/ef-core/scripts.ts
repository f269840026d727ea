// What `dotnet ef` prints. None of these commands needs a database.
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readFile } from "node:fs/promises";
import { homedir, tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { UserError, withCleanUp } from "../../errors";
import { digest } from "../../model/cache";
import { digestOfInputs, mayHaveChangedSince } from "../../model/inputs/input";
import { readKeyed, writeKeyed } from "../../model/inputs/keyed";
import type { Loader } from "../../model/loader";
import { guardVariables, runProcess } from "../../model/process";
import { removeFolder, upwardsFrom } from "../../paths";
import { roughTextOf, textOf } from "../../text";
import { inputsOfBuild, reportingTo } from "./inputs";
import type { Application } from "./projects";

export interface Scripts {
  readonly context: string;
  /** What the context's classes say. */
  readonly model: string;
  readonly migrations: string;
}

/** The model and its migrations are loaded one after the other, from one build. */
export async function scriptsOf(application: Application, loader: Loader): Promise<Scripts[]> {
  const keyNow = (): string => digest("ef-core", application, digestOfInputs(application.inputs), loader.liveDatabase);
  const key = keyNow();
  const cached = readKeyed<Scripts[]>(key);
  if (cached) {
    loader.dependOn(cached.inputs);
    return cached.value;
  }
  const folder = await mkdtemp(join(tmpdir(), "lockstep-"));
  const reports = join(folder, "reads");
  async function build(): Promise<Scripts[]> {
    const started = Date.now();
    await mkdir(reports);
    const scripts = await print(application, loader, { output: join(folder, "script.sql"), reports });
    const inputs = await inputsOfBuild(application, reports);
    loader.dependOn(inputs);
    const isSteady = keyNow() === key && !mayHaveChangedSince(started, inputs, dirname(application.startup));
    if (isSteady) writeKeyed(key, inputs, scripts);
    return scripts;
  }
  return withCleanUp(build, () => removeFolder(folder));
}

async function print(
  { project, startup, contexts }: Application,
  loader: Loader,
  { output, reports }: { output: string; reports: string },
): Promise<Scripts[]> {
  const cwd = dirname(startup);
  async function run(command: string, ...args: string[]): Promise<string> {
    const env = { ...guardVariables(), ...reportingTo(reports), DOTNET_NOLOGO: "1", DOTNET_CLI_TELEMETRY_OPTOUT: "1" };
    const { failure, stdout, said } = await runProcess({
      command,
      args,
      cwd,
      env,
      scratch: loader.address,
      signal: loader.signal,
    });
    if (!failure) return roughTextOf(stdout);
    throw new UserError(
      "model",
      `dotnet ${args
        .slice(0, 3)
        .filter((word) => /^[a-z]+$/.test(word))
        .join(" ")} failed.\n${said}`,
      {
        cure: "Repair the build, or install what it lacks. The tool itself comes with: dotnet tool install --global dotnet-ef",
      },
    );
  }
  await run(
    "dotnet",
    "build",
    startup,
    "--verbosity",
    "quiet",
    "--disable-build-servers",
    "-consoleLoggerParameters:ErrorsOnly",
  );
  const isLocal = upwardsFrom(cwd).some((folder) =>
    [".config/dotnet-tools.json", "dotnet-tools.json"].some((name) => existsSync(join(folder, name))),
  );
  const global = join(homedir(), ".dotnet", "tools", process.platform === "win32" ? "dotnet-ef.exe" : "dotnet-ef");
  const [tool = "", ...first] = !isLocal && existsSync(global) ? [global] : ["dotnet", "ef"];
  const ef = (context: string, ...args: string[]): Promise<string> =>
    run(
      tool,
      ...first,
      ...args,
      "--context",
      context,
      "--project",
      project,
      "--startup-project",
      startup,
      "--no-build",
    );
  const script = async (context: string, what: string): Promise<string> => {
    await ef(context, what, "script", "--output", output);
    return textOf(await readFile(output), `The script of ${context}`);
  };

  const homes: (string | undefined)[] = [];
  for (const context of contexts.length > 1 ? contexts : [])
    homes.push(/"databaseName":\s*"(.*)"/.exec(await ef(context, "dbcontext", "info", "--json"))?.[1]);
  const own = new Set(homes).size > 1 ? contexts.filter((_, at) => homes[at] === loader.liveDatabase) : contexts;
  const scripts: Scripts[] = [];
  for (const context of own)
    scripts.push({
      context,
      model: await script(context, "dbcontext"),
      migrations: await script(context, "migrations"),
    });
  if (scripts.length > 0) return scripts;
  throw new UserError(
    "model",
    `None of the contexts ${contexts.join(", ")} is for the database ${loader.liveDatabase}.`,
    {
      cure: 'Name the folder of one context\'s migrations as "model" in lockstep.json.',
    },
  );
}
