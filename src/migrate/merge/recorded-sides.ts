// The two recorded sides of a segment, put together from those of its migrations.
import type { Transaction } from "../../engine/transaction";
import type { Session } from "../../postgres/session";
import type { Image } from "../../rows/image";
import { placeImages, type Placed } from "../../rows/places";
import { readAllPositions, type NamedPosition, type Position } from "../../rows/sequences";
import { exists } from "../../rows/store";
import { sameValue } from "../../schema/kind";
import { objectOf, readEntries, removeEntry, type TableEntry } from "../../shelf/entry";
import { findItem } from "../../store/items";
import { renamed } from "../journal/made";
import type { Moment, Stash, Visit } from "../record";
import type { HeldColumn } from "./held-back";

export interface RecordedSides {
  /** The time of the sync that took the migrations back. */
  readonly at: string;
  readonly left: Moment;
  readonly handed: Moment;
  /** The tables that were handed on before the base was reached, so that their images lack what that did. */
  readonly midway: ReadonlySet<number>;
  /** The names of the tables whose rows were set aside, and have been restored or discarded since. */
  readonly withheld: ReadonlySet<string>;
  /** The columns whose own work goes on waiting. */
  readonly held: readonly HeldColumn[];
  /** Nothing has been taken out of the images, and the journals account for all that they differ in. */
  readonly isExact: boolean;
}

/** Each step replaces the tables that it had before by those that it has after. */
function through(steps: readonly { readonly from: Moment; readonly to: Moment }[]): Moment {
  const tables = new Map<number, Image>();
  const sequences = new Map<string, NamedPosition>();
  for (const { from, to } of steps) {
    for (const { tableOid } of from.tables) tables.delete(tableOid);
    for (const image of to.tables) tables.set(image.tableOid, image);
    for (const position of to.sequences) sequences.set(position.name, position);
  }
  return { tables: [...tables.values()], sequences: [...sequences.values()] };
}

/** Undefined where there is nothing to merge. Of stashes from several syncs, only the latest's have sides that fit together. */
export async function recordedSidesOf(
  { session, emptied }: Transaction,
  all: readonly Stash[],
): Promise<RecordedSides | undefined> {
  const at = all.findLast(({ visit }) => visit)?.at ?? "";
  const stashes = all.filter((stash) => stash.at === at);
  const visits = stashes.flatMap(({ visit }) => visit ?? []);
  const left = through(visits.map((visit) => ({ from: visit.handed, to: visit.left })));
  const handed = through(visits.toReversed().map((visit) => ({ from: visit.left, to: visit.handed })));
  if (left.tables.length + handed.tables.length === 0) return undefined;

  // The same keys belong to other rows now.
  const isOthers = ({ table, tableOid }: Image): boolean =>
    emptied.some((each) => each.at > at && (each.oid === tableOid || each.name === table));
  const withOtherRows = new Set(handed.tables.filter(isOthers).map(({ tableOid }) => tableOid));
  const doubted: TableEntry[] = [];
  for (const entry of stashes.flatMap(({ rows, values }) => [...rows, ...values]))
    if ((await findItem(session, entry.oid)) && !(await exists(session, entry))) doubted.push(entry);
  for (const entry of doubted) if (entry.kind === "rows" && entry.tableOid !== null) withOtherRows.add(entry.tableOid);
  const withoutDoubted = (image: Image): Image => {
    const isDoubted = (column: string): boolean =>
      doubted.some((entry) => entry.kind !== "rows" && entry.tableOid === image.tableOid && entry.column === column);
    // A column without a name has no place in any table.
    const columns = image.columns.map((own) => (isDoubted(own.column) ? { ...own, column: "", number: 0 } : own));
    return { ...image, columns };
  };
  const trusted = ({ tables, sequences }: Moment): Moment => ({
    tables: tables.filter(({ tableOid }) => !withOtherRows.has(tableOid)).map(withoutDoubted),
    sequences,
  });

  const withheld = await withheldTables(session, visits[0]?.setAside ?? [], at);
  const atBase = new Set(visits.flatMap((visit) => visit.atBase.map(({ tableOid }) => tableOid)));
  const isWhole = [...left.tables, ...handed.tables].every(({ sum }) => sum !== "");
  return {
    at,
    left: trusted(left),
    handed: trusted(handed),
    midway: new Set(handed.tables.flatMap(({ tableOid }) => (atBase.has(tableOid) ? [] : tableOid))),
    withheld,
    held: [],
    isExact:
      isWhole && visits.every(({ isExact }) => isExact) && withOtherRows.size + doubted.length + withheld.size === 0,
  };
}

