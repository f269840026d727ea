// Where an event happened. A migration that stays, or the user, may have renamed its table and columns since, so an
// event also has their numbers in the catalog, which last through any rename.
import { nameParts, qualified } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { Table } from "../../rows/tables";
import type { RowsEntry, ValuesEntry } from "../../shelf/entry";
import { Store } from "../../store/store";
import type { Event, Place } from "./events";

export type TableEvent = Extract<Event, { table: string }>;
type TableReader = (session: Session, which: string | number) => Promise<Table | undefined>;

export async function placeOf(session: Session, { name, oid, fields }: Table): Promise<Place> {
  const columns = fields.map(({ column, number }) => ({ column, number }));
  const restores = await Store.of(session).restores();
  return { table: name, tableOid: oid, numbers: { restores, relation: oid, columns } };
}

export interface Found {
  readonly table: Table;
  /** Whether it was found by its numbers, so that every rename is known. */
  readonly isCertain: boolean;
  /** What a column of that time is called now. */
  readonly nameOf: (column: string) => string;
}

/** The table of an event, as it is now. */
export async function findTable(session: Session, place: Place, read: TableReader): Promise<Found | undefined> {
  const { numbers, tableOid } = place;
  // A restored dump has other numbers. So has a fork that was copied by rows, which corrects only `tableOid`.
  const isOwnOid = numbers?.relation === tableOid;
  const numbered =
    isOwnOid && numbers.restores === (await Store.of(session).restores()) && (await read(session, tableOid));
  if (numbered) return { table: numbered, isCertain: true, nameOf: namesIn(numbered, numbers.columns) };
  const table = (await read(session, place.table)) ?? (isOwnOid ? undefined : await read(session, tableOid));
  return table && { table, isCertain: false, nameOf: (column) => column };
}

function namesIn({ fields }: Table, columns: NonNullable<Place["numbers"]>["columns"]): Found["nameOf"] {
  const names = new Map<string, string>();
  for (const { column, number } of columns) {
    const field = fields.find((each) => each.number === number);
    if (field) names.set(column, field.column);
  }
  const taken = new Set(names.values());
  // A column that was dropped and made again goes by its name, unless another of that time has been given it.
  return (column) =>
    names.get(column) ?? (taken.has(column) ? qualified(`former ${nameParts(column).join()}`) : column);
}

/** The event under the names that its table and columns have now. */
export function inPresentNames(event: TableEvent, { table: { name: table }, nameOf }: Found): TableEvent {
  const named = <T extends { column: string }>(item: T): T => ({ ...item, column: nameOf(item.column) });
  const rows = (entry: RowsEntry): RowsEntry => ({ ...entry, table, columns: entry.columns.map(named) });
  const values = (entry: ValuesEntry | undefined): ValuesEntry | undefined =>
    entry && { ...named(entry), table, key: entry.key.map(nameOf) };
  const keyed = <T extends { key: string[] }>(item: T): T => ({ ...item, table, key: item.key.map(nameOf) });
  switch (event.kind) {
    case "created":
    case "dropped":
      return { ...event, table };
    case "added":
    case "varied":
      return { ...named(event), table };
    case "removed":
      return { ...named(event), table, values: values(event.values) };
    case "retyped":
      return { ...keyed(named(event)), values: values(event.values) };
    case "filled": {
      const links = event.links?.map((link) => ({
        ...link,
        columns: link.columns.map(nameOf),
        values: keyed(link.values),
      }));
      return { ...keyed(named(event)), values: values(event.values), links };
    }
    case "updated": {
      const columns = event.columns.map((own) => ({
        ...named(own),
        values: values(own.values),
        spared: values(own.spared),
      }));
      return { ...keyed(event), columns };
    }
    case "deleted": {
      const { became } = event;
      const renamed = became && { rows: rows(became.rows), columns: became.columns.map(named) };
      return { ...keyed(event), rows: rows(event.rows), became: renamed };
    }
    case "inserted":
      return { ...keyed(event), rows: rows(event.rows) };
    case "seeded":
      return { ...keyed(event), rows: event.rows && rows(event.rows) };
  }
}
