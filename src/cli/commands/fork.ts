import { UserError } from "../../errors";
import { editLines, type Fork, type ForkPlan } from "../../protocol/fork";
import { counted } from "../../protocol/wording";
import { apply } from "../../sync/apply";
import { fork, planFork } from "../../fork/fork";
import { dropFork, listForks, noSuchFork } from "../../fork/manage";
import { status } from "../../sync/status";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { choicesOf, type ChoiceOptions } from "../options";
import { localTime, sizeOf, styled, table, type Line } from "../text";
import { report, stopForConflicts } from "../views/outcome";
import { warningLines } from "../views/warnings";
import { appliedLines, askAndApply } from "./apply";

export async function forkCommand(context: Context, asked: ChoiceOptions & { name?: string }): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const project = await context.project();
  const plan = await planFork(project, asked.name, run);
  // A model that cannot be read is better found before the copy is made.
  await context.approving(project, () => status(project, run));
  if (!options.json) terminal.print(planLines(plan));
  else if (!options.yes) terminal.printJson({ outcome: "not-confirmed", ...plan });
  if (!(await context.agreed("Fork it"))) return EXIT.undecided;

  const { result, forked } = await fork(project, plan.name, run);
  const done: Line[] = [
    [styled("green", "Forked"), ` ${result.from} as ${result.name}.`],
    ...result.edits.map(({ file }) => `Wrote ${file}. Restart the application, so that it reads it.`),
    ...warningLines(result.warnings),
  ];
  // The sync may yet fail, and the fork is there all the same.
  if (options.json) terminal.warn(done);
  else terminal.print(done);
  if (!options.yes) return askAndApply(context, forked, choicesOf(asked));
  const sync = await apply(forked, choicesOf(asked), run);
  if (!options.json) return report(context, sync, (applied) => appliedLines(forked, applied));
  terminal.printJson({ ...result, sync });
  return sync.outcome === "applied" ? EXIT.done : stopForConflicts(context);
}

function planLines({ from, name, edits, instruction }: ForkPlan): Line[] {
  return [
    `This worktree gets the database ${name}: a copy of ${from}, synced to this branch.`,
    ...edits
      .flatMap(editLines)
      .map((line) => ["  ", line[0] === "-" ? styled("red", line) : line[0] === "+" ? styled("green", line) : line]),
    ...(instruction ? [instruction.text, ["  ", styled("cyan", instruction.line)]] : []),
  ];
}

export async function listCommand(context: Context): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const forks = await listForks(await context.projectForDatabase(), run);
  const gone = forks.filter(({ isGone }) => isGone).length;
  const hint = `The worktree of ${counted(gone, "fork")} is gone: "lockstep fork drop --gone" drops ${gone > 1 ? "them" : "it"}.`;
  if (options.json) terminal.printJson({ forks });
  else
    terminal.print(forks.length === 0 ? ["There are no forks."] : [...forkLines(forks), ...(gone > 0 ? [hint] : [])]);
  return EXIT.done;
}

export async function dropCommand(
  context: Context,
  { names, gone = false }: { names: readonly string[]; gone?: boolean },
): Promise<ExitCode> {
  const { options, run, terminal } = context;
  if (names.length > 0 === gone)
    throw new UserError("usage", gone ? "Both forks and --gone are given." : "No fork is named.", {
      cure: 'Give names from "lockstep fork list", or pass --gone.',
    });
  const project = await context.projectForDatabase();
  const all = await listForks(project, run);
  const unknown = names.find((name) => !all.some((each) => each.name === name));
  if (unknown !== undefined) throw noSuchFork(unknown);
  const forks = all.filter(({ name, isGone }) => (gone ? isGone : names.includes(name)));
  if (forks.length > 0 && !options.yes) {
    if (options.json) terminal.printJson({ outcome: "not-confirmed", forks });
    else terminal.print(forkLines(forks));
    if (!(await context.agreed(`Drop ${counted(forks.length, "fork")}, rows and shelf, for good`)))
      return EXIT.undecided;
  }
  for (const { name, of } of forks) {
    const files = await dropFork(project, name, run);
    if (!options.json)
      terminal.print([[styled("green", "Dropped"), ` ${name}.`], ...files.map((file) => `${file} names ${of} again.`)]);
  }
  if (options.json) terminal.printJson({ outcome: "dropped", dropped: forks.map(({ name }) => name) });
  else if (forks.length === 0) terminal.print(["No fork's worktree is gone."]);
  return EXIT.done;
}

function forkLines(forks: readonly Fork[]): Line[] {
  const rows = forks.map(({ name, of, createdAt, bytes, worktree, isGone }) => [
    name,
    of,
    localTime(createdAt),
    bytes === null ? "-" : sizeOf(bytes),
    isGone ? `${worktree} (gone)` : worktree,
  ]);
  return table(["fork", "of", "date", "size", "worktree"], rows, "");
}