/** An entry that is tried again gets another id, so the rows are counted. */
async function withheldTables(session: Session, setAside: Visit["setAside"], at: string): Promise<Set<string>> {
  const entries = setAside.length > 0 ? await readEntries(session) : [];
  const waiting = entries.flatMap((entry) =>
    entry.kind === "rows" && !entry.owner && entry.state === "waiting" && entry.shelvedAt === at ? entry : [],
  );
  const countIn = (all: Visit["setAside"], { table, tableOid }: Visit["setAside"][number]): number =>
    all.reduce((sum, own) => sum + (own.table === table || (own.tableOid ?? -1) === tableOid ? own.rows : 0), 0);
  return new Set(setAside.flatMap((own) => (countIn(waiting, own) < countIn(setAside, own) ? own.table : [])));
}

/** An edited migration may call a table or a column otherwise, and the user may have said so. */
export function placeLeft({ session, decisions }: Transaction, images: readonly Image[]): Promise<Placed[]> {
  return placeImages(session, images, { alias: (name) => renamed(name, decisions.renames) });
}

/** Call it before the migrations run. Gives how far each sequence has come: as it was left, unless it has gone past that since. */
export async function reachedPositions(
  session: Session,
  { left, handed }: RecordedSides,
): Promise<Map<string, Position>> {
  const names = left.sequences.map(({ name }) => name);
  const today = await readAllPositions(session, names);
  return new Map(
    left.sequences.map(({ name, ...position }) => {
      const [now, then] = [today, handed.sequences].map((all) => all.find((each) => each.name === name));
      const isPast = now && !sameValue(now, then) && now.called && BigInt(now.position) >= BigInt(position.position);
      return [name, isPast ? { position: now.position, called: true } : position];
    }),
  );
}

/** The names that a table of the left side has had. */
export function namesOf({ handed }: RecordedSides, { image }: Placed): string[] {
  return [image.table, ...handed.tables.flatMap(({ table, tableOid }) => (tableOid === image.tableOid ? table : []))];
}

/** What the engine shelved on its way to the base is in the left rows too, so it leaves the shelf with their return. */
export async function clearEngineEntries(
  { session, report }: Transaction,
  sides: RecordedSides,
  left: readonly Placed[],
  describe: (entry: TableEntry) => string,
): Promise<void> {
  const gone = sides.handed.tables.filter(
    ({ tableOid }) => !sides.left.tables.some((image) => image.tableOid === tableOid),
  );
  for (const entry of await readEntries(session)) {
    if (entry.kind === "sequence" || entry.owner || entry.shelvedAt !== sides.at || entry.state !== "waiting") continue;
    const placed = left.find((each) => each.table.name === entry.table || namesOf(sides, each).includes(entry.table));
    // What was made up for a column or a table that the migrations drop means nothing without that.
    if (!placed && entry.kind === "originals" && gone.some(({ table }) => table === entry.table))
      await removeEntry(session, entry);
    if (!placed || sides.midway.has(placed.image.tableOid)) continue;
    if (entry.kind === "rows" && namesOf(sides, placed).some((name) => sides.withheld.has(name))) continue;
    const at =
      entry.kind === "column" ? placed.image.columns.findIndex(({ column }) => column === entry.column) : undefined;
    if (at !== undefined && !placed.fields[at]) continue;
    await removeEntry(session, entry);
    if (entry.kind === "rows") report.say("Restored", entry.rows, "rows", placed.table.name, describe(entry));
    if (entry.kind === "column") report.say("Restored", entry.present, "values", objectOf(entry), describe(entry));
  }
}
