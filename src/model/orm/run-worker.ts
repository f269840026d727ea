import { existsSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { UserError, withCleanUp } from "../../errors";
import { readText } from "../../files";
import { removeFolder, upwardsFrom } from "../../paths";
import type { Project } from "../../protocol/project";
import { isFolder, modelPath, shownPath } from "../files";
import { rememberDependencies } from "../inputs/watched";
import type { Loader } from "../loader";
import { patternsOf } from "../migrations/history-tables";
import { excerpt, guardVariables, projectVariables, runProcess, type Exit } from "../process";
import type { Outcome, Start } from "../programs/program";
import { bundledFile } from "./bundled";
import type { Findings, Report, Tool } from "./worker/report";

/** Has a process of its own load the model's code, which may then crash, hang or leak without harm. */
export async function runWorker(loader: Loader, tool: Tool, project: Project): Promise<Findings> {
  const report = await reportOf(tool, project, loader, {});
  loader.dependOn(report.inputs);
  if (report.error) {
    // Repairing any of them has to set off the next check.
    rememberDependencies(project, report.inputs);
    const { message, location, cure = "Correct the code, or install the packages that it needs." } = report.error;
    const text = `${shownPath(project.root, modelPath(project))} does not load: ${message}`;
    throw new UserError("model", text, { cure, location });
  }
  loader.inexpressible.push(...(report.ownTables ?? []).flatMap(patternsOf));
  return report;
}

/** Has such a process run the project's migrations. */
export async function migrateInWorker(tool: Tool, project: Project, start: Start): Promise<Outcome> {
  const { inputs, error } = await reportOf(tool, project, start, guardVariables());
  const place = error?.location && ` (${shownPath(project.root, error.location.file)}:${error.location.line})`;
  return { inputs, failure: error && error.message + (place ?? "") };
}

async function reportOf(
  tool: Tool,
  project: Project,
  { address: scratch, signal }: Start,
  more: NodeJS.ProcessEnv,
): Promise<Report & Pick<Exit, "inputs">> {
  const path = modelPath(project);
  const start = isFolder(path) ? path : dirname(path);
  const cwd = upwardsFrom(start).find((folder) => existsSync(join(folder, "package.json"))) ?? project.root;
  const envFiles = [...new Set([...(project.envFiles ?? []), join(cwd, ".env")])];
  // In VS Code, this process's own program is Electron.
  const env = { ...projectVariables(envFiles, scratch), ...more, ELECTRON_RUN_AS_NODE: "1" };
  const folder = await mkdtemp(join(tmpdir(), "lockstep-"));
  const file = join(folder, "report.json");
  async function run(): ReturnType<typeof reportOf> {
    const args = [bundledFile("orm-worker.js"), tool, path, file];
    const { failure, said, secrets, inputs } = await runProcess({
      command: process.execPath,
      args,
      cwd,
      env,
      scratch,
      signal,
    });
    const written = readText(file, { isLarge: true });
    const report: Report = written
      ? JSON.parse(written)
      : { error: { message: `${said}\nIt ended early, with ${failure ?? "exit code 0"}.` } };
    const error = report.error && { ...report.error, message: excerpt(report.error.message, secrets) };
    return { ...report, error, inputs: [...inputs, ...envFiles] };
  }
  return withCleanUp(run, () => removeFolder(folder));
}
