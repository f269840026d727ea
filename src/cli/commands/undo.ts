import { UserError } from "../../errors";
import { checkAccess, describeDatabase } from "../../sync/guard";
import { previewUndo, undo } from "../../sync/undo";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import type { ChoiceOptions } from "../options";
import { localTime, styled } from "../text";
import { report, warningLines } from "../views/outcome";

export async function undoCommand(context: Context, { conflicts }: ChoiceOptions): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const project = await context.projectForDatabase();
  await checkAccess(project, run, "write");
  const last = await previewUndo(project, run);
  if (!last) {
    throw new UserError("usage", `There is nothing to undo in ${describeDatabase(project)}.`, {
      cure: 'To bring it in step with this branch, run "lockstep apply".',
    });
  }
  const heading = `The last apply, at ${localTime(last.appliedAt)}${last.branch ? ` on ${last.branch}` : ""}:`;
  if (!options.json) terminal.print([heading, ...last.titles.map((title) => `  ${title}`)]);
  else if (!options.yes) terminal.printJson({ outcome: "not-confirmed", ...last });
  terminal.warn(warningLines(last.warnings));
  if (!(await context.agreed("Take it back"))) return EXIT.undecided;
  const result = await undo(project, { conflicts }, run);
  return report(context, result, () => [
    [styled("green", "Took back the last apply"), ` to ${describeDatabase(project)}.`],
  ]);
}
