// The releases without a log kept one record, of how to take back the last apply. It can be undone until the next apply.
import * as v from "valibot";
import { convergeOnRoute } from "../migrate/base";
import type { Transaction } from "../engine/transaction";
import { Delta, withDelta } from "../migrate/delta";
import { HistoryChange, removeAddedRows, restoreRemovedRows } from "../migrate/history/rows";
import { Rename } from "../migrate/journal/events";
import { Kept } from "../migrate/kept";
import { APPLIED } from "../migrate/record";
import { renameBack } from "../migrate/reshape";
import { MigrationsReversal } from "../migrate/reversal";
import { reversed } from "../plan/renames";
import { EVERYTHING } from "../plan/scope";
import type { Session } from "../postgres/session";
import { removeItems } from "../store/items";
import { StoredRecord } from "../store/record";
import { Restored, REVERSAL_VERSION, type Reversal } from "../sync/reversal";
import type { Task } from "../sync/tasks";
import { deletePatchesBut, Ledger, Patch, takeBackPatches } from "./version-1";

const Renames = v.array(Rename);

const Migrations1 = v.object({
  version: v.literal(1),
  patches: v.array(Patch),
  /** The engine's renames after the patches, which have to be taken back before them. */
  renamed: v.array(Renames),
  histories: v.array(HistoryChange),
  ledger: Ledger,
});
type Migrations1 = v.InferOutput<typeof Migrations1>;

const Migrations2 = v.object({ version: v.literal(2), ...MigrationsReversal.entries });

const Shape = v.object({
  version: v.literal(1),
  appliedAt: v.string(),
  branch: v.nullable(v.string()),
  previousBranch: v.nullable(v.string()),
  titles: v.array(v.string()),
  ...Delta.entries,
  renames: v.array(Renames),
  learned: Renames,
  migrations: v.optional(v.variant("version", [Migrations1, Migrations2])),
  restored: v.optional(Restored, []),
});
type UndoRecord = v.InferOutput<typeof Shape>;

const UNDO = new StoredRecord<UndoRecord>("undo", 1, Shape);

export async function releasedUndo(
  session: Session,
): Promise<{ branch: string | null; reversal: Reversal; tasks?: Task[] } | undefined> {
  const record = await UNDO.read(session);
  if (!record) return undefined;
  const { branch, previousBranch, titles, before, created, renames, learned, restored, migrations } = record;
  const reversal: Reversal = {
    version: REVERSAL_VERSION,
    at: record.appliedAt,
    previousBranch,
    titles,
    schema: { before, created },
    renames,
    learned,
    forgotten: [],
    tracked: [],
    restored,
    shelvedAgain: [],
  };
  if (!migrations) return { branch, reversal };
  if (migrations.version === 1)
    return { branch, reversal, tasks: [{ do: "upgraded", work: (each) => undoPatches(each, record, migrations) }] };
  const { texts } = await (await Kept.read(session)).journals();
  const tookBack = migrations.tookBack.map((each) => ({ ...each, text: texts[each.digest ?? ""] }));
  return { branch, reversal: { ...reversal, migrations: { ...migrations, tookBack } } };
}

export async function forgetReleasedUndo(session: Session): Promise<void> {
  await UNDO.remove(session);
  await removeItems(session, ({ use }) => use === "restored");
}

async function undoPatches(transaction: Transaction, record: UndoRecord, migrations: Migrations1): Promise<void> {
  const { session } = transaction;
  const earlier = withDelta(transaction.live, record);
  const options = { scope: EVERYTHING, conflicts: transaction.decisions.conflicts };
  await transaction.doubtReusedKeys(earlier);
  for (const change of migrations.histories) await removeAddedRows(session, change);
  for (const renames of migrations.renamed.toReversed()) await renameBack(session, renames);
  await takeBackPatches(transaction, migrations.patches, { options, renames: [] });
  await transaction.refresh();
  for (const renames of record.renames.toReversed()) await transaction.rename(reversed(renames));
  await convergeOnRoute(transaction, earlier, { options, renames: [] });
  for (const change of migrations.histories) await restoreRemovedRows(session, change);
  await APPLIED.write(session, migrations.ledger);
  await deletePatchesBut(
    session,
    migrations.ledger.effects.flatMap(({ patches }) => patches),
  );
}
