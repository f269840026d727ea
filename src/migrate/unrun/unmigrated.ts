// A migration that is only recorded again does not run on what was written while it was away. So the sync that removes its
// history row notes how its tables stand, and the one that brings the row back stops for the rows that differ.
import type { Transaction } from "../../engine/transaction";
import { mentions } from "../../model/migrations/words";
import { nameParts } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { Conflict } from "../../protocol/review";
import { holdAllStill, seeingRowsOf } from "../../rows/image";
import type { Table } from "../../rows/tables";
import { arrayOf, cellsOf, fieldsNamed, ownRows, storedFields } from "../../shelf/fields";
import { Store } from "../../store/store";
import { doubtOver, requireDecision, SHOWN_ROWS } from "../merge/doubts";
import type { Handed, Noted, RecordedAgain } from "../record";
import { reachesOf, tablesReached, UNKNOWN_REACH } from "./reach";

type Sums = Handed["tables"][number]["sums"];

/** Stands for the number of rows among the sums of the columns. */
const COUNT = "";

/** `names` are those among the `noted` whose rows this sync has removed. */
export async function withHanded(
  { session, context }: Transaction,
  noted: readonly Noted[],
  names: readonly string[],
  histories: readonly string[],
): Promise<Noted[]> {
  const reaches = await reachesOf(context.project.root, names);
  const { horizon } = await session.row<{ horizon: string }>(
    "SELECT pg_catalog.pg_snapshot_xmin(pg_catalog.pg_current_snapshot())::xid::text AS horizon",
  );
  const restores = await Store.of(session).restores();
  const known = new Map<number, Sums>();
  const all: Noted[] = [];
  for (const each of noted) {
    if (!names.includes(each.name)) {
      all.push(each);
      continue;
    }
    const tables: Handed["tables"] = [];
    for (const table of await tablesReached(session, reaches.get(each.name) ?? UNKNOWN_REACH, histories)) {
      const sums = known.get(table.oid) ?? (await sumsOf(session, table, () => true));
      known.set(table.oid, sums);
      tables.push({ table: table.name, tableOid: table.oid, sums });
    }
    all.push({ ...each, handed: { horizon, restores, tables } });
  }
  return all;
}

/** Call it before the sync changes any row. */
export async function requireMigratedRows(
  transaction: Transaction,
  returning: readonly RecordedAgain[],
  histories: readonly string[],
): Promise<void> {
  const { session, context, decisions } = transaction;
  const reaches = await reachesOf(
    context.project.root,
    returning.map(({ key }) => key),
  );
  const restores = await Store.of(session).restores();
  const doubts: Conflict[] = [];
  for (const { name, key, handed } of returning) {
    const reach = reaches.get(key) ?? UNKNOWN_REACH;
    const isRenamed = decisions.renames.some(({ to }) => mentions(reach.words, nameParts(to).at(-1) ?? ""));
    if (reach.kind === "renames" && isRenamed) continue;
    // After a restore from a dump, every table and every row is new.
    const isSameCopy = handed.restores === restores;
    const isNew = isSameCopy ? `age(t.xmin) <= (SELECT age('${handed.horizon}'::xid))` : "true";
    for (const table of await holdAllStill(session, await tablesReached(session, reach, histories))) {
      const then =
        handed.tables.find(({ tableOid }) => isSameCopy && tableOid === table.oid) ??
        handed.tables.find((each) => each.table === table.name);
      if (!then) continue;
      const now = await sumsOf(session, table, (column) => reach.kind === "program" || mentions(reach.words, column));
      // A row that was only deleted changes the sums, and one that Lockstep has written back is new. Neither does both.
      if (Object.entries(now).every(([column, sum]) => sum === (then.sums[column] ?? sum))) continue;
      const reason = `they were written since the switch, and have not been through ${name}. Lockstep cannot run that, and your tool would run it on the other rows a second time`;
      doubts.push(...(await doubtsOver(session, table, isNew, reason)));
    }
  }
  requireDecision(transaction, doubts);
}

/** For the key and the wanted columns: a sum over the rows that no order changes, and that gives no value away. */
async function sumsOf(session: Session, table: Table, isWanted: (column: string) => boolean): Promise<Sums> {
  const fields = storedFields(table).filter(({ column }) => table.key.includes(column) || isWanted(column));
  const key = table.key.map((column) => `t.${column}`);
  const terms = fields.map(
    ({ column }) => `coalesce(sum(pg_catalog.hashtextextended(ROW(${[...key, `t.${column}`].join()})::text, 0)), 0)`,
  );
  const query = `SELECT ${arrayOf(["count(*)", ...terms])} AS sums FROM ${ownRows(table)} t`;
  const { sums } = table.isBlank
    ? { sums: [] }
    : await seeingRowsOf(session, [table], () => session.row<{ sums: string[] }>(query));
  return Object.fromEntries([COUNT, ...fields.map(({ column }) => column)].map((name, at) => [name, sums[at] ?? "0"]));
}

function doubtsOver(session: Session, table: Table, condition: string, reason: string): Promise<Conflict[]> {
  const columns = storedFields(table).map(({ column }) => column);
  const from = `FROM ${ownRows(table)} t WHERE ${condition}`;
  return seeingRowsOf(session, [table], async () => {
    const { count } = await session.row<{ count: number }>(`SELECT count(*)::int AS count ${from}`);
    if (count === 0) return [];
    const shown = await session.rows<{ cells: (string | null)[] }>(
      `SELECT ${arrayOf(cellsOf(fieldsNamed(table, columns)))} AS cells ${from} ORDER BY age(t.xmin) LIMIT ${SHOWN_ROWS}`,
    );
    const sample = { columns, rows: shown.map(({ cells }) => cells) };
    return [{ ...doubtOver(table.name, count, reason), sample, isUnmigrated: true }];
  });
}
