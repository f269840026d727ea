import type { Project } from "../../protocol/project";
import type { Applied, Choices } from "../../protocol/review";
import { counted } from "../../protocol/wording";
import { apply } from "../../sync/apply";
import { createDatabase, isDatabaseMissing } from "../../sync/create-database";
import { checkAccess, describeDatabase } from "../../sync/guard";
import { review } from "../../sync/review";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { choicesOf, namesObjects, type ChoiceOptions } from "../options";
import { styled, type Line } from "../text";
import { dependencyLines, remarkLines, reviewLines } from "../views/changes";
import { report, stopForConflicts } from "../views/outcome";

export async function applyCommand(context: Context, options: ChoiceOptions): Promise<ExitCode> {
  const work = async (project: Project): Promise<ExitCode> => {
    await checkAccess(project, context.run, "write");
    try {
      return await (context.options.yes ? applyAtOnce : askAndApply)(context, project, choicesOf(options));
    } catch (error) {
      if (!isDatabaseMissing(error) || !(context.options.yes || context.canAsk)) throw error;
    }
    const database = describeDatabase(project);
    if (!(await context.agreed(`${database} does not exist. Create it, and build it from the model`)))
      return EXIT.undecided;
    await createDatabase(project, context.run);
    context.terminal.warn([`Created ${database}.`]);
    return applyAtOnce(context, project, choicesOf(options));
  };
  return namesObjects(options) ? work(await context.project()) : context.eachProject(work);
}

/** With no one to show it to, a review would only cost time. */
async function applyAtOnce(context: Context, project: Project, choices: Choices): Promise<ExitCode> {
  const result = await context.approving(project, () => apply(project, choices, context.run));
  return report(context, result, (done) => appliedLines(project, done));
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
  if (reviewed.conflicts.length > 0 && choices.conflicts !== "shelve") return stopForConflicts(context);
  if (!(await context.agreed(`Apply ${counted(reviewed.selected.length, "change")}`))) return EXIT.undecided;
  // The review has shown the warnings.
  const result = await apply(project, { ...choices, digest: reviewed.digest }, { ...run, onWarning: undefined });
  return report(context, result, (applied) => [summary(project, applied)]);
}

function summary(project: Project, { applied, remaining }: Applied): Line {
  const database = describeDatabase(project);
  const pending = remaining > 0 ? ` Still pending: ${counted(remaining, "change")}.` : "";
  if (applied.length > 0)
    return [styled("green", `Applied ${counted(applied.length, "change")}`), ` to ${database}.${pending}`];
  return remaining > 0
    ? `Nothing was applied.${pending}`
    : [styled("green", "In sync: "), `nothing to apply to ${database}.`];
}
