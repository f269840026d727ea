// Turns a comparison and the user's choices into the sync that applies them.
import type { ConvergeOptions } from "../engine/converge";
import { takeBackId } from "../migrate/changes";
import { migrationTasks } from "../migrate/choose";
import { settingsTasks } from "../migrate/database-settings/tasks";
import { migrationId, revertId } from "../migrate/ids";
import type { MigrationPlan } from "../migrate/plan";
import type { Context } from "../project/database";
import type { Choices, Rename } from "../protocol/review";
import { sameValue } from "../schema/kind";
import { fillsOf } from "./choices";
import { requestOf } from "./compare";
import type { Comparison } from "./comparison";
import { formerColumnsOf } from "./former-columns";
import { renameId } from "./rename-changes";
import type { Sync, Task } from "./tasks";
import { requireKeptHistory } from "./unkept-history";

interface Chosen {
  readonly selected: ReadonlySet<string>;
  /** The user's own, which no migration makes. */
  readonly renames: readonly Rename[];
  readonly options: ConvergeOptions;
}

interface Request {
  readonly choices: Choices;
  readonly selected: ReadonlySet<string>;
  /** The ids of the tracked objects that the tasks remove. */
  readonly tracked: string[];
  /** The sync follows the loading of a snapshot. */
  readonly isRestored: boolean;
}

/** It builds what the tasks need in scratch databases. */
export async function syncApplying(
  context: Context,
  comparison: Comparison,
  { choices, selected, tracked, isRestored }: Request,
): Promise<Sync> {
  const { status, sides, naming, schema, shelved } = comparison;
  const conflicts = choices.conflicts ?? "stop";
  const fills = fillsOf(comparison, choices);
  const renames = naming.renames.filter(
    (rename) => selected.has(renameId(rename)) && !naming.migrated.includes(rename),
  );
  const options: ConvergeOptions = {
    scope: sides.scope,
    conflicts,
    fills,
    skip: schema.changes.filter(({ id }) => !selected.has(id)).map(({ id }) => id),
    restore: new Set(shelved.restores.flatMap(({ id, entries }) => (selected.has(id) ? entries : []))),
    formerColumns: await formerColumnsOf(context, comparison, { isRestored }),
  };
  requireKeptHistory(sides.unkept, comparison, selected);
  const chosen = { selected, renames, options };
  const { tasks, warnings } =
    sides.migrations && !sides.migrations.isOnHold
      ? await throughMigrations(context, comparison, sides.migrations, chosen)
      : { tasks: byComparing(comparison, chosen), warnings: [] };
  return {
    kind: "apply",
    tasks: [...beginningOf(comparison, selected), ...tasks],
    decisions: { conflicts, fills, renames },
    warnings,
    about: {
      titles: status.changes.filter(({ id }) => selected.has(id)).map(({ title }) => title),
      learned: renames.filter((rename) => !naming.remembered.some((other) => isSamePair(rename, other))),
      forgotten: [],
      tracked,
    },
  };
}

function beginningOf({ naming, schema, shelved, others }: Comparison, selected: ReadonlySet<string>): Task[] {
  const leftOut = shelved.restores.flatMap(({ id, entries, optional }) =>
    selected.has(id) || optional ? [] : entries,
  );
  const tasks: Task[] = [
    { do: "renameOnShelf", renames: shelved.renames },
    { do: "holdBack", target: schema.actions.target, leftOut },
    { do: "renewTables", target: naming.wanted, leftAlone: schema.goal.leftAlone },
  ];
  const chosen = others.filter(({ id }) => selected.has(id));
  const objects = chosen.flatMap(({ action, object }) => (action === "restore" ? object : []));
  // Migrations that run or are taken back have their own journals.
  if (objects.length > 0 && !chosen.some(({ kind }) => kind === "migration"))
    tasks.push({ do: "noteRestores", objects, withWaitingRows: objects.length === selected.size });
  return tasks;
}

function byComparing({ sides, naming, schema }: Comparison, { renames, options }: Chosen): Task[] {
  const tasks: Task[] = [{ do: "converge", to: naming.wanted, options }];
  if (renames.length > 0) tasks.push({ do: "rename", renames, toward: sides.target });
  // A table that moved may leave behind a schema that the model does not have.
  if (renames.length > 0 && renames.length === naming.renames.length && options.skip?.length === 0)
    tasks.push({ do: "converge", to: sides.target, options: { scope: options.scope, conflicts: options.conflicts } });
  return [...tasks, { do: "renewTables", target: sides.target, leftAlone: schema.goal.leftAlone }];
}

async function throughMigrations(
  context: Context,
  comparison: Comparison,
  plan: MigrationPlan,
  chosen: Chosen,
): Promise<Pick<Sync, "tasks" | "warnings">> {
  const { sides, naming, schema, shelved, causes } = comparison;
  const { selected, renames } = chosen;
  const skip = chosen.options.skip?.filter((id) => !causes.has(id)) ?? [];
  const skipped = schema.changes.flatMap(({ id, members }) => (skip.includes(id) ? members : []));
  const options = { ...chosen.options, skip };
  const isRecalled = [...plan.recalls.keys()].some((name) => selected.has(revertId(name)));
  const recalled = isRecalled
    ? await (await import("./replays")).replaysOf(context, plan, requestOf(context))
    : undefined;
  const { toBase, running, target, ending, warnings } = await migrationTasks(plan, {
    selected,
    replays: recalled?.replays,
    returnable: shelved.returnable,
    route: { options, renames: [...renames, ...naming.remembered] },
    leftAlone: new Set([...schema.goal.leftAlone, ...skipped.map(({ id }) => id)]),
  });
  const reviewed = {
    live: sides.live,
    drops: new Set(schema.changes.flatMap(({ id, action }) => (action === "drop" ? id : []))),
    built: plan.built,
    keepsColumnOrder: sides.model.recipe?.framework?.keepsColumnOrder === true,
  };
  const renew: Task[] = target ? [{ do: "renewTables", target, leftAlone: schema.goal.leftAlone }] : [];
  // A rename changes how other tables' foreign keys read, and not their rows in the catalog.
  const expecting: Task[] = target && naming.renames.length === 0 ? [{ do: "expect", actions: schema.actions }] : [];
  const toModel: Task[] = target
    ? [{ do: "reachModel", to: target, options, renames, reviewed }]
    : byComparing(comparison, chosen);
  const settings = await settingsTasks(plan, {
    leaving: plan.todo.takeBack.filter((each) => selected.has(takeBackId(each, plan))),
    run: plan.todo.run.filter(({ name }) => selected.has(migrationId(name))),
  });
  return {
    tasks: [
      ...expecting,
      ...settings.first,
      ...toBase,
      ...renew,
      ...running,
      ...toModel,
      { do: "restoreOwnWork" },
      ...renew,
      ...settings.last,
      ...ending,
    ],
    warnings: [...(recalled?.warnings ?? []), ...warnings],
  };
}

function isSamePair(a: Rename, b: Rename): boolean {
  return sameValue([a.from, a.to].sort(), [b.from, b.to].sort());
}
