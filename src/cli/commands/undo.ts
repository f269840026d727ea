import { UserError } from "../../errors";
import { describeDatabase } from "../../project/guard";
import { checkWritable } from "../../project/server-consents";
import { previewRedo, previewUndo, redo, undo } from "../../sync/undo";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import type { ChoiceOptions } from "../options";
import { localTime, styled } from "../text";
import { report } from "../views/outcome";
import { warningLines } from "../views/warnings";

const DIRECTIONS = {
  undo: {
    preview: previewUndo,
    revert: undo,
    last: "The last sync",
    question: "Take it back",
    done: "Took back the last sync",
  },
  redo: {
    preview: previewRedo,
    revert: redo,
    last: "The sync that was undone",
    question: "Apply it again",
    done: "Applied the undone sync again",
  },
} as const;

export async function revertCommand(
  context: Context,
  kind: "undo" | "redo",
  { conflicts, takeOver }: ChoiceOptions,
): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const direction = DIRECTIONS[kind];
  const project = await context.projectForDatabase();
  await checkWritable(project, run);
  const last = await direction.preview(project, run);
  if (!last) {
    throw new UserError("usage", `There is nothing to ${kind} in ${describeDatabase(project)}.`, {
      cure: 'To bring it in step with this branch, run "lockstep apply".',
    });
  }
  const heading = `${direction.last}, at ${localTime(last.appliedAt)}${last.branch ? ` on ${last.branch}` : ""}:`;
  if (!options.json) terminal.print([heading, ...last.titles.map((title) => `  ${title}`)]);
  else if (!options.yes) terminal.printJson({ outcome: "not-confirmed", ...last });
  terminal.warn(warningLines(last.warnings));
  if (options.yes && !takeOver && last.warnings.length > 0) {
    if (options.json) terminal.printJson({ outcome: "undecided", conflicts: [], ...last });
    terminal.warn(["Nothing was changed. To go ahead all the same, pass --take-over."]);
    return EXIT.undecided;
  }
  if (!(await context.agreed(direction.question))) return EXIT.undecided;
  const result = await direction.revert(project, { conflicts }, run);
  return report(context, result, () => [[styled("green", direction.done), ` to ${describeDatabase(project)}.`]]);
}
