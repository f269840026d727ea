import type { DatabaseError } from "pg";
import * as v from "valibot";
import { NothingChanged } from "../errors";
import { changesOf } from "../plan/changes";
import { columnsToAddLater } from "../plan/column-order";
import { differencesBetween, isStructural, type Difference } from "../plan/differences";
import { Actions } from "../plan/actions";
import { goalOf } from "../plan/goal";
import { Fallbacks } from "../plan/fallbacks";
import { EVERYTHING, type Scope } from "../plan/scope";
import { select, without } from "../plan/selection";
import { respelled, spellingOf } from "../plan/spellings";
import { stepsOf } from "../plan/steps";
import { nounOf, shortName } from "../plan/wording";
import { attempt, isStatementsFault } from "../postgres/savepoint";
import { isDatabaseError, type Session } from "../postgres/session";
import type { Conflict } from "../protocol/review";
import { counted } from "../protocol/wording";
import type { ObjectId } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import { adoptTables, anchorEntries, EMPTY_SHELF, readShelf, type ShelfState } from "../shelf/claims";
import { NeedsReload } from "../shelf/job";
import { columnsToFill, conflictOver, countOfMissing, type FormerColumns } from "../shelf/lost-values";
import type { MoveOptions } from "../shelf/moves";
import { canMakeUp } from "../shelf/neutral";
import { seeingAllRows } from "../shelf/quiet";
import { StoredRecord } from "../store/record";
import { exhaustedTables, obstacleToRenewal, outOfNumbers } from "./column-numbers";
import { blameFor, execute, runSteps } from "./execute";
import type { Reading } from "./live-schema";
import { withoutPasswords } from "../postgres/redact";
import { Undecided, type Transaction } from "./transaction";

export const SPELLINGS = new StoredRecord(
  "spellings",
  1,
  v.object({ version: v.literal(1), known: v.array(v.string()) }),
);

export interface ConvergeOptions extends Partial<Omit<MoveOptions, "reload" | "expectsRejectedRows">> {
  readonly scope: Scope;
  readonly conflicts: "stop" | "shelve";
  /** Ids of changes to leave out, with what needs them. An id that is not pending is passed over. */
  readonly skip?: readonly string[];
  /** Set when statements that follow in this transaction may use new enum labels. */
  readonly usesNewLabels?: boolean;
  /** Objects to make anew although they could stay. */
  readonly rebuild?: readonly ObjectId[];
  /** Absent where every column that is added is new to its rows. */
  readonly formerColumns?: FormerColumns;
  /** The target is the base of a rebase. */
  readonly isBase?: boolean;
}

export function actionsBetween(session: Session, live: ObjectIndex, target: ObjectIndex): Actions {
  return new Actions({
    version: session.version,
    role: session.role,
    live,
    target,
    differences: differencesBetween(live, target),
  });
}

/** Why the plan cannot be applied, for each object that stays although something that it uses goes. */
export function blockages({ blockers, live }: Actions): { readonly dropped: ObjectId; readonly text: string }[] {
  const named = (id: ObjectId): string =>
    [live.get(id)].map((object) => object && `${nounOf(object)} ${shortName(object.name)}`).join();
  return [...blockers].map(([user, dropped]) => ({
    dropped,
    text: `The ${named(user)}, which is not part of this sync, uses the ${named(dropped)}, which is to be removed.`,
  }));
}

