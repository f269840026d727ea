// Each visit to a branch uses up column numbers of the tables that it adds columns to. A new table has them all again.
import { UserError } from "../errors";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import { isStatementsFault } from "../postgres/savepoint";
import { isDatabaseError } from "../postgres/session";
import { withCommas } from "../protocol/wording";
import { sameValue, type ObjectId } from "../schema/kind";
import type { Table } from "../schema/tables";
import type { ObjectIndex } from "../schema/object-index";
import { followRenewedTables, readShelf } from "../shelf/claims";
import { columnsOf } from "../shelf/tables";
import { countOfNewColumns, freeNumbersOf, HOW_TO_RENEW, obstacleToRenewal } from "./column-numbers";
import { converge, Unproven } from "./converge";
import { Undecided, type Transaction } from "./transaction";

const LOCK_NOT_AVAILABLE = "55P03";

/**
 * Makes anew the tables that are short of column numbers: for the way to `target`, or for the project's own tool later.
 * One that cannot be made anew stays as it is, and is noted in `transaction.wornTables`.
 *
 * It costs no statement while no table is worn. Tables get new OIDs and their columns new numbers, so do not call it
 * in the middle of a migration.
 */
export async function renewWornTables(
  transaction: Transaction,
  target: ObjectIndex,
  leftAlone: ReadonlySet<ObjectId>,
): Promise<void> {
  const { wornTables, report } = transaction;
  const wornIn = (schema: ObjectIndex): Table[] =>
    schema.ofKind("table").filter((table) => isWorn(table, schema, target));
  if (wornIn(transaction.live).every(({ id }) => leftAlone.has(id))) return;
  const live = await transaction.refresh();
  const worn = wornIn(live);
  // Partitions and heirs gain and lose columns with their parent, so they go with it, also where they are left alone.
  const ours = worn.filter(({ id }) => !leftAlone.has(id));
  const below = new Set(ours.flatMap(({ name }) => descendantsOf(name, live)));
  const tops = ours.filter(({ name }) => !below.has(name) && !wornTables.has(name));
  const attemptFor = (tables: readonly Table[]): Promise<string | undefined> => {
    const family = new Set(tables.flatMap(({ name }) => [name, ...descendantsOf(name, live)]));
    return renew(
      transaction,
      family,
      worn.filter(({ name }) => family.has(name)),
    );
  };

  const areAllDone = tops.length > 1 && (await attemptFor(tops)) === undefined;
  for (const table of tops) {
    const obstacle = areAllDone ? undefined : await attemptFor([table]);
    const left = `${withCommas(freeNumbersOf(table))} of its 1,600 column numbers left`;
    const name = shortName(table.name);
    if (obstacle === undefined) report.done.push(`Made the table ${name} anew, as it had ${left}.`);
    else {
      wornTables.set(table.name, obstacle);
      report.warnings.push(`The table ${name} has ${left}, and cannot be made anew: ${obstacle}. ${HOW_TO_RENEW}`);
    }
  }
}

/** Whether a new table would have twice the room, or the way to `target` may take more room than there is. */
function isWorn(table: Table, live: ObjectIndex, target: ObjectIndex): boolean {
  const columns = columnsOf(table.name, live).length;
  const dropped = table.usedColumnSlots - columns;
  if (dropped === 0) return false;
  // The numbers that were used in the scratch database include those of columns that migrations add and drop again.
  const usedByModel = target.find("table", table.name)?.usedColumnSlots ?? 0;
  return Math.max(dropped, usedByModel - columns, countOfNewColumns(table, live, target)) > freeNumbersOf(table);
}

/** The partitions of a table and the tables that inherit from it, at any depth. */
function descendantsOf(table: string, schema: ObjectIndex): string[] {
  return schema
    .dependentsOf(`table:${table}`)
    .filter(({ kind, name }) => (kind === "partition" || kind === "inheritance") && name !== table)
    .flatMap(({ name }) => [name, ...descendantsOf(name, schema)]);
}

/** Makes `tables` anew, which may take others of their `family`. Returns the obstacle if there is one, with nothing changed. */
async function renew(
  transaction: Transaction,
  family: Iterable<string>,
  tables: readonly Table[],
): Promise<string | undefined> {
  const { session, fingerprint, schema } = transaction;
  for (const name of family) {
    const obstacle = await obstacleToRenewal(session, name);
    if (obstacle) return obstacle;
  }
  const shelf = await readShelf(session);
  await session.run("SAVEPOINT renewal");
  const obstacle = await rebuild(transaction, tables).catch(obstacleIn);
  if (obstacle !== undefined) {
    await session.run("ROLLBACK TO renewal; RELEASE renewal");
    transaction.adopt({ fingerprint, schema });
    return obstacle;
  }
  await session.run("RELEASE renewal");
  await followRenewedTables(session, shelf, transaction.live);
  return undefined;
}

/** Returns what is not as it was, if anything. */
async function rebuild(transaction: Transaction, tables: readonly Table[]): Promise<string | undefined> {
  const { live: before, report } = transaction;
  const earlierWarnings = report.warnings.length;
  const earlierLines = report.done.length;
  const earlierTallies = report.tallies.length;
  const ids = tables.map(({ id }) => id);
  await converge(transaction, before, { scope: EVERYTHING, conflicts: "stop", rebuild: ids, isRenewal: true });
  // Values of a table's row type count as converted, although they are the same.
  report.done.length = earlierLines;
  report.tallies.length = earlierTallies;
  const [warning] = report.warnings.splice(earlierWarnings);
  if (warning !== undefined) return asClause(warning);
  const orderIn = (side: ObjectIndex, table: string): string[] => columnsOf(table, side).map(({ id }) => id);
  const reordered = before
    .ofKind("table")
    .find(({ name }) => !sameValue(orderIn(before, name), orderIn(transaction.live, name)));
  return reordered && `the columns of ${shortName(reordered.name)} would come in another order`;
}

/** Throws the error on, unless the sync can do without the new table. */
function obstacleIn(error: unknown): string {
  if (error instanceof Undecided)
    return error.conflicts.map(({ table, reason }) => `rows of ${table} would not go back in (${reason})`).join("; ");
  if (error instanceof Unproven) return "the new table would not be the same";
  const cause = error instanceof UserError ? error.cause : error;
  if (isDatabaseError(cause) && (isStatementsFault(cause) || cause.code === LOCK_NOT_AVAILABLE))
    return cause.detail ? `${cause.message} (${asClause(cause.detail)})` : cause.message;
  if (error instanceof UserError && error.problem.code === "cannot-apply") return asClause(error.message);
  throw error;
}

const asClause = (sentence: string): string => sentence.replace(/\.$/, "");
