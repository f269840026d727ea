// Takes the journal of a run on a snapshot for that of the tool's run. Rows may have been written between the two. Where
// their old values cannot be known, the sync stops.
import { Undecided, type Transaction } from "../../engine/transaction";
import { shortName } from "../../plan/wording";
import type { Session } from "../../postgres/session";
import type { Conflict } from "../../protocol/review";
import { counted } from "../../protocol/wording";
import { readTables } from "../../rows/tables";
import { arrayOf } from "../../shelf/fields";
import type { RowsEntry } from "../../shelf/entry";
import { storedRows } from "../../shelf/stored-rows";
import { storedCell } from "../../shelf/matching";
import { newItemId, saveItems } from "../../store/items";
import { renumbered } from "../../store/renumber";
import type { Event } from "../journal/events";
import { oidsIn, type Journal } from "../record";
import { Agreement, SHOWN_ROWS, type Found } from "./agreement";
import { readGap } from "./gap";
import type { Replay } from "./replayed";
import type { Writers } from "./writers";

export interface Adopted {
  readonly journal: Journal;
  /** What it may not bring back. */
  readonly losses: readonly string[];
}

interface Adopting {
  readonly name: string;
  readonly hasDown: boolean;
  readonly writers: Writers;
}

/** Undefined where the journal is of no use, or where the down section is the safer way back. */
export async function adoptReplay(
  { session, decisions }: Transaction,
  replay: Replay,
  { name, hasDown, writers }: Adopting,
): Promise<Adopted | undefined> {
  const { gap, snapshot } = replay;
  const all: Agreement[] = [];
  for (const table of replay.tables) {
    const agreement = await Agreement.of(session, table, writers);
    if (!agreement && table.isUntouched) continue;
    if (!agreement || (await agreement.hasOtherKeys(replay.run))) return undefined;
    all.push(agreement);
  }
  if (!gap) return { journal: await movedHere(session, replay), losses: [] };

  const doubts: Conflict[] = [];
  const note = (table: string, found: Found, reason: string): void => {
    if (found.rows > 0) doubts.push({ table: shortName(table), reason, ...found, isDoubt: true, snapshot });
  };
  const ofTables: string[][] = [];
  for (const each of all) ofTables.push(await each.writersOfResults(gap));
  const { isForeign, hasForeign } = readGap(gap, writers.ofSchemaIn(gap), ofTables);
  // A table that it has made tells only of what it has moved there.
  const hasDropped = replay.events.some(({ kind }) => kind === "removed" || kind === "dropped");
  const telling = all.filter(({ replayed }) => hasDropped || !replayed.isOwn);
  const stale = `written after the snapshot ${snapshot} and before your tool ran ${name}, so what that overwrote or dropped is in no snapshot`;
  for (const each of telling) note(each.replayed.image.table, await each.stale(gap, isForeign), stale);
  if (doubts.length > 0 && hasMetNoRow(replay)) return undefined;
  // A down section goes by the rows as they are, and so keeps an edit from before the run.
  if (hasDown && doubts.length > 0) return undefined;
  for (const each of hasDown ? all : []) if (await each.differs(gap)) return undefined;

  const journal = await movedHere(session, replay);
  const written = `something was written on the server between the snapshot ${snapshot} and your tool's run of ${name}`;
  for (const each of hasForeign ? telling : [])
    note(
      each.replayed.image.table,
      await each.covered(gap, isForeign),
      `${written}, and later writes hide whether that was here`,
    );
  for (const rows of hasForeign ? journal.events.flatMap(goneIn) : [])
    note(rows.table, await shown(session, rows), `${written}, which deleted what would tell whether that was here`);
  if (doubts.length > 0 && decisions.conflicts === "stop") throw new Undecided(doubts);
  const losses = doubts.map(
    ({ rows, table, reason }) => `The old values of ${counted(rows, "row")} of ${table} are not certain: ${reason}.`,
  );
  if (hasForeign && replay.deletes && journal.events.flatMap(goneIn).length === 0)
    losses.push(`If ${name} deleted rows that were written after the snapshot ${snapshot}, those cannot come back.`);
  return { journal, losses };
}

/** Then the snapshot is from before all the rows that matter, and is as good as none. */
function hasMetNoRow({ tables, events }: Replay): boolean {
  return tables.every(({ image }) => !image.rows) && oidsIn(events).length === 0;
}

function goneIn(event: Event): RowsEntry[] {
  const isGone = event.kind === "dropped" || (event.kind === "deleted" && !event.became);
  return isGone && event.rows ? [event.rows] : [];
}

async function shown(session: Session, entry: RowsEntry): Promise<Found> {
  const columns = entry.columns.map(({ column }) => column);
  const cells = arrayOf(columns.map((column) => storedCell(entry, column)));
  const some = await session.rows<{ cells: (string | null)[] }>(
    `SELECT ${cells} AS cells FROM ${await storedRows(session, entry, "s")} LIMIT ${SHOWN_ROWS}`,
  );
  return { rows: entry.rows, sample: { columns, rows: some.map((row) => row.cells) } };
}

/** Gives the items ids of this store, and the tables their OIDs. */
async function movedHere(session: Session, { events, results, items, names }: Replay): Promise<Journal> {
  const here = new Map((await readTables(session)).map(({ name, oid }) => [name, oid]));
  const ids = new Map(items.map(({ id }) => [id, newItemId(session)]));
  const numbers = {
    tableOid: (oid: number) => here.get(names.get(oid) ?? "") ?? 0,
    item: (id: number) => ids.get(id) ?? 0,
  };
  await saveItems(session, renumbered(items, numbers));
  return renumbered({ events: [...events], results: results && [...results] }, numbers);
}
