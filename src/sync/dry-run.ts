// Where rows are converted, filled, restored or refused, only doing it tells how many. So the review tries that part of the
// sync in a scratch database, on a copy of the tables concerned.
import { reasonOf, UserError } from "../errors";
import { isStructural } from "../plan/differences";
import type { Actions } from "../plan/actions";
import { EVERYTHING } from "../plan/scope";
import { slicesFor } from "../plan/slice";
import { stepsOf } from "../plan/steps";
import { attempt } from "../postgres/savepoint";
import { withScratch } from "../postgres/scratch";
import { scratchServerFor } from "../postgres/scratch-server";
import type { Session } from "../postgres/session";
import { CANONICAL_TEXT_SETTINGS } from "../postgres/settings";
import { copiedTablesOf, copyTable } from "../rows/copy";
import { copyPositions } from "../rows/sequences";
import { catalogFingerprint } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchema } from "../schema/read";
import { placeOf, type ShelfState } from "../shelf/claims";
import { copyShelf } from "../shelf/copy";
import { defaultsIn } from "../shelf/defaults";
import { objectOf, type TableEntry } from "../shelf/entry";
import { megabytes } from "../shelf/forecast";
import type { Report } from "../shelf/job";
import { canProbe, refusesRows, withDependentTables } from "../shelf/rejected-rows";
import { movesOf, type MoveOptions } from "../shelf/moves";
import { foreignKeysAround, leavesOf, rootOf } from "../shelf/tables";
import { converge, actionsBetween } from "../engine/converge";
import type { Context } from "../project/database";
import { runSteps } from "../engine/execute";
import { isOfTheCopy } from "../engine/of-the-copy";
import { Transaction } from "../engine/transaction";
import { Store } from "../store/store";

const MOST_BYTES = 32 * 1024 * 1024;

export interface Plan extends Pick<MoveOptions, "restore" | "fills"> {
  readonly actions: Actions;
  readonly shelf: ShelfState;
}

/** What happened in the copy, or why that cannot be told. */
export type DryRun = { readonly report: Report; readonly obstacle?: never } | { readonly obstacle: string };

/** The tables, empty or not, in which the plan does more than can be counted by reading. */
export function tablesToTry({ actions, shelf, restore, fills }: Plan): string[] {
  const { live, target } = actions;
  const moves = movesOf(actions, shelf, { restore, fills, using: {}, reload: new Set() }, () => false);
  const unprobed = [...actions.differences.values()].flatMap((difference) => {
    const { object, action, attributes } = difference;
    if (action === "drop" || !isStructural(difference)) return [];
    if (object.kind === "partition") return [object.name, object.of];
    if (object.kind === "domain-constraint" || object.kind === "domain")
      return usersOf(target.wholeOf(object).id, live);
    if (object.kind === "column") return object.generated || attributes.includes("notNull") ? object.table : [];
    return refusesRows(object) && !canProbe(object, actions) ? object.table : [];
  });
  const arriving = [...moves.restoredRows, ...moves.carried.map(({ entry }) => entry)];
  return [
    ...[...moves.reloaded].filter((table) => target.find("table", table)),
    ...[...moves.restoredColumns.map(({ column }) => column), ...moves.retyped.map(({ after }) => after)].map(
      ({ table }) => table,
    ),
    ...arriving.flatMap((entry) => placeOf(entry, target) ?? []),
    ...unprobed,
  ];
}

function usersOf(type: string, schema: ObjectIndex): string[] {
  return schema.dependentsOf(type).flatMap((user) => {
    if (user.kind === "column") return user.table;
    return user.kind === "domain" || user.kind === "composite" ? usersOf(user.id, schema) : [];
  });
}

/** Reads in the session's open transaction. Undefined where none of the tables has, or is to get, a row. */
export async function dryRun(
  context: Context,
  plan: Plan,
  tables: readonly string[],
): Promise<(DryRun & { readonly tables: ReadonlySet<string> }) | undefined> {
  const { actions } = plan;
  const filled = await withRows(context.session, plan, tables);
  if (filled.length === 0) return undefined;
  const tryOn = async (own: readonly string[]): ReturnType<typeof dryRun> => {
    const [live = actions.live, target = actions.target] = slicesFor(own, [actions.live, actions.target]);
    const covered = new Set([...live.ofKind("table"), ...target.ofKind("table")].map(({ name }) => name));
    return { ...(await onCopy(context, plan, live, target)), tables: covered };
  };
  // Most plans leave the rows that refer to these tables alone, and those may be many.
  const changesKeys = foreignKeysAround(filled, actions.live).some(({ id }) => actions.all.has(id));
  const all = [...filled, ...withDependentTables(filled, actions)];
  const first = await tryOn(changesKeys ? all : filled);
  const losesRows = first && first.obstacle === undefined && first.report.conflicts.length > 0;
  return losesRows && all.some((table) => !first.tables.has(table)) ? tryOn(all) : first;
}

