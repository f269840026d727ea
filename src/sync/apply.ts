import { UserError } from "../errors";
import { schemaDelta } from "../migrate/delta";
import { resolveRenames } from "../plan/renames";
import type { Project } from "../protocol/project";
import type { Applied, ApplyResult, Choices, Rename } from "../protocol/review";
import { FORK_HINT, worktreeWarning } from "../protocol/wording";
import { sameValue } from "../schema/kind";
import { objectOf, readEntries, type Origin } from "../shelf/entry";
import { largeShelvingWarning } from "../shelf/forecast";
import { Report } from "../shelf/job";
import { relabelShelf } from "../shelf/relabel";
import { rememberRenames } from "../workspace/renames";
import { fillsOf, selectionOf } from "./choices";
import { compare, type Comparison } from "./compare";
import { converge, type ConvergeOptions } from "./converge";
import { withDatabase, type Context } from "./database";
import { mistakable } from "./environment";
import { ownersOfLeftovers, rememberMatch, wasAppliedTo } from "./memory";
import { prepareMigrating, type Chosen } from "./migrating";
import { renameId } from "./rename-changes";
import type { Run } from "./run";
import { whileSchemaMoves } from "./schema-moved";
import { shelfWarnings } from "./shelf-items";
import { rememberTracked } from "./tracked";
import { orUndecided, Transaction } from "./transaction";
import { forgetUndo, UNDO, type UndoRecord } from "./undo-record";
import { lossesOf, rememberLosses, rememberUse, worktreesLosing } from "./worktrees";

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
    if (remaining === 0) {
      rememberMatch(context, { applied: false });
      rememberTracked(context, sides);
      rememberUse(context, sides);
    }
    return { ...result, ...new Report().account };
  }

  const warning = await largeShelvingWarning(
    session,
    changes.filter(({ id }) => selected.has(id)),
    schema.fates,
  );
  if (warning) run.onWarning?.(warning);
  const losses = lossesOf(comparison, selected);
  for (const other of run.onWarning ? await worktreesLosing(context, losses) : [])
    run.onWarning?.(`${worktreeWarning(other)} ${FORK_HINT}`);
  const renames = naming.renames.filter(
    (rename) => selected.has(renameId(rename)) && !naming.migrated.includes(rename),
  );
  const learned = renames.filter((rename) => !naming.remembered.some((other) => isSamePair(rename, other)));
  const chosen = { selected, renames, options };
  const migrating = await prepareMigrating(comparison, chosen);

  const { report, origin } = await Transaction.run(context, sides.reading, async (transaction) => {
    const start = transaction.live;
    await forgetUndo(session);
    await relabelShelf(session, shelved.renames);
    await transaction.doubtStrangers(schema.fates.target);
    for (const { id, entries, optional } of restores) {
      if (!selected.has(id) && !optional) for (const oid of entries) transaction.skippedEntries.add(oid);
    }
    const byComparing = (): Promise<void> => reachModel(transaction, comparison, chosen);
    let ofMigrations: unknown;
    const restored = await withRestoresNoted(transaction, comparison, selected, async () => {
      ofMigrations = await (migrating ? migrating(transaction, byComparing) : byComparing());
    });
    const delta = schemaDelta(start, transaction.live);
    if (delta.before.length + delta.created.length + restored.length > 0 || ofMigrations !== undefined)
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
        restored,
      });
    transaction.report.warnings.push(...(await shelfWarnings(session)));
    return transaction;
  });
  await rememberRenames(project.root, learned);
  // Where the model spoke for the whole database, what was left out of this first sync stays pending.
  const skipped = sides.tracking ? [] : changes.filter(({ id }) => !selected.has(id));
  rememberTracked(context, sides, mistakable(skipped, sides.live));
  rememberUse(context, sides);
  rememberLosses(context, losses);
  rememberMatch(context, { applied: true, leftovers: leftoversOf(context, comparison, selected, origin) });
  return { ...result, ...report.account };
}

/** Migrations that run or are taken back have their own journals. */
async function withRestoresNoted(
  transaction: Transaction,
  { others }: Comparison,
  selected: ReadonlySet<string>,
  work: () => Promise<void>,
): Promise<NonNullable<UndoRecord["restored"]>> {
  const chosen = others.filter(({ id }) => selected.has(id));
  const objects = chosen.flatMap(({ action, object }) => (action === "restore" ? object : []));
  if (objects.length === 0 || chosen.some(({ kind }) => kind === "migration")) return work().then(() => []);
  // Rows that have waited for those come back with them.
  const isOnlyRestoring = objects.length === selected.size;
  const entries = (await readEntries(transaction.session)).flatMap((entry) =>
    entry.kind !== "sequence" && (objects.includes(objectOf(entry)) || (isOnlyRestoring && entry.kind === "rows"))
      ? entry
      : [],
  );
  return (await import("./unrestore")).notingRestores(transaction, entries, work);
}

/** The tables, columns and sequences that a later sync is to change, each with the branch that it is from. */
function leftoversOf(
  context: Context,
  { schema }: Comparison,
  selected: ReadonlySet<string>,
  { branch }: Origin,
): Record<string, string | null> | undefined {
  const earlier = ownersOfLeftovers(context);
  const names = schema.changes
    .filter(({ id }) => !selected.has(id))
    .flatMap(({ members, inTheWay }) => [
      ...members.map(({ object }) => object),
      ...inTheWay.flatMap((id) => schema.fates.live.get(id) ?? []),
    ])
    .map((object) => (object.kind !== "column" && "table" in object ? object.table : object.name));
  const ownerOf = (name: string): string | null => (Object.hasOwn(earlier, name) ? (earlier[name] ?? null) : branch);
  return names.length > 0 ? Object.fromEntries(names.map((name) => [name, ownerOf(name)])) : undefined;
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
