import type { Project } from "../../protocol/project";
import type { Applied, ApplyResult, Choices, OtherWorktree } from "../../protocol/review";
import { counted, FORK_HINT, worktreeWarning } from "../../protocol/wording";
import { apply, type ApplyChoices } from "../../sync/apply";
import { createDatabase, isDatabaseMissing } from "../../sync/create-database";
import { describeDatabase } from "../../project/guard";
import { checkWritable } from "../../project/server-consents";
import { review } from "../../sync/review";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { choicesOf, namesObjects, type ChoiceOptions } from "../options";
import { styled, type Line } from "../text";
import { dependencyLines, remarkLines, reviewLines } from "../views/changes";
import { report, stopForConflicts } from "../views/outcome";

export async function applyCommand(context: Context, options: ChoiceOptions): Promise<ExitCode> {
  const choices = { ...choicesOf(options), takeOver: options.takeOver };
  const work = async (project: Project): Promise<ExitCode> => {
    await checkWritable(project, context.run);
    try {
      return await (context.options.yes ? applyAtOnce : askAndApply)(context, project, choices);
    } catch (error) {
      if (!isDatabaseMissing(error) || !(context.options.yes || context.canAsk)) throw error;
    }
    const database = describeDatabase(project);
    if (!(await context.agreed(`${database} does not exist. Create it, and build it from the model`)))
      return EXIT.undecided;
    await createDatabase(project, context.run);
    context.terminal.warn([`Created ${database}.`]);
    return applyAtOnce(context, project, choices);
  };
  return namesObjects(options) ? work(await context.project()) : context.eachProject(work);
}

/** With no one to show it to, a review would only cost time. */
async function applyAtOnce(context: Context, project: Project, choices: ApplyChoices): Promise<ExitCode> {
  const result = await context.approving(project, () => apply(project, choices, context.run));
  return reportApply(context, result, (done) => appliedLines(project, done));
}

function reportApply(context: Context, result: ApplyResult, lines: (applied: Applied) => Line[]): ExitCode {
  if (result.outcome === "applied" || !result.worktrees) return report(context, result, lines, true);
  const { options, terminal } = context;
  if (options.json) terminal.printJson(result);
  else terminal.print(result.worktrees.flatMap(lossLines));
  terminal.warn([
    `Nothing was changed. ${FORK_HINT}`,
    "To go on in this database, name each of those changes with --only or --skip, or pass --take-over to apply them all.",
  ]);
  return EXIT.undecided;
}

function lossLines(other: OtherWorktree): Line[] {
  return [worktreeWarning(other), ...other.changes.map((id) => `  ${id}`)];
}

export function appliedLines(project: Project, done: Applied): Line[] {
  return [
    ...done.applied.map(({ title }) => `  ${title}`),
    ...dependencyLines(done, done.applied),
    ...remarkLines(done),
    summary(project, done),
  ];
}

export async function askAndApply(context: Context, project: Project, choices: Choices): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const reviewed = await context.approving(project, () => review(project, choices, run));
  if (options.json) terminal.printJson({ outcome: "not-confirmed", ...reviewed });
  else terminal.print(reviewLines(reviewed));
  if (reviewed.selected.length === 0) return EXIT.done;
  if (reviewed.conflicts.length > 0 && choices.conflicts !== "shelve")
    return stopForConflicts(context, reviewed.conflicts, true);
  const takeOver = reviewed.worktrees !== undefined;
  const question = `Apply ${counted(reviewed.selected.length, "change")}`;
  if (!(await context.agreed(takeOver ? `${question}, and take the database over` : question))) return EXIT.undecided;
  // The review has shown the warnings.
  const agreed = { ...choices, digest: reviewed.digest, takeOver };
  const result = await apply(project, agreed, { ...run, onWarning: undefined });
  return reportApply(context, result, (applied) => [summary(project, applied)]);
}

function summary(project: Project, { applied, remaining, unsynced = [], losses = [] }: Applied): Line {
  const database = describeDatabase(project);
  const rest = unsynced.length > 0 ? " The database is still not in sync." : "";
  const pending = remaining > 0 ? ` Still pending: ${counted(remaining, "change")}.` : rest;
  if (applied.length > 0)
    return [styled("green", `Applied ${counted(applied.length, "change")}`), ` to ${database}.${pending}`];
  return remaining + unsynced.length + losses.length > 0
    ? `Nothing was applied.${pending}`
    : [styled("green", "In sync: "), `nothing to apply to ${database}.`];
}
