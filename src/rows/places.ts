// Finds the table and the columns that an image belongs to now. PostgreSQL's numbers outlast a rename, and names outlast
// a table that was made anew.
import type { Session } from "../postgres/session";
import { Store } from "../store/store";
import { ABSENT, type Image } from "./image";
import { readTables, type Field, type Table } from "./tables";
import { storedFields } from "../shelf/fields";

export interface Placed {
  readonly image: Image;
  readonly table: Table;
  /** For each of the image's columns: the table's field, if it has one. */
  readonly fields: readonly (Field | undefined)[];
}

export interface PlaceOptions {
  /** Another name that a qualified table or column may have by now. */
  readonly alias?: (name: string) => string;
  /** A table or a column that was replaced by one of its name is another. */
  readonly isByNumber?: boolean;
}

/** Leaves out the images that have no table. */
export async function placeImages(
  session: Session,
  images: readonly Image[],
  { alias = (name) => name, isByNumber = false }: PlaceOptions = {},
): Promise<Placed[]> {
  if (images.length === 0) return [];
  const restores = await Store.of(session).restores();
  const tables = await readTables(
    session,
    images.flatMap(({ table, tableOid }) => [tableOid, table, alias(table)]),
  );
  const byOid = new Map(tables.map((table) => [table.oid, table]));
  const numbered = images.map((image) => (image.restores === restores ? byOid.get(image.tableOid) : undefined));
  const free = new Map(
    tables.flatMap((table) => (isByNumber || numbered.includes(table) ? [] : [[table.name, table]])),
  );
  return images.flatMap((image, at) => {
    const table = numbered[at] ?? free.get(image.table) ?? free.get(alias(image.table));
    if (!table) return [];
    free.delete(table.name);
    const all = storedFields(table);
    const same = image.columns.map(({ number }) => numbered[at] && all.find((field) => field.number === number));
    const named = (name: string, home: string): Field | undefined =>
      all.find((field) => !isByNumber && !same.includes(field) && `${home}.${field.column}` === name);
    const fields = image.columns.map(({ column }, place) => {
      const name = `${image.table}.${column}`;
      return same[place] ?? named(name, image.table) ?? named(alias(name), alias(image.table));
    });
    return { image, table, fields };
  });
}

/** The image with the numbers that its table has now, so that it can follow later renames. */
export function anchored({ image, table, fields }: Placed, restores: number): Image {
  const columns = image.columns.map((own, at) => ({ ...own, number: fields[at]?.number ?? 0 }));
  return { ...image, tableOid: table.oid, restores, columns };
}

export const indexOfField = ({ fields }: Placed, { number }: Field): number =>
  fields.findIndex((field) => field?.number === number);

/** SQL for the cell that the image's row `s` has for a field of the table. */
export function cellFor(placed: Placed, field: Field): string {
  const at = indexOfField(placed, field);
  return at < 0 ? ABSENT : `s.f${at}`;
}

/** Whether the image's rows had the key that the table has now. */
export function hasSameKey(placed: Placed): boolean {
  const { image, table, fields } = placed;
  const now = image.key.map((column) => fields[image.columns.findIndex((own) => own.column === column)]?.column);
  return table.key.length > 0 && now.length === table.key.length && table.key.every((column) => now.includes(column));
}
