import { isInSync } from "../../protocol/in-sync";
import { status } from "../../sync/status";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { briefLines } from "../views/changes";

export function checkCommand(context: Context): Promise<ExitCode> {
  return context.eachProject(async (project) => {
    const result = await context.approving(project, () => status(project, context.run));
    const inSync = isInSync(result);
    if (context.options.json) context.terminal.printJson({ inSync, ...result });
    else context.terminal.print(briefLines(result));
    return inSync ? EXIT.done : EXIT.differences;
  });
}
