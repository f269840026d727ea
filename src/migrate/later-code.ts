// A down section was written for the schema of its own time, without what later migrations have added to that.
import type { Transaction } from "../engine/transaction";
import type { Summary } from "../model/migrations/facts";
import { attempt } from "../postgres/savepoint";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { isMadeBy } from "./collisions";

function removalOf(object: SchemaObject): string | undefined {
  if (object.kind === "trigger") return `DROP TRIGGER IF EXISTS ${object.trigger} ON ${object.table}`;
  if (object.kind === "rule") return `DROP RULE IF EXISTS ${object.rule} ON ${object.table}`;
  return object.kind === "check"
    ? `ALTER TABLE ${object.table} DROP CONSTRAINT IF EXISTS ${object.constraint}`
    : undefined;
}

/** Drops the triggers, rules and checks that only the migrations which are `gone` account for. The base has none of them. */
export async function dropLaterCode(
  transaction: Transaction,
  { gone, remaining, base }: { gone: readonly Summary[]; remaining: readonly Summary[]; base: ObjectIndex },
): Promise<void> {
  const live = gone.length > 0 ? (await transaction.refresh()).all : [];
  for (const object of live) {
    const removal = base.has(object.id) ? undefined : removalOf(object);
    const isAmong = (summaries: readonly Summary[]): boolean => summaries.some((summary) => isMadeBy(object, summary));
    // A partition's copy goes with its parent's.
    if (removal && isAmong(gone) && !isAmong(remaining))
      await attempt(transaction.session, () => transaction.session.run(removal));
  }
}
