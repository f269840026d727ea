// The stash of a migration that the project's tool ran had the rows of the base, where the migration's effects remained.
// Those serve as both sides of a merge.
import type { Transaction } from "../../engine/transaction";
import { ownTablesAmong, relationsConcerned } from "../../migrate/merge/concerned";
import { withValues } from "../../migrate/merge/forget";
import type { Stash } from "../../migrate/record";
import type { Coming } from "../../migrate/tasks";
import { partsOfObjectName } from "../../model/migrations/object-names";
import { summaryOf } from "../../model/migrations/summary";
import { nameParts } from "../../postgres/quote";
import { takeImages, type Image } from "../../rows/image";
import { exists } from "../../rows/store";
import { readTable } from "../../rows/tables";
import type { RowsEntry } from "../../shelf/entry";

/** A column without a name has no place in any table. */
const UNUSED = { column: "", number: 0, type: { name: "text", base: "text" } };

function imageOf(rows: RowsEntry, key: readonly string[]): Image {
  const { table, tableOid, oid, file, encoding, width, bytes } = rows;
  const columns = [UNUSED, ...rows.columns.map(({ column, type }) => ({ column, type, number: 0 }))];
  const stored = rows.rows > 0 ? { oid, file, encoding, rows: rows.rows, width, bytes } : undefined;
  return { table, tableOid: tableOid ?? 0, restores: -1, key: [...key], columns, sum: "", rows: stored };
}

/** Any other stash is returned as it is. `parts` are the migrations that take its place. */
export async function withReleasedSides(
  { session }: Transaction,
  stash: Stash,
  parts: readonly Coming[],
  histories: readonly string[],
): Promise<Stash> {
  const { unjournaled } = stash;
  if (!unjournaled || stash.place !== undefined) return stash;
  const statements = parts.flatMap(({ steps }) => steps.map(({ statement }) => statement));
  const { data, words } = summaryOf("", statements);
  if (data.length === 0) return stash;

  const handed: Image[] = [];
  const concerned = await relationsConcerned(session, { words: new Set(words), isAnything: false });
  for (const table of await ownTablesAmong(session, concerned, histories)) {
    const seen = unjournaled.seen?.find(({ rows }) => rows.table === table.name);
    const isKept = seen && (seen.rows.rows === 0 || (await exists(session, seen.rows)));
    handed.push(...(isKept ? [imageOf(seen.rows, seen.key)] : await takeImages(session, [table])));
  }
  const left: Image[] = [];
  for (let image of handed) {
    const values = stash.values.filter(({ table }) => table === image.table);
    const isUndone = (column: string): boolean =>
      !image.key.includes(column) &&
      !values.some((entry) => entry.column === column) &&
      unjournaled.undone.some(
        (place) =>
          place === "*" ||
          partsOfObjectName(place).slice(-2).join() === [nameParts(image.table)[1], ...nameParts(column)].join(),
      );
    const columns = image.columns.map((own) => (isUndone(own.column) ? UNUSED : own));
    image = { ...image, columns, sum: "" };
    for (const entry of values)
      if (await exists(session, entry)) image = await withValues(session, image, entry, (_, value) => value);
    left.push(image);
  }
  for (const rows of stash.rows)
    if ((await exists(session, rows)) && !(await readTable(session, rows.table))) left.push(imageOf(rows, []));
  const sides = { left: { tables: left, sequences: [] }, handed: { tables: handed, sequences: [] } };
  return { ...stash, visit: { ...sides, atBase: [], setAside: [], isExact: false } };
}
