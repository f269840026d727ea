// PostgreSQL adds a column only at the end. So to give one its old place, those that follow it are made again.
import { convergeWhole } from "../engine/converge";
import { sameValue } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import { columnsOf } from "../shelf/tables";
import type { Transaction } from "../engine/transaction";

/** Gives the tables whose columns the sync has changed since `start` the order that they have in `target`. */
export async function reorderColumns(transaction: Transaction, start: ObjectIndex, target: ObjectIndex): Promise<void> {
  const live = await transaction.refresh();
  const idsIn = (schema: ObjectIndex, table: string): string[] => columnsOf(table, schema).map(({ id }) => id);
  const rebuild = target.ofKind("table").flatMap(({ name }) => {
    const now = idsIn(live, name);
    const wanted = idsIn(target, name).filter((id) => live.has(id));
    const first = wanted.findIndex((id, at) => now.indexOf(id) < now.indexOf(wanted[at - 1] ?? id));
    return first < 0 || sameValue(now, idsIn(start, name)) ? [] : wanted.slice(first);
  });
  if (rebuild.length === 0) return;
  const moved = new Set(rebuild);
  const { done } = transaction.report;
  const told = done.length;
  const objects = [...live.all.filter(({ id }) => !moved.has(id)), ...rebuild.flatMap((id) => live.get(id) ?? [])];
  await convergeWhole(transaction, new ObjectIndex(objects), { rebuild });
  done.length = told;
}
