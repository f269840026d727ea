// Undo and redo.
import { readLive } from "../engine/live-schema";
import { whileSchemaMoves } from "../engine/schema-moved";
import { orUndecided, type Transaction } from "../engine/transaction";
import { UserError } from "../errors";
import { lacksSecret } from "../migrate/texts";
import { withDatabase, type Context } from "../project/database";
import { rememberMatch } from "../project/memory";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import type { Applied, ApplyResult, Choices, UndoPreview } from "../protocol/review";
import { worktreeWarning } from "../protocol/wording";
import { ObjectIndex } from "../schema/object-index";
import { hasStandIn } from "../secrets";
import { forgetRenames, rememberRenames } from "../workspace/renames";
import { snapshotAfterWrite } from "./automatic-snapshot";
import { nextToRevert } from "./operations";
import { runSync } from "./run-sync";
import type { Task } from "./tasks";
import { trackAhead, trackedOf } from "./tracked";
import { checkoutsLosing } from "./tracking/losses";
import { tasksReversing } from "./undo-tasks";

type Direction = "undo" | "redo";
type Conflicts = Pick<Choices, "conflicts">;

export const previewUndo = (project: Project, run: Run): Promise<UndoPreview | null> => preview("undo", project, run);
export const previewRedo = (project: Project, run: Run): Promise<UndoPreview | null> => preview("redo", project, run);

/** Takes back the newest apply, restore or redo that still stands. Rows that the earlier schema refuses go to the shelf. */
export function undo(project: Project, choices: Conflicts, run: Run): Promise<ApplyResult> {
  return revert("undo", project, choices, run);
}

/** Takes back the newest undo that still stands, unless something was applied or restored since. */
export function redo(project: Project, choices: Conflicts, run: Run): Promise<ApplyResult> {
  return revert("redo", project, choices, run);
}

function preview(kind: Direction, project: Project, run: Run): Promise<UndoPreview | null> {
  return withDatabase(project, run, "read", async (context) => {
    const operation = await nextToRevert(context.session, kind);
    if (!operation) return null;
    const { at, titles, schema } = operation.reversal;
    const ids = [...schema.created, ...schema.before.map(({ id }) => id)];
    const others = await checkoutsLosing(context, [{ change: kind, ids }]);
    return { appliedAt: at, branch: operation.branch, titles, warnings: others.map(worktreeWarning) };
  });
}

function revert(
  kind: Direction,
  project: Project,
  { conflicts = "shelve" }: Conflicts,
  run: Run,
): Promise<ApplyResult> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(() => orUndecided(() => revertNext(kind, context, conflicts))),
  );
}

async function revertNext(kind: Direction, context: Context, conflicts: "stop" | "shelve"): Promise<Applied> {
  const { session, project } = context;
  const reading = await readLive(session);
  const operation = await nextToRevert(session, kind);
  if (!operation) throw new UserError("usage", `There is no sync to ${kind} in this database.`);
  const { reversal } = operation;
  if (hasStandIn(JSON.stringify(reversal))) throw lacksSecret("What that sync changed");
  const live = new ObjectIndex(reading.schema.objects);
  await trackAhead(context, reversal.tracked);
  const about = {
    titles: reversal.titles,
    reverts: operation.id,
    learned: reversal.forgotten,
    forgotten: reversal.learned,
    tracked: await trackedOf(context, reversal.schema.created),
  };
  const run = (tasks: readonly Task[], warnings: readonly string[] = []): Promise<Transaction> =>
    runSync(context, reading, { kind, tasks, decisions: { conflicts, fills: {}, renames: [] }, warnings, about });
  const { report } =
    reversal.snapshot === undefined
      ? await run(operation.tasks ?? (await tasksReversing(context, reversal, live, conflicts)))
      : await (await import("./undo-restore")).revertRestore(context, reversal.snapshot, run);
  await forgetRenames(project.root, reversal.learned);
  await rememberRenames(project.root, reversal.forgotten);
  rememberMatch(context, { applied: true, branch: reversal.previousBranch });
  await snapshotAfterWrite(context, reversal.snapshot === undefined ? "worked on" : "restored");
  const applied = reversal.titles.map((title, at) => ({ id: `${kind}:${at}`, title }));
  return { outcome: "applied", applied, remaining: kind === "undo" ? applied.length : 0, ...report.account };
}