async function withRows(session: Session, { actions, shelf }: Plan, tables: readonly string[]): Promise<string[]> {
  const awaited = shelf.entries.flatMap((entry) => (entry.kind === "rows" && placeOf(entry, actions.target)) || []);
  const found: string[] = [];
  for (const table of new Set(tables)) {
    const tests = leavesOf(rootOf(table, actions.live), actions.live).map(
      (leaf) => `EXISTS (SELECT FROM ONLY ${leaf})`,
    );
    const isEmpty = async (): Promise<boolean | undefined> =>
      (await attempt(session, () => session.rows(`SELECT WHERE ${tests.join(" OR ")}`))).result?.length === 0;
    if (awaited.includes(table) || (tests.length > 0 && !(await isEmpty()))) found.push(table);
  }
  return found;
}

async function onCopy(context: Context, plan: Plan, live: ObjectIndex, target: ObjectIndex): Promise<DryRun> {
  const { session, project, run } = context;
  if (context.isReadOnly || project.database.scratchUrl !== undefined)
    return { obstacle: "the rows of this database are not to leave it" };
  const leaves = copiedTablesOf(live);
  const isHere = (name: string): boolean => [live, target].some((side) => side.find("table", name));
  const entries = plan.shelf.entries.filter(
    (entry): entry is TableEntry =>
      entry.kind !== "sequence" && [entry.table, ...(entry.kind === "rows" ? entry.ancestors : [])].some(isHere),
  );
  try {
    const { result: report, refusal } = await attempt(session, async () => {
      const { size } = await session.row<{ size: number }>(
        "SELECT coalesce(sum(pg_table_size(name::regclass)), 0)::float8 AS size FROM unnest($1::text[]) name",
        [leaves.map(({ name }) => name)],
      );
      const bytes = entries.reduce((total, entry) => total + entry.bytes, size);
      if (bytes > MOST_BYTES) throw new UserError("cannot-apply", `its tables hold ${megabytes(bytes)}`);
      run.onProgress?.("Trying the sync on a copy of the rows");
      const work = async ({ session: copy }: { session: Session }): Promise<Report> => {
        const own = await build(copy, live, async () => {
          for (const leaf of leaves) await copyTable(session, copy, leaf);
          await copyPositions(session, copy);
          await Store.of(session).beginInCopy(copy, Store.of(session).database);
          await copyShelf(copy, { ...plan.shelf, entries }, live);
        });
        const reading = { fingerprint: await catalogFingerprint(copy), schema: await readSchema(copy) };
        const trial = await Transaction.trial({ ...context, session: copy, run: { signal: run.signal } }, reading);
        const { restore, fills } = plan;
        const defaults = new Map<string, string[]>();
        for (const column of entries.flatMap(
          (entry) => (entry.kind === "column" && live.find("column", objectOf(entry))) || [],
        ))
          defaults.set(column.name, await defaultsIn(session, column, live));
        await converge(trial, beside(own, target), {
          scope: EVERYTHING,
          conflicts: "shelve",
          restore,
          fills,
          defaults,
        });
        return trial.report;
      };
      return withScratch(await scratchServerFor(session, project.database), work, run.signal);
    });
    return refusal ? { obstacle: refusal.message } : { report };
  } catch (error) {
    if (!isOfTheCopy(error) || run.signal?.aborted || session.isLost) throw error;
    await session.run("ROLLBACK TO attempt");
    return { obstacle: reasonOf(error) };
  }
}

/** Makes the schema around its rows. Returns what the scratch database had of its own. */
async function build(copy: Session, schema: ObjectIndex, fill: () => Promise<void>): Promise<ObjectIndex> {
  const own = new ObjectIndex((await readSchema(copy)).objects);
  const actions = actionsBetween(copy, own, beside(own, schema));
  const steps = stepsOf(actions);
  await copy.run(`BEGIN; ${CANONICAL_TEXT_SETTINGS}; SET LOCAL check_function_bodies = off`);
  await runSteps(
    copy,
    actions,
    steps.filter(({ phase }) => phase !== "late"),
  );
  await copy.run(`COMMIT; BEGIN; ${CANONICAL_TEXT_SETTINGS}`);
  await fill();
  await runSteps(
    copy,
    actions,
    steps.filter(({ phase }) => phase === "late"),
  );
  await copy.run("COMMIT");
  return own;
}

function beside(own: ObjectIndex, slice: ObjectIndex): ObjectIndex {
  return new ObjectIndex([...own.all, ...slice.all.filter(({ id }) => !own.has(id))]);
}
