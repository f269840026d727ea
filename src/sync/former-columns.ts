// Tells a column that the database has had from one that is new to its rows. The witnesses are the columns that
// Lockstep has seen there, the migrations that have run, and before the first sync, the other branches.
import { creationsOf } from "../migrate/creations";
import { renamed } from "../migrate/journal/made";
import type { MigrationPlan } from "../migrate/plan";
import { objectNameOf, partsOfName, type ObjectName } from "../model/migrations/object-names";
import type { Summary } from "../model/migrations/facts";
import type { Actions } from "../plan/actions";
import type { ObjectIndex } from "../schema/object-index";
import { objectOf } from "../shelf/entry";
import { columnsToFill, type CauseOfLoss, type FormerColumns, type LostColumn } from "../shelf/lost-values";
import { columnsOf } from "../shelf/tables";
import { isRequired, type Column } from "../shelf/value-type";
import { recallAbsentColumns, type AbsentColumns } from "../project/column-memory";
import type { Comparison } from "./comparison";
import type { Context } from "../project/database";
import { replacedOnBranches } from "./tracking/replaced-columns";

const OUTSIDE = "it was dropped or renamed outside Lockstep";

/** `isRestored`: the rows have just come from a snapshot, so the columns that were seen here were those of others. */
export async function formerColumnsOf(
  context: Context,
  { sides, naming, schema, shelved }: Comparison,
  { isRestored = false } = {},
): Promise<FormerColumns> {
  const plan = sides.migrations;
  const missing = columnsToFill(schema.actions, shelved.shelf, {});
  const replaced = await replacedOnBranches(context, schema.actions, plan?.sources.facts ? [] : missing);
  let absent: AbsentColumns | undefined = isRestored ? { vanished: new Set(), shelved: new Set() } : undefined;
  const asRemembered = ({ name }: Column): string | undefined => {
    absent ??= recallAbsentColumns(context, sides.live);
    if (absent.vanished.has(name) || replaced.has(name)) return OUTSIDE;
    const isDeleted = absent.shelved.has(name) && !shelved.shelf.entries.some((entry) => objectOf(entry) === name);
    return isDeleted ? "something other than Lockstep has deleted them from the shelf" : undefined;
  };
  const inBase: CauseOfLoss = (column, live, target) => {
    const wasMade = plan !== undefined && !isOnlyInNewText(column, plan);
    const mayBeGone = hasLostAColumn(column.table, live, target) || (plan !== undefined && toolMayHaveDropped(plan));
    return wasMade && mayBeGone ? OUTSIDE : asRemembered(column);
  };
  const inModel: CauseOfLoss = (column, live, target) => {
    const id = `column:${renamed(column.name, naming.renames)}`;
    if (plan && hasRunAll(plan) && plan.built.has(id)) return inBase(column, live, target);
    return asRemembered(column);
  };
  const inUnrecordedTables = (): LostColumn[] => {
    const { live, target } = schema.actions;
    return missing
      .filter((column) => plan && cameWithItsTable(column, renamed(column.name, naming.renames), plan))
      .filter((column) => hasLostAColumn(column.table, live, target) || asRemembered(column) !== undefined)
      .map((column) => ({ column, cause: OUTSIDE }));
  };
  const aheadOfRenames = ({ live, target: base }: Actions): LostColumn[] => {
    if (!plan || plan.applied.length > 0) return [];
    const { target } = schema.actions;
    const newNames = plan.todo.run.flatMap(({ effects }) =>
      effects.flatMap((effect) => (effect.does === "rename" ? effect.to : [])),
    );
    return (newNames.length > 0 ? target.ofKind("column") : []).flatMap((column): LostColumn[] => {
      if (!base.has(column.parent) || base.has(column.id) || column.generated || !isRequired(column, target)) return [];
      if (!objectNamesOf("column", renamed(column.name, naming.renames)).some((own) => newNames.includes(own)))
        return [];
      const isLike = ({ id, type }: Column): boolean => type === column.type && !base.has(id);
      const other = columnsOf(column.table, live).find(isLike);
      const cause = `no history says whether ${other?.column} is that column, renamed ahead of its migration`;
      return other ? [{ column, cause, takesNoFill: true }] : [];
    });
  };
  return { inModel, inBase, inUnrecordedTables, aheadOfRenames };
}

/** The object names that a migration may know a table or a column by: with its schema, and without. */
function objectNamesOf(family: "relation" | "column", name: string): ObjectName[] {
  const parts = partsOfName(name);
  return [objectNameOf(family, parts), objectNameOf(family, parts.slice(1))];
}

function creates({ effects }: Summary, objectNames: readonly ObjectName[]): boolean {
  return effects.some((effect) => effect.does === "create" && objectNames.includes(effect.objectName));
}

/**
 * The table is there, and nothing that is recorded has made it. So its pending CREATE TABLE has run, with all its columns.
 * `lastName` is what the column is called after all migrations.
 */
function cameWithItsTable({ table, name }: Column, lastName: string, { todo, applied, kept }: MigrationPlan): boolean {
  const objectNames = objectNamesOf("relation", table);
  const isAccountedFor =
    kept.ahead.includes(`table:${table}`) || applied.some(({ summary }) => summary && creates(summary, objectNames));
  const maker = todo.run.find((migration) => creates(migration, objectNames));
  if (isAccountedFor || !maker) return false;
  const later = todo.run.slice(todo.run.indexOf(maker) + 1).flatMap(({ effects }) => effects);
  const made = creationsOf({ ...maker, effects: [...maker.effects, ...later.filter(({ does }) => does !== "create")] });
  return (
    creates(maker, objectNamesOf("column", name)) || objectNamesOf("column", lastName).some((own) => made.includes(own))
  );
}

/** A dump says nothing of what each migration does. It speaks for the past only beside a history that is ahead of it. */
function hasRunAll({ sources, todo, histories }: MigrationPlan): boolean {
  if (sources.facts) return todo.run.length === 0;
  return histories.some(({ stale, standings }) => stale.length > 0 && ![...standings.values()].includes("missing"));
}

/** Whether the catalog shows a dropped column, or one that the target lacks and that may be a renamed one. */
function hasLostAColumn(table: string, live: ObjectIndex, target: ObjectIndex): boolean {
  const columns = columnsOf(table, live);
  const slots = live.find("table", table)?.usedColumnSlots ?? 0;
  return slots > columns.length || columns.some(({ id }) => !target.has(id));
}

/** The catalog shows nothing where the table was made anew, by a migration or from a dump. */
function toolMayHaveDropped({ todo }: MigrationPlan): boolean {
  return todo.takeBack.some(
    ({ journal, summary }) => !journal && (summary?.effects.some(({ does }) => does === "drop") ?? true),
  );
}

/** Whether the column comes from an edit or a squash of migrations that ran without it. */
function isOnlyInNewText({ name }: Column, { todo, applied }: MigrationPlan): boolean {
  const objectNames = objectNamesOf("column", name);
  const makesIt = (summary: Summary): boolean => creationsOf(summary).some((made) => objectNames.includes(made));
  const edited = [...todo.keep].flatMap(([migration, ran]) =>
    ran.summary?.digest === migration.digest ? [] : migration,
  );
  const isSquashKnown = todo.absorbed.length > 0 && todo.absorbed.every(({ summary }) => summary);
  const rewritten = [...edited, ...(isSquashKnown ? todo.found : [])];
  return (
    rewritten.some(makesIt) && !applied.some(({ summary, isStandIn }) => summary && !isStandIn && makesIt(summary))
  );
}