/** Brings the transaction's database to `model`, shelving and restoring data, and proves that it got there. */
export async function converge(transaction: Transaction, model: ObjectIndex, options: ConvergeOptions): Promise<void> {
  const { session, live, report } = transaction;
  const { scope, skip = [], restore = new Set<number>(), fills = {}, using = {}, defaults, isRenewal } = options;
  const known = (await SPELLINGS.read(session))?.known ?? [];
  const goal = goalOf(live, respelled(model, live, known), scope);
  const changes =
    skip.length > 0
      ? changesOf(actionsBetween(session, live, goal.objects)).map((change) => ({ ...change, optional: false }))
      : [];
  const { selected } = select(changes, { skip: skip.filter((id) => changes.some((change) => change.id === id)) });
  const left = changes.filter(({ id }) => !selected.has(id));
  const target = without(left, live, goal.objects);
  const pending = new Set(left.flatMap(({ members }) => members.map(({ id }) => id)));
  const compared =
    goal.leftAlone.size > 0 ? new ObjectIndex(target.all.filter(({ id }) => !goal.leftAlone.has(id))) : target;
  const shelf = isRenewal ? EMPTY_SHELF : await readShelf(session);
  const fallbacks = new Fallbacks();
  for (const id of options.rebuild ?? []) fallbacks.rebuild.add(id);

  // What is left pending may read differently once its neighbours have changed.
  const mismatchesIn = (gap: Actions): Difference[] =>
    [...gap.differences.values()].filter(({ id, action }) => action !== "alter" || !pending.has(id));

  let firstFailure: Error | undefined;
  let lostBefore: Conflict[] | undefined;
  for (;;) {
    const actions = actionsBetween(session, live, target);
    if (actions.all.size === 0 && restore.size === 0 && fallbacks.rebuild.size === 0) return;
    const [blocked] = blockages(actions);
    if (blocked)
      throw new NothingChanged("cannot-apply", blocked.text, {
        cure: "Change or drop the first, or leave that change out.",
      });
    for (const { name } of exhaustedTables(actions)) {
      const obstacle = transaction.wornTables.get(name) ?? (await obstacleToRenewal(session, name));
      if (obstacle) throw outOfNumbers(name, obstacle);
    }
    lostBefore ??= isRenewal ? [] : await lostValuesOf(transaction, actions, shelf, options);
    if (lostBefore.length > 0 && options.conflicts === "stop") throw new Undecided(lostBefore);
    const grown = options.usesNewLabels
      ? live.ofKind("enum").filter(({ id }) => isStructural(actions.differences.get(id)))
      : [];
    actions.rebuild([...fallbacks.rebuild, ...grown.map(({ id }) => id)]);
    if (isRenewal) for (const id of columnsToAddLater(target)) actions.separated.add(id);

    const read = await transaction.readerAfter(actions);
    async function check(): Promise<{ reading: Reading; gap: Actions }> {
      transaction.context.run.onProgress?.("Checking the result");
      const reading = await read();
      const actual = ObjectIndex.of(reading.schema);
      const { objects } = goalOf(actual, respelled(compared, actual, [...fallbacks.spellings]), scope);
      return { reading, gap: actionsBetween(session, actual, withGrantsKept(objects, actions)) };
    }
    await session.run("SAVEPOINT plan");
    try {
      const { reload, expectsRejectedRows } = fallbacks;
      const outcome = await execute(transaction, actions, shelf, {
        restore,
        fills,
        using,
        defaults,
        isRenewal,
        reload,
        expectsRejectedRows,
      });
      let { reading, gap } = await check();
      if (
        mismatchesIn(gap).length > 0 &&
        isTouchUp(gap) &&
        !(await attempt(session, () => runSteps(session, gap, stepsOf(gap)))).refusal
      ) {
        ({ reading, gap } = await check());
      }
      const mismatches = mismatchesIn(gap);
      if (mismatches.length === 0) {
        const undecided = [...outcome.conflicts, ...outcome.lost];
        if (undecided.length > 0 && options.conflicts === "stop") throw new Undecided(undecided);
        const madeUp = [...lostBefore, ...outcome.lost].filter(({ lostColumn = "" }) => {
          const column = target.find("column", lostColumn);
          return !column || canMakeUp(column, target);
        });
        outcome.warnings.push(...madeUp.map(madeUpWarning));
        await session.run("RELEASE plan");
        if (fallbacks.spellings.size > 0)
          await SPELLINGS.write(session, { version: 1, known: [...known, ...fallbacks.spellings] });
        transaction.adopt(reading);
        if (!isRenewal) await anchorEntries(session, transaction.live, transaction.skippedEntries);
        report.add(outcome);
        return;
      }
      transaction.context.run.onProgress?.(`Trying another way: ${mismatches[0]?.id} came out otherwise`);
      if (!fallbacks.forMismatches(mismatches, gap.live, actions)) throw unproven(mismatches);
    } catch (error) {
      if (error instanceof NeedsReload && fallbacks.forTables(error.tables)) {
        await session.run("ROLLBACK TO plan; RELEASE plan");
        continue;
      }
      if (!isDatabaseError(error) || (!isStatementsFault(error) && error.code !== "55P04")) throw error;
      firstFailure ??= failure(error);
      transaction.context.run.onProgress?.(`Trying another way: ${error.message}`);
      if (!fallbacks.forRefusal(error.code ?? "", blameFor(error)?.object, actions))
        throw isAboutRows(firstFailure) ? failure(error) : firstFailure;
    }
    await session.run("ROLLBACK TO plan; RELEASE plan");
  }
}

