import { UserError } from "../errors";
import { reversed } from "../plan/renames";
import { EVERYTHING } from "../plan/scope";
import type { Project } from "../protocol/project";
import type { ApplyResult, Choices, UndoPreview } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import { forgetRenames } from "../workspace/renames";
import { converge } from "./converge";
import { withDatabase } from "./database";
import { readLive } from "./live-schema";
import { rememberMatch } from "./memory";
import { undoMigrations } from "./migrations";
import type { Run } from "./run";
import { orUndecided, Transaction, whileSchemaMoves } from "./transaction";
import { UNDO } from "./undo-record";

export function previewUndo(project: Project, run: Run): Promise<UndoPreview | null> {
  return withDatabase(project, run, "read", async ({ session }) => {
    const record = await UNDO.read(session);
    return record ? { appliedAt: record.appliedAt, branch: record.branch, titles: record.titles } : null;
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
          const objects = new Map(transaction.live.all.map((object) => [object.id, object]));
          for (const id of record.created) objects.delete(id);
          for (const object of record.before) objects.set(object.id, object);
          await undoMigrations(transaction, record.migrations, async () => {
            for (const renames of record.renames.toReversed()) await transaction.rename(reversed(renames));
            await converge(transaction, withoutStrays([...objects.values()]), { scope: EVERYTHING, conflicts });
          });
          await UNDO.remove(session);
          return { record, report: transaction.report };
        });
        await forgetRenames(project.root, record.learned);
        await rememberMatch(context, { applied: true, branch: record.previousBranch });
        const applied = record.titles.map((title, at) => ({ id: `undo:${at}`, title }));
        return { outcome: "applied", applied, remaining: applied.length, data: report.done, warnings: report.warnings };
      }),
    ),
  );
}

/** Leaves out parts that were added by hand since the apply to something that the undo removes. */
function withoutStrays(objects: ObjectIndex["all"]): ObjectIndex {
  const index = new ObjectIndex(objects);
  const kept = objects.filter(({ parent, dependsOn }) => !parent || dependsOn.every((id) => index.has(id)));
  return kept.length === objects.length ? index : withoutStrays(kept);
}
