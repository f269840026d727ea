// The part of an apply that goes through migrations.
import type { Undo } from "../migrate/undo";
import { changesOf } from "../plan/changes";
import { goalOf } from "../plan/goal";
import { resolveRenames } from "../plan/renames";
import type { Rename } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { adoptTables } from "../shelf/claims";
import type { Comparison } from "./compare";
import { converge, fatesBetween, type ConvergeOptions } from "./converge";
import { dueEntries, engineOf } from "./engine";
import type { Transaction } from "./transaction";

export interface Chosen {
  readonly selected: ReadonlySet<string>;
  /** The user's own, which no migration makes. */
  readonly renames: readonly Rename[];
  readonly options: ConvergeOptions;
}

/** `reachModel` is for when no migration is run or taken back. */
export type Migrating = (transaction: Transaction, reachModel: () => Promise<void>) => Promise<Undo | undefined>;

/** Builds what it needs in scratch databases, so it comes before the transaction. */
export async function prepareMigrating(
  comparison: Comparison,
  { selected, renames, options }: Chosen,
): Promise<Migrating | undefined> {
  const { sides, naming, schema, causes } = comparison;
  if (!sides.migrations) return undefined;
  const carryOut = await (await import("../migrate/apply")).prepare(sides.migrations, selected);
  const skip = options.skip?.filter((id) => !causes.has(id)) ?? [];
  const skipped = schema.changes.flatMap(({ id, members }) =>
    skip.includes(id) ? members.map((member) => member.id) : [],
  );
  const fitsRows = options.conflicts === "shelve" || Object.keys(options.fills ?? {}).length + renames.length > 0;
  return (transaction, reachModel) => {
    const engine = engineOf(transaction, { ...options, skip }, [...renames, ...naming.remembered], fitsRows);
    return carryOut(engine, {
      renames,
      leftAlone: new Set([...schema.goal.leftAlone, ...skipped]),
      async reachModel(target) {
        if (!target) return reachModel();
        await transaction.rename(resolveRenames([], renames, await engine.read(), target));
        await adoptTables(transaction.session, transaction.live);
        const restore = new Set([
          ...(await stillShelved(transaction, options)),
          ...(await dueEntries(transaction, target)),
        ]);
        await converge(transaction, target, {
          ...options,
          restore,
          skip: [...skip, ...unforeseen(transaction, comparison, target)],
        });
        if (sides.model.recipe?.framework?.keepsColumnOrder)
          await (await import("../migrate/reorder")).reorderColumns(engine, sides.live, target);
      },
    });
  };
}

async function stillShelved({ session }: Transaction, { restore = new Set() }: ConvergeOptions): Promise<number[]> {
  const rows = await session.rows<{ oid: number }>("SELECT oid FROM pg_largeobject_metadata WHERE oid = ANY ($1)", [
    [...restore],
  ]);
  return rows.map(({ oid }) => oid);
}

/**
 * On real rows, and with the roles that it makes, a migration may do more than it did in the scratch database. No review
 * has offered to undo that, so it stays.
 */
function unforeseen({ session, live }: Transaction, { sides, schema }: Comparison, target: ObjectIndex): string[] {
  const reviewed = new Set(schema.changes.flatMap(({ id, action }) => (action === "drop" ? id : [])));
  const changes = changesOf(fatesBetween(session, live, goalOf(live, target, sides.scope).objects));
  return changes.flatMap(({ id, action, object }) =>
    (action === "drop" && !reviewed.has(id) && !sides.live.has(id) && !sides.migrations?.isBuilt(id)) ||
    (action === "alter" && object.kind === "policy" && sides.migrations?.isBuilt(id))
      ? id
      : [],
  );
}
