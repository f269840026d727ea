// Images hold what is on the shelf once more, so a discard takes it out of them too.
import type { Session } from "../../postgres/session";
import { ABSENT, rowsOfImage, type Image } from "../../rows/image";
import { hideImage } from "../../rows/store";
import { arrayOf } from "../../shelf/fields";
import { fieldsOf, type Entry, type RowsEntry, type TableEntry, type ValuesEntry } from "../../shelf/entry";
import { storedRows, storeQuery } from "../../shelf/stored-rows";
import { JOURNALS, writeJournals } from "../record";

/** Call it while the entries' rows can still be read. */
export async function forgetInImages(session: Session, discarded: readonly Entry[]): Promise<void> {
  const entries = discarded.filter((entry) => entry.kind !== "sequence");
  const journals = entries.length > 0 ? await JOURNALS.read(session) : undefined;
  if (!journals?.stashes.some(({ visit }) => visit)) return;
  const without = async (tables: readonly Image[]): Promise<Image[]> => {
    const images: Image[] = [];
    for (let image of tables) {
      for (const entry of entries.filter(({ table, tableOid }) => table === image.table || tableOid === image.tableOid))
        image = await withoutEntry(session, image, entry);
      images.push(image);
    }
    return images;
  };
  for (const visit of journals.stashes.flatMap((stash) => stash.visit ?? [])) {
    for (const side of [visit.left, visit.handed, visit.lent ?? []].flat()) side.tables = await without(side.tables);
  }
  await writeJournals(session, journals);
}

const cellOf = (image: Image, column: string): string | undefined => {
  const at = image.columns.findIndex((own) => own.column === column);
  return at < 0 ? undefined : `s.f${at}`;
};

function withoutEntry(session: Session, image: Image, entry: TableEntry): Promise<Image> {
  if (entry.kind === "rows") return withoutRows(session, image, entry);
  return withValues(
    session,
    image,
    entry,
    (cell, value) => `CASE WHEN ${cell} IS NOT DISTINCT FROM ${value} THEN ${ABSENT} ELSE ${cell} END`,
  );
}

async function withoutRows(session: Session, image: Image, entry: RowsEntry): Promise<Image> {
  const pairs = entry.columns.flatMap(({ column }, at) => {
    const own = cellOf(image, column);
    return own ? { own, stored: `e.f${at + 1}` } : [];
  });
  if (pairs.length === 0) return image;
  const isStored = `${arrayOf(pairs.map(({ own }) => own))} = ${arrayOf(pairs.map(({ stored }) => stored))}`;
  const rest = `WHERE NOT EXISTS (SELECT FROM ${await storedRows(session, entry, "e")} WHERE ${isStored})`;
  return rewritten(session, image, new Map(), rest);
}

/** `change` gives SQL for a cell of the entry's column, in the rows that the entry has a value for. */
export async function withValues(
  session: Session,
  image: Image,
  entry: ValuesEntry,
  change: (cell: string, value: string) => string,
): Promise<Image> {
  const cell = cellOf(image, entry.column);
  const key = entry.key.flatMap((column) => cellOf(image, column) ?? []);
  if (!cell || key.length < entry.key.length) return image;
  const fields = fieldsOf(entry);
  const values = `SELECT DISTINCT ON (1) ${arrayOf(fields.key)} AS key, ${fields.value} AS value FROM ${await storedRows(session, entry, "e")}`;
  const changed = `CASE WHEN v.key IS NULL THEN ${cell} ELSE ${change(cell, "v.value")} END`;
  return rewritten(session, image, new Map([[cell, changed]]), `LEFT JOIN (${values}) v ON v.key = ${arrayOf(key)}`);
}

async function rewritten(
  session: Session,
  image: Image,
  changed: ReadonlyMap<string, string>,
  rest: string,
): Promise<Image> {
  if (!image.rows) return image;
  const own = image.columns.map((_, at) => `s.f${at}`);
  const cells = own.map((cell) => changed.get(cell) ?? cell);
  const from = await rowsOfImage(session, image);
  const query = `SELECT ${arrayOf(cells)} FROM ${from} ${rest}`;
  if ((await session.rows(`SELECT ${arrayOf(own)} FROM ${from} EXCEPT ${query} LIMIT 1`)).length === 0) return image;
  const rows = await hideImage(session, await storeQuery(session, query, cells.length), image.table);
  return { ...image, sum: "", rows };
}
