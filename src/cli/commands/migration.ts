import { portablePath } from "../../paths";
import { missingMigration, recordWritten, writeMissingMigration } from "../../sync/missing-migration";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { styled } from "../text";

export interface WriteOptions {
  readonly name?: string;
  readonly dryRun?: boolean;
}

export async function writeCommand(context: Context, { name, dryRun }: WriteOptions): Promise<ExitCode> {
  const { folder, run, terminal } = context;
  const project = await context.project();
  const missing = await context.approving(project, () => missingMigration(project, { title: name }, run));
  if (!missing) {
    terminal.print(["The model and its migrations agree, so there is nothing to write."]);
  } else if (dryRun) {
    for (const { path, text } of missing.files) {
      terminal.print([styled("dim", `-- ${portablePath(folder, path)}`)]);
      terminal.printSql(`${text.trimEnd()}\n`);
    }
  } else {
    terminal.print([
      ...missing.titles.map((title) => `  ${title}`),
      ...writeMissingMigration(missing).map((path) => [styled("green", "Wrote "), portablePath(folder, path)]),
      `Read it before you commit it: where ${missing.tool} runs it, nothing is shelved or filled.`,
    ]);
    if (await recordWritten(project, missing, run))
      terminal.print(["The database has these changes already, so it is recorded as applied."]);
  }
  return EXIT.done;
}
