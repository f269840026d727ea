import { UserError } from "../errors";
import { resolveRenames } from "../plan/renames";
import type { Project } from "../protocol/project";
import type { Applied, ApplyResult, Choices, Rename } from "../protocol/review";
import { sameValue } from "../schema/kind";
import { claimOf, readShelf } from "../shelf/claims";
import { largeShelvingWarning } from "../shelf/forecast";
import { relabelShelf } from "../shelf/relabel";
import { rememberedRenames, rememberRenames } from "../workspace/renames";
import { fillsOf, selectionOf } from "./choices";
import { compare, renameId, type Comparison } from "./compare";
import { converge, type ConvergeOptions } from "./converge";
import { withDatabase, type Context } from "./database";
import { rememberMatch, wasAppliedTo } from "./memory";
import type { Run } from "./run";
import { shelfWarnings } from "./shelf";
import { orUndecided, Transaction, whileSchemaMoves } from "./transaction";
import { schemaDelta, UNDO } from "./undo-record";

export interface ApplyChoices extends Choices {
  /** From the review that the user saw. If the differences are no longer those, nothing is applied. */
  readonly digest?: string;
}

export function apply(project: Project, choices: ApplyChoices, run: Run): Promise<ApplyResult> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async () => {
      const comparison = await compare(context, choices.renames);
      if (choices.digest !== undefined && choices.digest !== comparison.status.digest) {
        throw new UserError("stale", "The database or the model has changed since the review. Nothing was applied.", {
          cure: "Review the changes again.",
        });
      }
      return orUndecided(() => applyChosen(context, comparison, choices));
    }),
  );
}

export function hasAppliedBefore(project: Project, run: Run): Promise<boolean> {
  return withDatabase(project, run, "read", async (context) => wasAppliedTo(context));
}

async function applyChosen(context: Context, comparison: Comparison, choices: Choices): Promise<Applied> {
  const { project, run, session } = context;
  const { status, changes, restores, migrations } = comparison;
  const { selected, broughtIn, leftOut } = selectionOf(comparison, choices);
  const applied = status.changes.filter(({ id }) => selected.has(id)).map(({ id, title }) => ({ id, title }));
  const remaining = status.changes.filter(({ id, optional }) => !optional && !selected.has(id)).length;
  const result = {
    outcome: "applied",
    applied,
    remaining,
    broughtIn,
    leftOut,
    notCompared: status.notCompared,
    notes: status.notes,
  } as const;
  const options: ConvergeOptions = {
    scope: comparison.scope,
    conflicts: choices.conflicts ?? "stop",
    skip: changes.filter(({ id }) => !selected.has(id)).map(({ id }) => id),
    restore: new Set(restores.flatMap(({ id, entries }) => (selected.has(id) ? entries : []))),
    fills: fillsOf(comparison, choices),
  };
  if (applied.length === 0) {
    if (remaining === 0) await rememberMatch(context, { applied: false });
    return { ...result, data: [], warnings: [] };
  }

  const warning = await largeShelvingWarning(
    session,
    changes.filter(({ id }) => selected.has(id)),
    comparison.fates,
  );
  if (warning) run.onWarning?.(warning);
  const renames = comparison.renames.filter((rename) => selected.has(renameId(rename)));
  const known = [...(migrations?.renames ?? []), ...(await rememberedRenames(project.root))];
  const learned = renames.filter((rename) => !known.some((other) => isSamePair(rename, other)));

  const report = await Transaction.run(context, comparison.reading, async (transaction) => {
    const start = transaction.live;
    await relabelShelf(session, comparison.shelfRenames);
    for (const { id, entries, optional } of restores) {
      if (!selected.has(id) && !optional) for (const oid of entries) transaction.skippedEntries.add(oid);
    }
    await migrations?.before(transaction, selected, options);
    await reachModel(transaction, comparison, { renames, options, hasMoved: transaction.live !== start });
    const ofMigrations = await migrations?.after(transaction, selected);
    // Undo works through the schema, so it cannot take back a restore that came with no change to it.
    const delta = schemaDelta(start, transaction.live);
    if (delta.before.length + delta.created.length === 0 && ofMigrations === undefined) await UNDO.remove(session);
    else
      await UNDO.write(session, {
        version: 1,
        appliedAt: transaction.origin.shelvedAt,
        branch: status.branch,
        previousBranch: transaction.origin.branch,
        titles: applied.map(({ title }) => title),
        ...delta,
        renames: transaction.renamed,
        learned,
        migrations: ofMigrations,
      });
    transaction.report.warnings.push(...(await shelfWarnings(session)));
    return transaction.report;
  });
  await rememberRenames(project.root, learned);
  await rememberMatch(context, { applied: true });
  return { ...result, data: report.done, warnings: report.warnings };
}

interface Route {
  readonly renames: readonly Rename[];
  readonly options: ConvergeOptions;
  /** Whether migrations have changed the schema since it was compared. */
  readonly hasMoved: boolean;
}

async function reachModel(
  transaction: Transaction,
  comparison: Comparison,
  { renames, options, hasMoved }: Route,
): Promise<void> {
  const model = comparison.modelled;
  if (!hasMoved) await converge(transaction, comparison.wanted, options);
  await transaction.rename(resolveRenames([], renames, transaction.live, model));
  // A table that moved may leave behind a schema that the model does not have.
  const isWhole = renames.length > 0 && renames.length === comparison.renames.length && options.skip?.length === 0;
  if (hasMoved) await converge(transaction, model, options);
  else if (isWhole) await converge(transaction, model, { scope: options.scope, conflicts: options.conflicts });
  if (hasMoved) await restoreIntoNewColumns(transaction, options);
}

/** A column that a migration's DO block made has had no change of Lockstep's to bring its shelved values back with. */
async function restoreIntoNewColumns(transaction: Transaction, { scope, conflicts }: ConvergeOptions): Promise<void> {
  const { session, live, skippedEntries } = transaction;
  const shelf = await readShelf(session);
  const due = shelf.entries.filter(
    (entry) => entry.kind === "column" && !skippedEntries.has(entry.oid) && claimOf(entry, live, live, shelf) === "due",
  );
  if (due.length > 0)
    await converge(transaction, live, { scope, conflicts, restore: new Set(due.map(({ oid }) => oid)) });
}

function isSamePair(a: Rename, b: Rename): boolean {
  return sameValue([a.from, a.to].sort(), [b.from, b.to].sort());
}
