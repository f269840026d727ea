// What `dotnet ef` prints. None of these commands needs a database.
import { existsSync } from "node:fs";
import { mkdtemp, readFile } from "node:fs/promises";
import { homedir, tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { UserError, withCleanUp } from "../../errors";
import { digest, readCache, writeCache } from "../../model/cache";
import type { Loader } from "../../model/loader";
import { digestOfInputs } from "../../model/model-cache";
import { excerpt, guardVariables, runProcess } from "../../model/process";
import { removeFolder, upwardsFrom } from "../../paths";

export interface Application {
  readonly project: string;
  readonly startup: string;
  readonly contexts: readonly string[];
  readonly inputs: readonly string[];
}

export interface Scripts {
  readonly context: string;
  /** What the context's classes say. */
  readonly model: string;
  readonly migrations: string;
}

/** The model and its migrations are loaded one after the other, from one build. */
export async function scriptsOf(application: Application, loader: Loader): Promise<Scripts[]> {
  const key = digest("ef-core", application, digestOfInputs(application.inputs), loader.liveDatabase);
  const cached = readCache<Scripts[]>(key);
  if (cached) return cached;
  const folder = await mkdtemp(join(tmpdir(), "lockstep-"));
  const scripts = await withCleanUp(
    () => print(application, loader, join(folder, "script.sql")),
    () => removeFolder(folder),
  );
  writeCache(key, scripts);
  return scripts;
}

async function print({ project, startup, contexts }: Application, loader: Loader, output: string): Promise<Scripts[]> {
  const cwd = dirname(startup);
  async function run(command: string, ...args: string[]): Promise<string> {
    const env = { ...guardVariables(), DOTNET_NOLOGO: "1", DOTNET_CLI_TELEMETRY_OPTOUT: "1" };
    const { failure, stdout, stderr } = await runProcess({
      command,
      args,
      cwd,
      env,
      scratch: loader.address,
      signal: loader.signal,
    });
    if (!failure) return stdout.toString();
    throw new UserError(
      "model",
      `dotnet ${args
        .slice(0, 3)
        .filter((word) => /^[a-z]+$/.test(word))
        .join(" ")} failed.\n${excerpt(`${stdout.toString()}\n${stderr}`, loader.address)}`,
      {
        cure: "Mend the build, or install what it lacks. The tool itself comes with: dotnet tool install --global dotnet-ef",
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
    return (await readFile(output, "utf8")).replace(/^\uFEFF/, "");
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
