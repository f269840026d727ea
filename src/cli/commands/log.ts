import { listOperations } from "../../sync/log";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { localTime, sizeOf, table } from "../text";

const SHORT_ID = 8;

export async function logCommand(context: Context): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const log = await listOperations(await context.projectForDatabase(), run);
  const rows = log.operations.map(({ id, kind, at, branch, summary }) => [
    id.slice(0, SHORT_ID),
    localTime(at),
    kind,
    branch ?? "",
    summary,
  ]);
  if (options.json) terminal.printJson(log);
  else if (rows.length === 0) terminal.print(["The log is empty."]);
  else
    terminal.print([
      ...table(["id", "when", "what", "branch", "changes"], rows, ""),
      `The log and the shelf take ${sizeOf(log.bytes)}.`,
    ]);
  return EXIT.done;
}