/** In the middle of a rebase: `target` is all of the database, so nothing in it is ignored and no change is left out. */
export async function convergeWhole(
  transaction: Transaction,
  target: ObjectIndex,
  options: Pick<ConvergeOptions, "restore" | "rebuild"> = {},
): Promise<void> {
  const { conflicts, fills } = transaction.decisions;
  await adoptTables(transaction.session, await transaction.refresh());
  await converge(transaction, target, { scope: EVERYTHING, conflicts, fills, usesNewLabels: true, ...options });
}

/** The required columns whose rows the plan would fill, although they have had values. */
async function lostValuesOf(
  { session, unrestored }: Transaction,
  actions: Actions,
  shelf: ShelfState,
  { formerColumns, isBase, fills = {} }: ConvergeOptions,
): Promise<Conflict[]> {
  const { live, target } = actions;
  const causeOf = isBase ? formerColumns?.inBase : formerColumns?.inModel;
  const absent = columnsToFill(actions, shelf, fills).flatMap((column) => {
    const cause = causeOf?.(column, live, target);
    return cause === undefined ? [] : { column, cause };
  });
  // Those tables leave for the shelf here, and their rows are filled when they come back.
  const leaving = (isBase ? (formerColumns?.inUnrecordedTables() ?? []) : []).filter(
    ({ column }) => actions.isDropped(column.parent) && !(column.name in fills),
  );
  const ahead = isBase ? (formerColumns?.aheadOfRenames(actions) ?? []) : [];
  const conflicts: Conflict[] = [];
  for (const lost of [...absent, ...leaving, ...ahead, ...(await unrestored.requiredBy(session, actions, fills))]) {
    const { rows } = await seeingAllRows(session, [lost.column.table], live, () =>
      session.row<{ rows: number }>(countOfMissing(lost.column, ahead.includes(lost) ? target : live)),
    );
    if (rows > 0) conflicts.push(conflictOver(lost, rows));
  }
  return conflicts;
}

function madeUpWarning({ rows, table, reason }: Conflict): string {
  return `${counted(rows, "row")} of ${table} got a default or a neutral value, as ${reason}.`;
}

/** Default privileges reach a rebuilt object as they do a new one, also those of roles that are not compared. */
function withGrantsKept(goal: ObjectIndex, { all, target }: Actions): ObjectIndex {
  if (goal.ofKind("default-privileges").length === 0) return goal;
  return new ObjectIndex(
    goal.all.map((object) =>
      all.get(object.id) === "rebuild" ? { ...object, grants: target.get(object.id)?.grants } : object,
    ),
  );
}

/**
 * Some statements have side effects on settings: default privileges reach new objects, and a REVOKE reaches columns.
 * Those are put right with a second plan, provided that it touches no data and retypes no definition.
 */
function isTouchUp(gap: Actions): boolean {
  return [...gap.all].every(([id, action]) => {
    const before = gap.live.get(id);
    const after = gap.target.get(id);
    if (before && after && spellingOf(before, after)) return false;
    const holdsData = ["table", "column", "sequence", "identity", "partition", "materialized-view"].includes(
      (before ?? after)?.kind ?? "",
    );
    return (
      !holdsData ||
      (action === "alter" && !gap.differences.get(id)?.attributes.some((name) => ["type", "min", "max"].includes(name)))
    );
  });
}

function isAboutRows({ cause }: Error): boolean {
  return isDatabaseError(cause) && /^(2[23]|55P04)/.test(cause.code ?? "");
}

function failure(cause: DatabaseError): Error {
  const sql = blameFor(cause)?.sql;
  if (sql === undefined) return cause;
  const [statement] = withoutPasswords(sql).split("\n");
  const isPrivilege = cause.code === "42501";
  return new NothingChanged(
    isPrivilege ? "permission" : "cannot-apply",
    `PostgreSQL refused "${statement}": ${cause.message}.`,
    {
      cure: isPrivilege
        ? "Connect as the role that owns the schema's objects."
        : (cause.detail ?? cause.hint ?? "Leave that change out, or make it by hand."),
      cause,
    },
  );
}

/** A bug: no way was found to the schema that the plan promised. */
export class Unproven extends Error {}

function unproven(mismatches: readonly Difference[]): Error {
  const list = mismatches
    .slice(0, 5)
    .map(({ action, id, attributes }) => `${action} ${id} ${attributes.join(" ")}`.trim());
  return new Unproven(
    `The result was not what the plan promised, so it was rolled back. Still to do: ${list.join("; ")}.`,
  );
}
