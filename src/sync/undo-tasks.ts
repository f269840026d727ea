// Turns an operation's way back into tasks.
import type { ConvergeOptions } from "../engine/converge";
import { withDelta } from "../migrate/delta";
import { tasksUndoing } from "../migrate/undo";
import { reversed } from "../plan/renames";
import { EVERYTHING } from "../plan/scope";
import type { Context } from "../project/database";
import { sameValue, type ObjectId } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { objectOf, readEntries } from "../shelf/entry";
import { columnsOf } from "../shelf/tables";
import { rememberedRenames } from "../workspace/renames";
import type { Reversal } from "./reversal";
import type { Task } from "./tasks";

export async function tasksReversing(
  { session, project }: Context,
  reversal: Reversal,
  live: ObjectIndex,
  conflicts: ConvergeOptions["conflicts"],
): Promise<Task[]> {
  const { firstRenames, migrations, restored, renames } = reversal;
  const earlier = withDelta(live, reversal.schema);
  const to = firstRenames ? withDelta(live, firstRenames.schema) : earlier;
  const options = { scope: EVERYTHING, conflicts };
  // The user may have discarded or restored some of them since.
  const again = (await readEntries(session)).filter(({ oid }) => reversal.shelvedAgain.includes(oid));
  const restoring = { ...options, restore: new Set(again.map(({ oid }) => oid)) };

  const renew: Task = { do: "renewTables", target: to, leftAlone: tablesWithSameColumns(live, to) };

  const tasks: Task[] = [{ do: "holdBack", target: earlier, leftOut: [] }, renew];
  if (restored.length > 0) tasks.push({ do: "undoRestores", restored, at: reversal.at });
  if (again.length > 0) tasks.push({ do: "noteRestores", objects: again.map(objectOf), withWaitingRows: false });
  const undoRenames: Task[] = renames.length > 0 ? [{ do: "undoRenames", renames }] : [];
  if (migrations) {
    const route = { options, renames: await rememberedRenames(project.root) };
    const undoing = { session, project, live, route, at: reversal.at, schema: reversal.schema };
    const { first, before, after } = await tasksUndoing(migrations, undoing);
    const toEarlier: Task = {
      do: "reachModel",
      to,
      options: { ...restoring, usesNewLabels: true },
      renames: route.renames,
    };
    tasks.push(...first, ...undoRenames, ...before, toEarlier, renew, ...after);
  } else tasks.push(...undoRenames, { do: "converge", to, options: restoring }, renew);
  if (firstRenames) {
    for (const list of firstRenames.renames.toReversed()) tasks.push({ do: "rename", renames: reversed(list) });
    tasks.push({ do: "converge", to: earlier, options });
  }
  const { settings } = reversal;
  return settings ? [{ do: "noteSettings" }, ...tasks, { do: "undoSettings", reversal: settings }] : tasks;
}

function tablesWithSameColumns(live: ObjectIndex, target: ObjectIndex): Set<ObjectId> {
  const columnsIn = (schema: ObjectIndex, table: string): string[] =>
    columnsOf(table, schema)
      .map(({ id }) => id)
      .sort();
  const same = live.ofKind("table").filter(({ name }) => sameValue(columnsIn(live, name), columnsIn(target, name)));
  return new Set(same.map(({ id }) => id));
}
