import { UserError } from "../errors";
import type { Change } from "../plan/changes";
import type { Project } from "../protocol/project";
import type { Applied, ApplyResult, Choices } from "../protocol/review";
import { FORK_HINT, worktreeWarning } from "../protocol/wording";
import type { SchemaObject } from "../schema/schema";
import type { Origin } from "../shelf/entry";
import { largeShelvingWarning } from "../shelf/forecast";
import { Report } from "../shelf/job";
import { rememberRenames } from "../workspace/renames";
import { snapshotAfterApply, snapshotAsCompared } from "./automatic-snapshot";
import { fillsOf, selectionOf, withFillability } from "./choices";
import { compare } from "./compare";
import type { Comparison } from "./comparison";
import { withDatabase, type Context } from "../project/database";
import { outsideCodeOf } from "../project/guard";
import { ownersOfLeftovers, rememberMatch, wasAppliedTo } from "../project/memory";
import type { Run } from "../project/run";
import { whileSchemaMoves } from "../engine/schema-moved";
import { rememberInSync } from "./status";
import type { Sync } from "./tasks";
import { idsAddedBy, idsRemovedBy, rememberTracked, trackAhead, type Synced } from "./tracked";
import { checkoutsLosing, lossesOf, rememberLosses, undecidedAmong } from "./tracking/losses";
import { orUndecided, type Transaction } from "../engine/transaction";
import { rememberUse } from "./worktrees";

export interface ApplyChoices extends Choices {
  /** From the review that the user saw. If the differences are no longer those, nothing is applied. */
  readonly digest?: string;
  /** The sync may take away what another worktree or repository has put in the database. */
  readonly takeOver?: boolean;
}

export function apply(project: Project, choices: ApplyChoices, run: Run): Promise<ApplyResult> {
  return withDatabase(project, run, "write", (context) =>
    whileSchemaMoves(async (): Promise<ApplyResult> => {
      const comparison = await compare(context, choices);
      if (choices.digest !== undefined && choices.digest !== comparison.status.digest) {
        throw new UserError("stale", "The database or the model has changed since the review. Nothing was applied.", {
          cure: "Review the changes again.",
        });
      }
      const { selected } = selectionOf(comparison, choices);
      const losing = await checkoutsLosing(context, lossesOf(comparison, selected));
      const worktrees = choices.takeOver ? [] : undecidedAmong(losing, comparison, choices.only ?? []);
      if (worktrees.length > 0) return { outcome: "undecided", conflicts: [], worktrees };
      for (const other of losing) run.onWarning?.(`${worktreeWarning(other)} ${FORK_HINT}`);
      const result = await orUndecided(() => applyChosen(context, comparison, choices));
      if (result.outcome === "applied") return result;
      return { ...result, conflicts: result.conflicts.map((conflict) => withFillability(conflict, comparison)) };
    }),
  );
}

/** Only where the user has applied before, and never what a stranger has written. */
export async function mayApplyUnasked(project: Project, run: Run): Promise<boolean> {
  const hasAppliedBefore = await withDatabase(project, run, "read", async (context) => wasAppliedTo(context));
  return hasAppliedBefore && (await outsideCodeOf(project.root)) === undefined;
}

async function applyChosen(context: Context, comparison: Comparison, choices: Choices): Promise<Applied> {
  const { sides } = comparison;
  const result = resultOf(comparison, choices);
  if (result.applied.length === 0) {
    // A fill for a column that the model lacks is refused all the same.
    fillsOf(comparison, choices);
    if (result.remaining === 0 && !sides.migrations?.isOnHold) await rememberInSync(context, sides);
    await snapshotAsCompared(context, comparison);
    return { ...result, losses: comparison.status.losses, ...new Report().account };
  }
  const { sync, remember } = await prepareApply(context, comparison, choices);
  const { runSync } = await import("./run-sync");
  const transaction = await runSync(context, sides.reading, sync);
  await remember(transaction);
  await snapshotAfterApply(context, comparison);
  return { ...result, ...transaction.report.account };
}

/** All but what happens to the data. */
export function resultOf(comparison: Comparison, choices: Choices): Omit<Applied, keyof Report["account"]> {
  const { changes, notCompared, notes, unsynced } = comparison.status;
  const { selected, broughtIn, leftOut } = selectionOf(comparison, choices);
  const applied = changes.filter(({ id }) => selected.has(id)).map(({ id, title }) => ({ id, title }));
  const remaining = changes.filter(({ id, optional }) => !optional && !selected.has(id)).length;
  return { outcome: "applied", applied, remaining, broughtIn, leftOut, notCompared, notes, unsynced };
}

export interface Prepared {
  readonly sync: Sync;
  /** Call it once the sync has committed. */
  readonly remember: (transaction: Transaction) => Promise<void>;
}

export async function prepareApply(
  context: Context,
  comparison: Comparison,
  choices: Choices,
  { isRestored = false } = {},
): Promise<Prepared> {
  const { project, run, session } = context;
  const { sides, schema } = comparison;
  const { selected } = selectionOf(comparison, choices);
  const changes = schema.changes.filter(({ id }) => selected.has(id));
  const warning = await largeShelvingWarning(session, changes, schema.actions);
  if (warning) run.onWarning?.(warning);

  // It is loaded only now, so that an apply with nothing to do starts fast.
  const { syncApplying } = await import("./apply-tasks");
  const synced = trackedAmong(comparison, selected);
  const tracked = idsRemovedBy(synced, sides);
  const sync = await syncApplying(context, comparison, { choices, selected, tracked, isRestored });
  await trackAhead(context, idsAddedBy(sides));
  async function remember({ origin }: Transaction): Promise<void> {
    await rememberRenames(project.root, sync.about.learned);
    await rememberTracked(context, sides, synced);
    rememberUse(context, sides);
    await rememberLosses(context, lossesOf(comparison, selected));
    rememberMatch(context, { applied: true, leftovers: leftoversOf(context, comparison, selected, origin) });
  }
  return { sync, remember };
}

/** The tracked objects of the database that this sync removes, and those that it leaves for a later one. */
function trackedAmong({ sides, schema, causes }: Comparison, selected: ReadonlySet<string>): Synced {
  const objectsOf = (changes: readonly Change[]): SchemaObject[] =>
    changes
      .flatMap(({ members }) => members.flatMap(({ id }) => sides.live.get(id) ?? []))
      .filter((object) => !sides.tracking?.isUntracked(object));
  const isMade = ({ id }: Change): boolean => selected.has(causes.get(id) ?? id);
  return {
    removed: objectsOf(schema.changes.filter(isMade)).filter(({ id }) => !sides.target.has(id)),
    // Where the model spoke for the whole database, what was left out of this first sync stays pending.
    pending: sides.tracking ? [] : objectsOf(schema.changes.filter((change) => !isMade(change))),
  };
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
      ...inTheWay.flatMap((id) => schema.actions.live.get(id) ?? []),
    ])
    .map((object) => (object.kind !== "column" && "table" in object ? object.table : object.name));
  const ownerOf = (name: string): string | null => (Object.hasOwn(earlier, name) ? (earlier[name] ?? null) : branch);
  return names.length > 0 ? Object.fromEntries(names.map((name) => [name, ownerOf(name)])) : undefined;
}
