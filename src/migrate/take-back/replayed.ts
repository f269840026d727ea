// A migration that the project's tool ran has no journal. Run again on a snapshot from before it, it gets one. This checks
// that against the rows, as they may have been written between the snapshot and the real run.
import type { Transaction } from "../../engine/transaction";
import { shortName } from "../../plan/wording";
import type { Session } from "../../postgres/session";
import { counted } from "../../protocol/wording";
import { rowsOfImage, seeingRowsOf, type Image } from "../../rows/image";
import { arrayOf, cellsOf, fieldsNamed, hasFields, holdStill, ownRows, readTable, readTables } from "../../rows/tables";
import { newItemId, saveItems } from "../../store/items";
import type { Item } from "../../store/state";
import type { Event } from "../journal/events";
import type { Journal } from "../record";

/** A snapshot from before a migration that is to be taken back. */
export interface Recall {
  readonly snapshot: string;
  readonly at: string;
  /** The transactions between the snapshot and the migration's history row: the first, and that row's. */
  readonly window: { readonly first: string; readonly last: string };
  /** No other transaction came in between. */
  readonly isFresh: boolean;
}

/** A table as the run on the snapshot has left it. */
export interface ReplayedTable {
  readonly image: Image;
  readonly isOwn: boolean;
  /** The columns that it had before, and in which the run has written. */
  readonly overwritten: readonly string[];
  readonly added: readonly string[];
  readonly hasLostColumns: boolean;
  readonly hasNewRows: boolean;
}

export interface Replay extends Recall {
  readonly events: readonly Event[];
  /** Those that the events refer to. They have the scratch database's ids and OIDs. */
  readonly items: readonly Item[];
  readonly tables: readonly ReplayedTable[];
  /** The name of each table there, by its OID. */
  readonly names: ReadonlyMap<number, string>;
}

interface Agreement {
  /** Rows that are not as the run on the snapshot has them, whenever they were written. */
  readonly differing: number;
  /** Those that were written before the real run, so that the snapshot lacks what that met. */
  readonly stale: number;
  /** The real run has given rows other keys, so the journal would take one row for another. */
  readonly hasOtherKeys: boolean;
}

export interface Adopted {
  readonly journal: Journal;
  /** What it cannot bring back. */
  readonly losses: readonly string[];
}

/** Undefined where the journal is of no use, or where the down section is the safer way back. */
export async function adoptReplay(
  { session }: Transaction,
  replay: Replay,
  { name, hasDown }: { readonly name: string; readonly hasDown: boolean },
): Promise<Adopted | undefined> {
  const losses: string[] = [];
  for (const table of replay.tables) {
    const found = await agreementOf(session, table, replay);
    if (!found || found.hasOtherKeys) return undefined;
    if (replay.isFresh) continue;
    // A down section goes by the rows as they are, and so keeps an edit from before the run.
    if (hasDown && found.differing + found.stale > 0) return undefined;
    if (found.stale > 0)
      losses.push(
        `${counted(found.stale, "row")} of ${shortName(table.image.table)} had been written since the last snapshot when your tool ran ${name}. What that overwrote or dropped there is as the snapshot had it, or stays lost.`,
      );
  }
  return { journal: { events: await movedHere(session, replay) }, losses };
}

/** Undefined where the table has another shape than the run on the snapshot has given it. */
async function agreementOf(
  session: Session,
  replayed: ReplayedTable,
  { window }: Replay,
): Promise<Agreement | undefined> {
  const { image, isOwn, overwritten, added, hasLostColumns, hasNewRows } = replayed;
  const all = image.columns.map(({ column }) => column);
  const found = await readTable(session, image.table);
  if (!found || !hasFields(found, all)) return undefined;
  const table = await holdStill(session, found);
  // Two runs never agree in those.
  const steady = (columns: readonly string[]): string[] =>
    fieldsNamed(table, columns).flatMap(({ column, type }) =>
      /^(uuid|timestamp)/.test(type.base ?? "") ? [] : column,
    );
  const key = image.key.length > 0 ? image.key : steady(all);
  const stored = await rowsOfImage(session, image);
  const lacks = (columns: readonly string[]): string => {
    const cells = arrayOf(columns.map((column) => `s.f${all.indexOf(column)}`));
    return `NOT EXISTS (SELECT FROM ${stored} WHERE ${cells} = ${arrayOf(cellsOf(fieldsNamed(table, columns)))} COLLATE "default")`;
  };
  const count = (...conditions: string[]): string =>
    `(SELECT count(*)::int FROM ${ownRows(table)} t WHERE ${conditions.join(" AND ")})`;
  const isOld = `age(t.xmin) >= age('${window.last}'::xid)`;
  const isBetween = `${isOld} AND age(t.xmin) <= age('${window.first}'::xid)`;
  const differs = lacks([...key, ...steady(isOwn ? all : [...overwritten, ...added])]);
  // A column that it has added tells of the one that it was computed from.
  const telling = steady(hasLostColumns ? [...overwritten, ...added] : overwritten);
  const stale =
    telling.length > 0 ? count(isOld, lacks([...key, ...telling])) : hasLostColumns ? count(isBetween) : "0";
  // A row that the user added before the real run may have the key that this run has given to one of its own.
  const identity = hasNewRows ? [...key, ...steady(all)] : key;
  const drawsKeys = !isOwn && image.key.length > 0 && (hasNewRows || key.some((column) => added.includes(column)));
  const hasOtherKeys = drawsKeys ? `${count(isOld, lacks(identity))} > 0` : "false";
  return seeingRowsOf(session, [table], () =>
    session.row<Agreement>(
      `SELECT ${count(differs)} AS differing, ${isOwn ? 0 : stale} AS stale, ${hasOtherKeys} AS "hasOtherKeys"`,
    ),
  );
}

/** Gives the items ids of this store, and the tables their OIDs. Columns go by name, as after a restore from a dump. */
async function movedHere(session: Session, { events, items, names }: Replay): Promise<Event[]> {
  const here = new Map((await readTables(session)).map(({ name, oid }) => [name, oid]));
  const ids = new Map(items.map(({ id }) => [id, newItemId(session)]));
  const moved = <T>(stored: T): T =>
    JSON.parse(JSON.stringify(stored), (key, value: unknown) => {
      if (typeof value !== "number") return value;
      if (key === "id" || key === "oid" || key === "of") return ids.get(value) ?? 0;
      if (key === "tableOid") return here.get(names.get(value) ?? "") ?? 0;
      return key === "restores" ? -1 : value;
    });
  await saveItems(session, moved(items));
  return moved([...events]);
}
