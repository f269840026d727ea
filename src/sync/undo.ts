import { UserError } from "../errors";
import { withDelta } from "../migrate/delta";
import { reversed } from "../plan/renames";
import { EVERYTHING } from "../plan/scope";
import type { Project } from "../protocol/project";
import type { ApplyResult, Choices, UndoPreview } from "../protocol/review";
import { worktreeWarning } from "../protocol/wording";
import { forgetRenames, rememberedRenames } from "../workspace/renames";
import { converge } from "./converge";
import { withDatabase } from "./database";
import { engineOf } from "./engine";
import { readLive } from "./live-schema";
import { rememberMatch } from "./memory";
import type { Run } from "./run";
import { whileSchemaMoves } from "./schema-moved";
import { orUndecided, Transaction } from "./transaction";
import { forgetUndo, UNDO, type UndoRecord } from "./undo-record";
import { worktreesLosing } from "./worktrees";

export function previewUndo(project: Project, run: Run): Promise<UndoPreview | null> {
  return withDatabase(project, run, "read", async (context) => {
    const record = await UNDO.read(context.session);
    if (!record) return null;
    const { appliedAt, branch, titles, created, before } = record;
    const others = await worktreesLosing(context, [
      { change: "undo", ids: [...created, ...before.map(({ id }) => id)] },
    ]);
    return { appliedAt, branch, titles, warnings: others.map(worktreeWarning) };
  });
}

/** Takes back the last apply. Rows that the apply restored, and that the old schema refuses, go back to the shelf. */
export function undo(
  project: Project,
  { conflicts = "shelve" }: Pick<Choices, "conflicts">,
  run: Run,
): Promise<ApplyResult> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(() =>
      orUndecided(async () => {
        const { session } = context;
        const { record, report } = await Transaction.run(context, await readLive(session), async (transaction) => {
          const record = await UNDO.read(session);
          if (!record) throw new UserError("usage", "There is no sync to undo in this database.");
          await takeBack(transaction, record, conflicts);
          await forgetUndo(session);
          return { record, report: transaction.report };
        });
        await forgetRenames(project.root, record.learned);
        rememberMatch(context, { applied: true, branch: record.previousBranch });
        const applied = record.titles.map((title, at) => ({ id: `undo:${at}`, title }));
        return { outcome: "applied", applied, remaining: applied.length, ...report.account };
      }),
    ),
  );
}

async function takeBack(transaction: Transaction, record: UndoRecord, conflicts: "stop" | "shelve"): Promise<void> {
  const { project } = transaction.context;
  const [earlier, options] = [withDelta(transaction.live, record), { scope: EVERYTHING, conflicts }];
  await transaction.doubtStrangers(earlier);
  if (record.restored?.length)
    await (await import("./unrestore")).unrestore(transaction, record.restored, record.appliedAt);
  const undoRenames = async (): Promise<void> => {
    for (const renames of record.renames.toReversed()) await transaction.rename(reversed(renames));
  };
  if (record.migrations === undefined) return undoRenames().then(() => converge(transaction, earlier, options));
  const engine = engineOf(transaction, options, await rememberedRenames(project.root), conflicts === "shelve");
  const { undoMigrations } = await import("../migrate/undo");
  await undoMigrations(engine, record.migrations, { project, undoRenames, undoSchema: () => engine.converge(earlier) });
}
