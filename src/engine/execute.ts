import type { DatabaseError } from "pg";
import type { Actions } from "../plan/actions";
import { orderOf } from "../plan/order";
import { stepsOf, type Step } from "../plan/steps";
import { shortName } from "../plan/wording";
import { attempt } from "../postgres/savepoint";
import { isDatabaseError, type Session } from "../postgres/session";
import { inTimeZone, timeZoneOf } from "../postgres/time-zone";
import { counted } from "../protocol/wording";
import type { ObjectId, Phase } from "../schema/kind";
import { placeOf, type ShelfState } from "../shelf/claims";
import { passKeys, putPositions, takePositions } from "../shelf/counters";
import { restoreExtensionRows, shelveExtensionRows } from "../shelf/extension-rows";
import { restoreRows, setRejectedRowsAside } from "../shelf/few-rows";
import { Report, type Job } from "../shelf/job";
import { countDefaults, restoreColumn, shelveColumn } from "../shelf/keyed-columns";
import { makeRoomFor, movesOf, type Moves, type MoveOptions } from "../shelf/moves";
import { quietly, seeingAllRows } from "../shelf/quiet";
import { Reload } from "../shelf/reload";
import { prepareRetyping } from "../shelf/retype";
import { columnsOf, leavesOf, treeOf } from "../shelf/tables";
import { typesBelow } from "../shelf/value-type";
import type { Transaction } from "./transaction";

/** What was being done when PostgreSQL refused. */
export interface Blame {
  readonly object: ObjectId;
  readonly sql?: string;
}

const blames = new WeakMap<DatabaseError, Blame>();
export const blameFor = (error: DatabaseError): Blame | undefined => blames.get(error);

async function blaming<T>(blame: Blame, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (isDatabaseError(error)) blames.set(error, blame);
    throw error;
  }
}

/** Decides how the rows move, and adds what that takes to the actions. `emptyAmong` finds the tables that have no rows. */
export async function planMoves(
  actions: Actions,
  shelf: ShelfState,
  options: MoveOptions,
  emptyAmong: (tables: readonly string[]) => Promise<ReadonlySet<string>>,
): Promise<Moves> {
  for (;;) {
    // Breaking a cycle can take a default out of its ADD COLUMN, or turn an alter into a rebuild.
    orderOf(actions);
    const most = movesOf(actions, shelf, options, () => false);
    const columns = [...most.shelvedColumns, ...most.restoredColumns].map(({ column }) => column);
    const keyed = [...columns, ...most.retyped.map(({ before }) => before)].flatMap(({ table }) =>
      treeOf(table, actions.live),
    );
    const tables = [...new Set([...most.reloaded, ...keyed])].filter(
      (table) => actions.live.find("table", table)?.server === null,
    );
    const empty = await emptyAmong(tables);
    const moves = movesOf(actions, shelf, options, (table) =>
      leavesOf(table, actions.live).every((leaf) => empty.has(leaf)),
    );
    // Rows that go back in may use a new label, which PostgreSQL allows only in a new type.
    const types = [...moves.reloaded]
      .flatMap((table) => columnsOf(table, actions.target))
      .flatMap((column) => typesBelow(column, actions.target));
    const grown = types.filter(
      ({ id, kind }) =>
        kind === "enum" &&
        actions.all.get(id) === "alter" &&
        actions.differences.get(id)?.attributes.includes("labels"),
    );
    if (grown.length > 0) actions.rebuild(grown.map(({ id }) => id));
    else {
      makeRoomFor(moves, actions);
      return moves;
    }
  }
}

export async function emptyTables(session: Session, tables: readonly string[]): Promise<Set<string>> {
  if (tables.length === 0) return new Set();
  const tests = tables.map((table) => `EXISTS (SELECT FROM ONLY ${table})`);
  const { filled } = await session.row<{ filled: boolean[] }>(`SELECT ARRAY[${tests.join(", ")}] AS filled`);
  return new Set(tables.filter((_, at) => !filled[at]));
}

