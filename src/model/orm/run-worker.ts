import { existsSync, readFileSync, statSync } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { parse } from "dotenv";
import { UserError, withCleanUp } from "../../errors";
import { upwardsFrom } from "../../paths";
import type { Project } from "../../protocol/project";
import { isFolder, modelPath, shownPath } from "../files";
import type { Loader } from "../loader";
import { patternsOf } from "../migrations/history-tables";
import { excerpt, runProcess, scratchVariables } from "../process";
import { bundledFile } from "./bundled";
import type { Findings, Report, Tool } from "./worker/report";

/** Has a process of its own load the model's code, which may then crash, hang or leak without harm. */
export async function runWorker(loader: Loader, tool: Tool, project: Project): Promise<Findings> {
  const path = modelPath(project);
  const start = isFolder(path) ? path : dirname(path);
  const cwd = upwardsFrom(start).find((folder) => existsSync(join(folder, "package.json"))) ?? project.root;
  const folder = await mkdtemp(join(tmpdir(), "lockstep-"));
  // Knex runs the project's migrations, which must not find the live database in them.
  const envFiles = tool === "knex" ? [] : [...new Set([...(project.envFiles ?? []), join(cwd, ".env")])];
  const report = await withCleanUp(
    () => reportOf(loader, { tool, path, cwd, envFiles, file: join(folder, "report.json") }),
    () => rm(folder, { recursive: true, force: true }),
  );
  loader.dependOn([...report.inputs, ...envFiles]);
  if (report.error) {
    const { message, location, cure = "Correct the code, or install the packages that it needs." } = report.error;
    const text = `${shownPath(project.root, path)} does not load: ${excerpt(message, loader.address)}`;
    throw new UserError("model", text, { cure, location });
  }
  loader.inexpressible.push(...(report.ownTables ?? []).flatMap(patternsOf));
  return report;
}

/** The variables that the tool would be started with. Every database among them becomes the scratch database. */
function variablesIn(envFiles: readonly string[], scratch: Loader["address"]): NodeJS.ProcessEnv {
  const present = envFiles.filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
  const values = Object.fromEntries(present.toReversed().flatMap((file) => Object.entries(parse(readFileSync(file)))));
  const redirected = scratchVariables(scratch);
  // A branch's file gets no say in how Node itself starts.
  const own = Object.entries(values).filter(
    ([name]) => !(name in process.env || name in redirected || /^(NODE_(?!ENV$)|LD_|DYLD_|ELECTRON_)/.test(name)),
  );
  return Object.fromEntries(
    own.map(([name, value]) => [name, /^postgres(ql)?:\/\//.test(value) ? redirected.DATABASE_URL : value]),
  );
}

async function reportOf(
  { address: scratch, signal }: Loader,
  { tool, path, cwd, envFiles, file }: { tool: Tool; path: string; cwd: string; envFiles: string[]; file: string },
): Promise<Report> {
  const args = [bundledFile("orm-worker.js"), tool, path, file];
  // In VS Code, this process's own program is Electron.
  const env = { ...variablesIn(envFiles, scratch), ELECTRON_RUN_AS_NODE: "1" };
  const { failure, stdout, stderr } = await runProcess({ command: process.execPath, args, cwd, env, scratch, signal });
  if (existsSync(file)) return JSON.parse(await readFile(file, "utf8"));
  return {
    inputs: [],
    error: { message: `${stdout.toString()}\n${stderr}\nIt ended early, with ${failure ?? "exit code 0"}.` },
  };
}
