import type { DatabaseError } from "pg";
import * as v from "valibot";
import { UserError } from "../errors";
import { changesOf } from "../plan/changes";
import { differencesBetween, isStructural, type Difference } from "../plan/differences";
import { Fates } from "../plan/fates";
import { goalOf } from "../plan/goal";
import { Remedies } from "../plan/remedies";
import type { Scope } from "../plan/scope";
import { select, without } from "../plan/selection";
import { respelled, spellingOf } from "../plan/spellings";
import { stepsOf } from "../plan/steps";
import { nounOf, shortName } from "../plan/wording";
import { attempt, isStatementsFault } from "../postgres/savepoint";
import { isDatabaseError, type Session } from "../postgres/session";
import type { ObjectId } from "../schema/kind";
import { ObjectIndex } from "../schema/object-index";
import { anchorEntries, readShelf } from "../shelf/claims";
import { NeedsReload } from "../shelf/job";
import type { Wishes } from "../shelf/moves";
import { StoredRecord } from "../shelf/records";
import { blameFor, execute, runSteps } from "./execute";
import type { Reading } from "./live-schema";
import { withoutPasswords } from "./redact";
import { Undecided, type Transaction } from "./transaction";

export const SPELLINGS = new StoredRecord(
  "spellings",
  1,
  v.object({ version: v.literal(1), known: v.array(v.string()) }),
);

export interface ConvergeOptions extends Partial<Omit<Wishes, "reload" | "expectsMisfits">> {
  readonly scope: Scope;
  readonly conflicts: "stop" | "shelve";
  /** Ids of changes to leave out, with what needs them. An id that is not pending is passed over. */
  readonly skip?: readonly string[];
  /** Set when statements that follow in this transaction may use new enum labels. */
  readonly usesNewLabels?: boolean;
  /** Objects to make anew although they could stay. */
  readonly rebuild?: readonly ObjectId[];
}

export function fatesBetween(session: Session, live: ObjectIndex, target: ObjectIndex): Fates {
  return new Fates({
    version: session.version,
    role: session.role,
    live,
    target,
    differences: differencesBetween(live, target),
  });
}

/** Why the plan cannot be applied, for each object that stays although something that it uses goes. */
export function blockages({ blockers, live }: Fates): { readonly dropped: ObjectId; readonly text: string }[] {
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
  const { scope, skip = [], restore = new Set<number>(), fills = {}, using = {}, defaults } = options;
  const known = (await SPELLINGS.read(session))?.known ?? [];
  const goal = goalOf(live, respelled(model, live, known), scope);
  const changes =
    skip.length > 0
      ? changesOf(fatesBetween(session, live, goal.objects)).map((change) => ({ ...change, optional: false }))
      : [];
  const { selected } = select(changes, { skip: skip.filter((id) => changes.some((change) => change.id === id)) });
  const left = changes.filter(({ id }) => !selected.has(id));
  const target = without(left, live, goal.objects);
  const pending = new Set(left.flatMap(({ members }) => members.map(({ id }) => id)));
  const compared =
    goal.leftAlone.size > 0 ? new ObjectIndex(target.all.filter(({ id }) => !goal.leftAlone.has(id))) : target;
  const shelf = await readShelf(session);
  const remedies = new Remedies();
  for (const id of options.rebuild ?? []) remedies.rebuild.add(id);

  // What is left pending may read differently once its neighbours have changed.
  const mismatchesIn = (gap: Fates): Difference[] =>
    [...gap.differences.values()].filter(({ id, action }) => action !== "alter" || !pending.has(id));

  let firstFailure: Error | undefined;
  for (;;) {
    const fates = fatesBetween(session, live, target);
    if (fates.all.size === 0 && restore.size === 0 && remedies.rebuild.size === 0) return;
    const [blocked] = blockages(fates);
    if (blocked)
      throw new UserError("cannot-apply", `${blocked.text} Nothing was changed.`, {
        cure: "Change or drop the first, or leave that change out.",
      });
    const grown = options.usesNewLabels
      ? live.ofKind("enum").filter(({ id }) => isStructural(fates.differences.get(id)))
      : [];
    fates.rebuild([...remedies.rebuild, ...grown.map(({ id }) => id)]);

    const read = await transaction.readerAfter(fates);
    async function check(): Promise<{ reading: Reading; gap: Fates }> {
      transaction.context.run.onProgress?.("Checking the result");
      const reading = await read();
      const actual = new ObjectIndex(reading.schema.objects);
      const { objects } = goalOf(actual, respelled(compared, actual, [...remedies.spellings]), scope);
      return { reading, gap: fatesBetween(session, actual, withGrantsKept(objects, fates)) };
    }
    await session.run("SAVEPOINT plan");
    try {
      const { reload, expectsMisfits } = remedies;
      const outcome = await execute(transaction, fates, shelf, {
        restore,
        fills,
        using,
        defaults,
        reload,
        expectsMisfits,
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
        if (outcome.conflicts.length > 0 && options.conflicts === "stop") throw new Undecided(outcome.conflicts);
        await session.run("RELEASE plan");
        if (remedies.spellings.size > 0)
          await SPELLINGS.write(session, { version: 1, known: [...known, ...remedies.spellings] });
        transaction.adopt(reading);
        await anchorEntries(session, transaction.live, transaction.skippedEntries);
        report.add(outcome);
        return;
      }
      transaction.context.run.onProgress?.(`Trying another way: ${mismatches[0]?.id} came out otherwise`);
      if (!remedies.forMismatches(mismatches, gap.live, fates)) throw unproven(mismatches);
    } catch (error) {
      if (error instanceof NeedsReload && remedies.forTables(error.tables)) {
        await session.run("ROLLBACK TO plan; RELEASE plan");
        continue;
      }
      if (!isDatabaseError(error) || (!isStatementsFault(error) && error.code !== "55P04")) throw error;
      firstFailure ??= failure(error);
      transaction.context.run.onProgress?.(`Trying another way: ${error.message}`);
      if (!remedies.forRefusal(error.code ?? "", blameFor(error)?.object, fates))
        throw isAboutRows(firstFailure) ? failure(error) : firstFailure;
    }
    await session.run("ROLLBACK TO plan; RELEASE plan");
  }
}

/** Default privileges reach a rebuilt object as they do a new one, also those of roles that are not compared. */
function withGrantsKept(goal: ObjectIndex, { all, target }: Fates): ObjectIndex {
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
function isTouchUp(gap: Fates): boolean {
  return [...gap.all].every(([id, fate]) => {
    const [before, after] = [gap.live.get(id), gap.target.get(id)];
    if (before && after && spellingOf(before, after)) return false;
    const holdsData = ["table", "column", "sequence", "identity", "partition", "materialized-view"].includes(
      (before ?? after)?.kind ?? "",
    );
    return (
      !holdsData ||
      (fate === "alter" && !gap.differences.get(id)?.attributes.some((name) => ["type", "min", "max"].includes(name)))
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
  return new UserError(
    isPrivilege ? "permission" : "cannot-apply",
    `PostgreSQL refused "${statement}": ${cause.message}. Nothing was changed.`,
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
