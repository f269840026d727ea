import { UserError } from "../errors";
import { schemaDelta } from "../migrate/delta";
import { resolveRenames } from "../plan/renames";
import type { Project } from "../protocol/project";
import type { Applied, ApplyResult, Choices, Rename } from "../protocol/review";
import { sameValue } from "../schema/kind";
import { largeShelvingWarning } from "../shelf/forecast";
import { relabelShelf } from "../shelf/relabel";
import { rememberRenames } from "../workspace/renames";
import { fillsOf, selectionOf } from "./choices";
import { compare, type Comparison } from "./compare";
import { converge, type ConvergeOptions } from "./converge";
import { withDatabase, type Context } from "./database";
import { rememberMatch, wasAppliedTo } from "./memory";
import { prepareMigrating, type Chosen } from "./migrating";
import { renameId } from "./rename-changes";
import type { Run } from "./run";
import { shelfWarnings } from "./shelf";
import { rememberTracked } from "./tracked";
import { orUndecided, Transaction, whileSchemaMoves } from "./transaction";
import { UNDO } from "./undo-record";

export interface ApplyChoices extends Choices {
  /** From the review that the user saw. If the differences are no longer those, nothing is applied. */
  readonly digest?: string;
}

export function apply(project: Project, choices: ApplyChoices, run: Run): Promise<ApplyResult> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async () => {
      const comparison = await compare(context, choices);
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
  const { status, sides, naming, schema, shelved } = comparison;
  const [{ changes }, { restores }] = [schema, shelved];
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
    scope: sides.scope,
    conflicts: choices.conflicts ?? "stop",
    skip: changes.filter(({ id }) => !selected.has(id)).map(({ id }) => id),
    restore: new Set(restores.flatMap(({ id, entries }) => (selected.has(id) ? entries : []))),
    fills: fillsOf(comparison, choices),
  };
  if (applied.length === 0) {
    if (remaining === 0) await rememberMatch(context, { applied: false });
    if (remaining === 0) rememberTracked(context, sides);
    return { ...result, data: [], warnings: [] };
  }

  const warning = await largeShelvingWarning(
    session,
    changes.filter(({ id }) => selected.has(id)),
    schema.fates,
  );
  if (warning) run.onWarning?.(warning);
  const renames = naming.renames.filter(
    (rename) => selected.has(renameId(rename)) && !naming.migrated.includes(rename),
  );
  const learned = renames.filter((rename) => !naming.remembered.some((other) => isSamePair(rename, other)));
  const chosen = { selected, renames, options };
  const migrating = await prepareMigrating(comparison, chosen);

  const report = await Transaction.run(context, sides.reading, async (transaction) => {
    const start = transaction.live;
    await relabelShelf(session, shelved.renames);
    for (const { id, entries, optional } of restores) {
      if (!selected.has(id) && !optional) for (const oid of entries) transaction.skippedEntries.add(oid);
    }
    const byComparing = (): Promise<void> => reachModel(transaction, comparison, chosen);
    const ofMigrations = await (migrating ? migrating(transaction, byComparing) : byComparing());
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
  rememberTracked(context, sides);
  await rememberMatch(context, { applied: true });
  return { ...result, data: report.done, warnings: report.warnings };
}

async function reachModel(
  transaction: Transaction,
  { sides, naming }: Comparison,
  { renames, options }: Chosen,
): Promise<void> {
  await converge(transaction, naming.wanted, options);
  await transaction.rename(resolveRenames([], renames, transaction.live, sides.target));
  // A table that moved may leave behind a schema that the model does not have.
  const isWhole = renames.length > 0 && renames.length === naming.renames.length && options.skip?.length === 0;
  if (isWhole) await converge(transaction, sides.target, { scope: options.scope, conflicts: options.conflicts });
}

function isSamePair(a: Rename, b: Rename): boolean {
  return sameValue([a.from, a.to].sort(), [b.from, b.to].sort());
}
