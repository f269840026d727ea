// An older commit may have only a part of a migration. What the developer wrote over the results of the other part is in
// the terms of statements that do not run there, so it goes on waiting for the whole.
import { objectNameOf, partsOfName } from "../../model/migrations/object-names";
import type { Image } from "../../rows/image";
import type { Stash } from "../record";
import { bare, knownWrites, type Deed } from "./counterparts";

/** A stash that a segment has only a part of. */
export interface Share {
  readonly stash: Stash;
  /** The statements that the segment lacks. */
  readonly lacking: readonly Deed[];
  /** On its own branch they may have been taken out for good, so only values in their terms wait. */
  readonly isSameBranch: boolean;
}

/** As the left side names it. */
export interface HeldColumn {
  readonly tableOid: number;
  readonly column: string;
}

export const objectNameOfColumn = (table: string, column: string): string =>
  bare(objectNameOf("column", partsOfName(`${table}.${column}`)));

/** A statement has the names of before the migration or of after. */
export function heldColumnsOf({ stash: { visit }, lacking, isSameBranch }: Share): HeldColumn[] {
  const converted = lacking.flatMap(({ converts }) => converts);
  const overwritten = isSameBranch ? converted : knownWrites(lacking);
  const isWritten = (places: readonly string[], images: readonly Image[], columns: readonly string[]): boolean =>
    images.some(({ table }) => columns.some((column) => places.includes(objectNameOfColumn(table, column))));
  return (visit?.left.tables ?? []).flatMap((left) => {
    const { tableOid } = left;
    const handed = visit?.handed.tables.find((image) => image.tableOid === tableOid);
    return left.columns.flatMap(({ column, number }) => {
      const before = handed?.columns.find((own) => own.number === number);
      const isHeld =
        handed && before
          ? isWritten(overwritten, [left, handed], [column, before.column])
          : isWritten(converted, [left], [column]);
      return isHeld ? { tableOid, column } : [];
    });
  });
}

export function withoutHeld(stash: Stash, held: readonly HeldColumn[]): Stash {
  const values = stash.values.filter(
    (entry) => !held.some(({ tableOid, column }) => tableOid === entry.tableOid && column === entry.column),
  );
  return values.length < stash.values.length ? { ...stash, values } : stash;
}
