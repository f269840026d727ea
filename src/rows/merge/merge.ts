// The three-way merge of tables: left + (new - old). The tables hold the new side, and get the result.
import { converge } from "../../engine/converge";
import type { Transaction } from "../../engine/transaction";
import { EVERYTHING } from "../../plan/scope";
import { attempt } from "../../postgres/savepoint";
import { adoptTables } from "../../shelf/claims";
import { parentsFirst } from "../../shelf/foreign-keys";
import {
  addForeignKeys,
  addForeignKeysAnyhow,
  dropForeignKeys,
  readForeignKeys,
  type ForeignKey,
} from "../foreign-keys";
import { seeingRowsOf } from "../image";
import type { Position } from "../sequences";
import { storedFields } from "../../shelf/fields";
import { writeRows, type Send } from "../write";
import { chanceFieldsOf, decide, finalCells, followUpdates } from "./decide";
import { Matcher } from "./match";
import { Numbers } from "./numbers";
import { followCopies, followInMerged, followInSides, hasCells, hasMovedKeys, keepReferenced } from "./references";
import { hasSparedRows, keepChildren } from "./spared";
import { correctStandIn } from "./stand-in";
import { dropAgreed, loadSides, MERGED, type Sides } from "./sides";

export interface Merge {
  readonly tables: readonly Sides[];
  /** Those of them in which nothing of the user's differs from the old side. They stay as they are, unless a parent's key moves. */
  readonly settled: ReadonlySet<Sides>;
  /** By sequence: how far it had come, on the branch or since. */
  readonly reached: ReadonlyMap<string, Position>;
  /** Sends a change of rows, and drops the constraints that refuse it. */
  readonly force: Send;
}

export interface Merged {
  /** The tables whose rows are in MERGED. */
  readonly compared: readonly Sides[];
  readonly settledSequences: ReadonlySet<string>;
  readonly hasWritten: boolean;
  /** The engine has had to fit the rows to the constraints. */
  readonly wasFitted: boolean;
}

interface Link {
  readonly key: ForeignKey;
  readonly child: Sides;
  readonly parent: Sides;
}

/** Call it between `openSides` and `closeSides`. */
export async function mergeTables(transaction: Transaction, merge: Merge): Promise<Merged> {
  const { session } = transaction;
  const keys = await readForeignKeys(
    session,
    merge.tables.map(({ table }) => table.oid),
  );
  const numbers = new Numbers(session, merge.reached);
  const compared = await compare(transaction, merge, keys, numbers);
  const changed: Sides[] = [];
  for (const sides of compared)
    if ((await session.rows(`SELECT FROM ${MERGED} WHERE ${differsIn(sides)} LIMIT 1`)).length > 0) changed.push(sides);
  const wasFitted = changed.length > 0 && (await write(transaction, changed, { keys, compared, force: merge.force }));
  for (const { table } of compared) await seeingRowsOf(session, [table], () => numbers.settle(table));
  return { compared, settledSequences: numbers.settled, hasWritten: changed.length > 0, wasFitted };
}

/** Parents go first, so that their children's references can be compared. */
async function compare(
  { session }: Transaction,
  { tables, settled }: Merge,
  allKeys: readonly ForeignKey[],
  numbers: Numbers,
): Promise<Sides[]> {
  const byOid = new Map(tables.map((sides) => [sides.table.oid, sides]));
  const links = allKeys.flatMap((key) => {
    const child = byOid.get(key.child);
    const parent = byOid.get(key.parent);
    return child && parent && hasCells(key, child.table, parent.table) ? { key, child, parent } : [];
  });
  const sorted = parentsFirst(
    tables,
    ({ table }) => table.name,
    (name) => links.flatMap(({ child, parent }) => (child.table.name === name ? parent.table.name : [])),
  );
  const isCircular = ({ child, parent }: Link): boolean => sorted.indexOf(parent) >= sorted.indexOf(child);
  const compared: Sides[] = [];
  const cells = new Map<Sides, string[]>();
  for (const sides of sorted) {
    const { table } = sides;
    const own = links.filter(({ child }) => child === sides);
    const moving: Link[] = [];
    const sparing: Link[] = [];
    for (const link of own.filter(({ parent }) => compared.includes(parent))) {
      if (await hasMovedKeys(session, link.key, link.parent.table)) moving.push(link);
      if (await hasSparedRows(session, link.key, link.parent.table)) sparing.push(link);
    }
    const mayMoveLater = own.some((link) => isCircular(link) && !settled.has(link.parent));
    if (settled.has(sides) && moving.length + sparing.length === 0 && !mayMoveLater) continue;
    await loadSides(session, sides, { skipsAgreed: moving.length === 0 && !mayMoveLater });
    for (const { key, parent } of moving) await followInSides(session, key, table, parent.table);
    if (moving.length > 0 && !mayMoveLater) await dropAgreed(session);
    const foreignKeys = allKeys.filter(({ child }) => child === table.oid);
    await new Matcher(session, sides, foreignKeys).run();
    const chance = await chanceFieldsOf(session, sides);
    await correctStandIn(session, sides);
    await followUpdates(session, sides);
    await decide(session, sides, chance);
    for (const { key, parent } of sparing) await keepChildren(session, key, sides, parent.table);
    await seeingRowsOf(session, [table], () => numbers.resolve(table));
    cells.set(sides, finalCells(sides, chance));
    compared.push(sides);
  }
  for (const { key, child, parent } of links.filter(isCircular)) {
    const own = cells.get(child);
    if (own) await followInMerged(session, key, { child: child.table, parent: parent.table, cells: own });
  }
  await followCopies(session, compared);
  return compared;
}

/** SQL for the rows of MERGED that the table does not have as they are to be. */
function differsIn({ table }: Sides): string {
  const now = `raw[1:${storedFields(table).length}]`;
  return `relation = ${table.oid} AND CASE WHEN stays THEN raw IS NULL OR ${now} <> final ELSE raw IS NOT NULL END`;
}

/** Where the constraints refuse the result, the engine sets aside what does not fit. Returns whether it had to. */
async function write(
  transaction: Transaction,
  changed: readonly Sides[],
  { keys, compared, force }: { keys: readonly ForeignKey[]; compared: readonly Sides[]; force: Send },
): Promise<boolean> {
  const { session } = transaction;
  const oids = changed.map(({ table }) => table.oid);
  const around = await readForeignKeys(session, oids);
  async function writeAll(send: Send): Promise<void> {
    await dropForeignKeys(session, around);
    for (const sides of changed) {
      const changes = {
        removed: `SELECT part, place FROM ${MERGED} WHERE ${differsIn(sides)} AND raw IS NOT NULL`,
        added: `SELECT final AS cells FROM ${MERGED} WHERE ${differsIn(sides)} AND stays ORDER BY id`,
      };
      await writeRows(session, sides.table, changes, send);
    }
    await keepReferenced(session, keys, compared, send);
  }
  const { refusal } = await attempt(session, async () => {
    await writeAll((sql) => session.run(sql));
    await addForeignKeys(session, around);
  });
  if (!refusal) return false;

  const schema = await transaction.refresh();
  await writeAll(force);
  await addForeignKeysAnyhow(session, around);
  await transaction.takeSettings();
  await adoptTables(session, await transaction.refresh());
  const { fills } = transaction.decisions;
  await converge(transaction, schema, { scope: EVERYTHING, conflicts: "shelve", fills, usesNewLabels: true });
  return true;
}
