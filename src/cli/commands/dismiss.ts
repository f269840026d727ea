import { counted } from "../../protocol/wording";
import { dismissLosses } from "../../sync/status";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";

export async function dismissCommand(context: Context): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const project = await context.project();
  const dismissed = await context.approving(project, () => dismissLosses(project, run));
  if (options.json) terminal.printJson({ outcome: "dismissed", dismissed });
  else if (dismissed.length === 0) terminal.print(["There is nothing to dismiss."]);
  else terminal.print([...dismissed.map((text) => `  ${text}`), `Dismissed ${counted(dismissed.length, "notice")}.`]);
  return EXIT.done;
}