/** One attempt at a plan: its statements, with the data moved around them. */
export async function execute(
  transaction: Transaction,
  actions: Actions,
  shelf: ShelfState,
  options: MoveOptions,
): Promise<Report> {
  const { session, origin } = transaction;
  const progress = (message: string): void => transaction.progress(message);
  const moves = await planMoves(actions, shelf, options, async (tables) => {
    // No row may arrive between reading a table and changing it.
    if (tables.length > 0) await session.run(`LOCK TABLE ${tables.map((table) => `ONLY ${table}`).join(", ")}`);
    return quietly(session, tables, () => emptyTables(session, tables));
  });
  const steps = stepsOf(actions);
  const timeZone = await timeZoneOf(session);
  const job: Job = { session, actions, moves, options, origin, timeZone, report: new Report(), progress };
  const reload = moves.reloaded.size > 0 ? new Reload(job) : undefined;
  const runPhase = (phase: Phase): Promise<void> =>
    inTimeZone(session, timeZone, () =>
      runSteps(
        session,
        actions,
        steps.filter((step) => step.phase === phase),
        (step, table) => {
          const left = counted(steps.length - steps.indexOf(step), "statement");
          progress(`Changing ${table ? shortName(table) : "the schema"}: ${left} to go`);
        },
      ),
    );

  const { conflicts } = job.report;
  if (options.expectsRejectedRows) {
    progress("Looking for the rows that the new schema refuses");
    conflicts.push(...(await setRejectedRowsAside(job, shelf)));
  }
  await shelveExtensionRows(job);
  for (const { column, key } of moves.shelvedColumns) {
    progress(`Shelving ${shortName(column.name)}`);
    await shelveColumn(job, column, key);
  }
  const afterRetyping: [ObjectId, () => Promise<void>][] = [];
  for (const [at, retyping] of moves.retyped.entries()) {
    const { id, name } = retyping.before;
    progress(`Looking for the values of ${shortName(name)} that would not come back`);
    afterRetyping.push([id, await blaming({ object: id }, () => prepareRetyping(job, retyping, at))]);
  }
  await reload?.takeOut(shelf.formerTypes);
  const positions = await takePositions(job);
  await runPhase("untie");
  await runPhase("release");
  await reload?.empty();
  await runPhase("main");
  await putPositions(job, positions, shelf.entries);
  for (const [object, finish] of afterRetyping) await blaming({ object }, finish);
  await restoreExtensionRows(job);
  const restored = new Map<string, number>();
  for (const { column, entry } of moves.restoredColumns) {
    progress(`Restoring ${shortName(column.name)}`);
    restored.set(column.name, await blaming({ object: column.id }, () => restoreColumn(job, column, entry)));
  }
  for (const entry of moves.restoredRows) {
    const table = placeOf(entry, actions.target) ?? entry.table;
    progress(`Restoring rows of ${shortName(table)}`);
    await blaming({ object: `table:${table}` }, () => restoreRows(job, entry, table));
  }
  await reload?.putBack();
  await runPhase("late");
  conflicts.push(...((await reload?.conflicts()) ?? []));
  await reload?.putAway();
  if (!options.isRenewal) await passKeys(job);
  await countDefaults(job, restored);
  await inTimeZone(session, timeZone, () => fillViews(job));
  return job.report;
}

const PROGRESS_EVERY = 50;

export async function runSteps(
  session: Session,
  { live, target }: Actions,
  steps: readonly Step[],
  onStep?: (step: Step, table?: string) => void,
): Promise<void> {
  for (const [at, step] of steps.entries()) {
    const key = target.get(step.object);
    // Only a table that is there already has rows that can make a statement long.
    const whole = key && target.wholeOf(key);
    const table = whole?.kind === "table" && live.has(whole.id) ? whole.name : undefined;
    if (table || at % PROGRESS_EVERY === 0) onStep?.(step, table);
    const checked = key?.kind === "foreign-key" && step.phase === "late" ? [key.table, key.references] : [];
    await blaming(step, () => seeingAllRows(session, checked, target, () => session.rows(step.sql)));
  }
}

/** Fills the materialized views that the plan made, except those that were there before and were not filled. */
async function fillViews({ session, actions, report, progress }: Job): Promise<void> {
  const { live, target } = actions;
  const readsElsewhere = (id: ObjectId, seen = new Set<ObjectId>()): boolean => {
    const object = seen.has(id) ? undefined : target.get(id);
    seen.add(id);
    return (
      !!object &&
      ((object.kind === "table" && !!object.server) || object.dependsOn.some((used) => readsElsewhere(used, seen)))
    );
  };
  let waiting = target
    .ofKind("materialized-view")
    .filter(({ id, name }) => actions.isCreated(id) && live.find("materialized-view", name)?.populated !== false);
  const failures = new Map(
    waiting.filter(({ id }) => readsElsewhere(id)).map(({ name }) => [name, "it reads from another server"]),
  );
  waiting = waiting.filter(({ name }) => !failures.has(name));
  // One may read another through a function, so those that fail are tried again for as long as any succeeds.
  for (let before = Infinity; waiting.length < before; waiting = waiting.filter(({ name }) => failures.has(name))) {
    before = waiting.length;
    for (const { name } of waiting) {
      progress(`Filling ${shortName(name)}`);
      const { refusal } = await attempt(session, () =>
        session.run(`SET LOCAL row_security = on; REFRESH MATERIALIZED VIEW ${name}; SET LOCAL row_security = off`),
      );
      if (refusal) failures.set(name, refusal.message);
      else failures.delete(name);
    }
  }
  for (const [name, reason] of failures)
    report.warnings.push(`The materialized view ${shortName(name)} is not filled: ${reason}.`);
}
