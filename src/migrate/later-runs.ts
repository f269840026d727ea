// The way back from a sync knows nothing of the migrations that the project's tool has run since. It would put old values in
// the place of converted ones, or drop what one has made and leave its history row. So where the two meet, an undo is refused.
import type { Transaction } from "../engine/transaction";
import { UserError } from "../errors";
import { keyOf, withUsualNames } from "../model/migrations/history-tables";
import { partsOfName } from "../model/migrations/object-names";
import { readsRows } from "../model/migrations/recorded";
import { mentions } from "../model/migrations/words";
import { shortName } from "../plan/wording";
import { readTables } from "../rows/tables";
import type { SchemaObject } from "../schema/schema";
import { readEntries } from "../shelf/entry";
import { HISTORY_FORMATS } from "../tools";
import { digestOfRow, rowsOf } from "./history/rows";
import { relationsConcerned } from "./merge/concerned";
import type { WayBack } from "./tasks";
import { reachesOf, tablesReached, UNKNOWN_REACH, type Reach } from "./unrun/reach";

/** Call it before the undo takes anything back or runs it. */
export async function requireNoLaterRuns(transaction: Transaction, wayBack: WayBack): Promise<void> {
  const { session, context } = transaction;
  const keys = await keysAddedSince(transaction, wayBack);
  if (keys.length === 0) return;
  const histories = wayBack.histories.map(({ table }) => table);
  const reaches = await reachesOf(context.project.root, keys);
  const written = await tablesWritten(transaction, wayBack);
  const objects = wayBack.objects.filter((object) => !histories.includes(tableOf(object) ?? ""));
  for (const key of keys) {
    const reach = reaches.get(key) ?? UNKNOWN_REACH;
    const tables = (await tablesReached(session, reach, histories)).map(({ name }) => name);
    const shared =
      tables.find((table) => written.has(table)) ?? objects.find((object) => uses(reach, tables, object))?.name;
    if (shared === undefined) continue;
    const message = `Your tool has run ${key} since that sync, and that may have used ${shortName(shared)}, which the way back changes. Nothing was changed.`;
    throw new UserError("cannot-apply", message, {
      cure: "Check out the branch that you want, and sync to it. Or roll that migration back with your tool first.",
    });
  }
}

async function keysAddedSince({ session }: Transaction, { histories }: WayBack): Promise<string[]> {
  const keys: string[] = [];
  for (const { table, tool, rows } of histories) {
    const format = HISTORY_FORMATS.get(tool);
    if (!format) throw new Error(`${tool} keeps no history.`);
    const known = new Set(rows);
    for (const json of (await rowsOf(session, table))?.filter((row) => !known.has(digestOfRow(row))) ?? []) {
      const cells = Object.entries<unknown>(JSON.parse(json));
      const row = Object.fromEntries(cells.map(([column, value]) => [column, value === null ? null : String(value)]));
      keys.push(keyOf(format, withUsualNames(format, row)));
    }
  }
  return [...new Set(keys)];
}

/** The tables whose rows the way back changes, or gives back from the shelf. */
async function tablesWritten({ session }: Transaction, { migrations, at }: WayBack): Promise<Set<string>> {
  const writers = migrations.filter(({ summary }) => summary.data.length > 0);
  const oids = await relationsConcerned(session, {
    words: new Set(writers.flatMap(({ summary }) => summary.words)),
    isAnything: writers.some(({ text }) => readsRows(text.up)),
  });
  const tables = await readTables(session, [...oids]);
  const shelved = (await readEntries(session)).flatMap((entry) =>
    entry.kind === "rows" && entry.shelvedAt === at ? entry.table : [],
  );
  return new Set([...tables.map(({ name }) => name), ...shelved]);
}

const tableOf = (object: SchemaObject): string | undefined =>
  object.kind === "table" ? object.name : "table" in object ? object.table : undefined;

/** A program may use any part of its tables without naming that. */
function uses({ kind, words }: Reach, tables: readonly string[], object: SchemaObject): boolean {
  if (kind === "program" && tables.includes(tableOf(object) ?? "")) return true;
  return partsOfName(object.name)
    .slice(object.kind === "column" ? -2 : -1)
    .every((part) => mentions(words, part));
}
