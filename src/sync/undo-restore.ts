// The way back from the restore of a snapshot is the snapshot of what it replaced.
import type { Transaction } from "../engine/transaction";
import { UserError } from "../errors";
import type { Context } from "../project/database";
import { theList } from "../snapshot/list";
import { wantedSchemaOf } from "../snapshot/schema";
import { requestOf } from "./compare";
import { withSnapshots } from "./snapshots";
import type { Task } from "./tasks";

export function revertRestore(
  context: Context,
  id: string,
  run: (tasks: readonly Task[], warnings: readonly string[]) => Promise<Transaction>,
): Promise<Transaction> {
  return withSnapshots(context.project, async (snapshots) => {
    const header = snapshots.list().find((each) => each.id === id);
    if (!header) {
      const message = `The snapshot ${id}, which had what that restore replaced, has been dropped. Nothing was changed.`;
      throw new UserError("cannot-apply", message, { cure: `Restore another from ${theList()}.` });
    }
    const snapshot = snapshots.open(header);
    const schema = await wantedSchemaOf(snapshot, requestOf(context));
    const warning = `Any rows that were written since are no longer in the database. They are in the newest snapshot of ${theList()}.`;
    return run([{ do: "loadSnapshot", snapshots, snapshot, schema, keepsShelf: false }], [warning]);
  });
}
