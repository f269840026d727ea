// The log as undo and redo see it. Both revert one operation: an undo the newest that still stands, and a redo an undo.
import type { Transaction } from "../engine/transaction";
import type { Session } from "../postgres/session";
import { withSecretsMasked } from "../secrets";
import { checkStored } from "../store/format";
import { readDetails, readLog } from "../store/log";
import type { Operation } from "../store/operation";
import { Store } from "../store/store";
import { forgetReleasedUndo, releasedUndo } from "../upgrades/undo-record";
import { Reversal, REVERSAL_VERSION } from "./reversal";
import type { Sync, Task } from "./tasks";

const MOST_TITLES = 3;

export interface Revertible {
  /** Absent for an apply of a release that kept no log. */
  readonly id?: string;
  readonly branch: string | null;
  readonly reversal: Reversal;
  /** Present where the reversal does not say it all. */
  readonly tasks?: readonly Task[];
}

export async function appendOperation(
  transaction: Transaction,
  { kind, tasks }: Sync,
  reversal: Reversal,
): Promise<void> {
  const isOfReleased = kind === "undo" && reversal.reverts === undefined;
  if (kind === "apply" || isOfReleased) await forgetReleasedUndo(transaction.session);
  const hasWayBack = !tasks.some((task) => task.do === "upgraded");
  const keeps = reversal.restored.map(({ file }) => file);
  transaction.describe({
    kind,
    summary: summaryOf(reversal.titles),
    details: hasWayBack ? reversal : undefined,
    keeps,
  });
}

function summaryOf(titles: readonly string[]): string {
  const more = titles.length > MOST_TITLES ? [`and ${titles.length - MOST_TITLES} more`] : [];
  return withSecretsMasked([...titles.slice(0, MOST_TITLES), ...more].join("; "));
}

export async function nextToRevert(session: Session, kind: "undo" | "redo"): Promise<Revertible | undefined> {
  const reverted = new Set<string | undefined>();
  for (const operation of await readLog(session)) {
    if (operation.kind === "discard" || operation.kind === "snapshot") continue;
    const isUndo = operation.kind === "undo";
    // New work ends what can be redone.
    if (kind === "redo" && !isUndo && operation.kind !== "redo") return undefined;
    // It has no way back, as when the database has been made anew since.
    if (operation.details === null) return undefined;
    const reversal = await reversalOf(session, operation);
    if (isUndo === (kind === "redo") && !reverted.has(operation.id))
      return { id: operation.id, branch: operation.branch, reversal };
    reverted.add(reversal.reverts);
  }
  return kind === "undo" ? releasedUndo(session) : undefined;
}

async function reversalOf(session: Session, operation: Operation): Promise<Reversal> {
  const format = { name: "The log", version: REVERSAL_VERSION, shape: Reversal };
  const files = await Store.of(session).files();
  const reversal = checkStored(await readDetails(session, operation), format, files.cure);
  // A discard deletes what the log holds of its items.
  return { ...reversal, restored: reversal.restored.filter(({ file }) => files.has(file)) };
}
