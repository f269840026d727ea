import { UserError } from "../errors";
import { stepsOf } from "../plan/steps";
import { nounOf, shortName } from "../plan/wording";
import { attempt } from "../postgres/savepoint";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import type { Transaction } from "../engine/transaction";
import { actionsOf } from "./beside/target";

/** Call it right after the base is reached. Taking back drops what is in its way. That is made again, also where no model has it. */
export async function keepLeftAlone(
  transaction: Transaction,
  start: ObjectIndex,
  leftAlone: ReadonlySet<string>,
): Promise<void> {
  const now = transaction.live;
  const holdsData = (kind: string): boolean => ["table", "column", "sequence", "identity", "partition"].includes(kind);
  const vanished = start.all.filter(({ id, kind }) => leftAlone.has(id) && !now.has(id) && !holdsData(kind));
  let kept = vanished;
  for (let count = Infinity; kept.length < count;) {
    const ids = new Set(kept.map(({ id }) => id));
    [count, kept] = [kept.length, kept.filter(({ dependsOn }) => dependsOn.every((id) => ids.has(id) || now.has(id)))];
  }
  const refusal = (object: SchemaObject | undefined, why: string): UserError => {
    const what = object ? `The ${nounOf(object)} ${shortName(object.name)}` : "Something";
    const message = `${what}, which is not part of this sync, uses what a migration takes with it${why}. Nothing was changed.`;
    return new UserError("cannot-apply", message, { cure: "Change or drop it, and apply again." });
  };
  // A part of a table goes with what it uses, except the foreign key of a table that is itself left alone.
  const mustStay = ({ kind, parent }: SchemaObject): boolean =>
    parent === undefined || (kind === "foreign-key" && leftAlone.has(parent) && now.has(parent));
  const lost = vanished.find((object) => mustStay(object) && !kept.includes(object));
  if (lost) throw refusal(lost, "");
  if (kept.length === 0) return;
  // A view's columns follow their table's types, so the result is not held against what it was.
  const target = new ObjectIndex([...now.all, ...kept]);
  for (const { sql, object } of stepsOf(actionsOf(transaction.session, now, target))) {
    const outcome = await attempt(transaction.session, () => transaction.session.run(sql));
    if (outcome.refusal) throw refusal(target.get(object), ` (${outcome.refusal.message})`);
  }
  await transaction.refresh();
}
