// An older commit may have only a part of a migration. What the developer wrote over the results of the other part is in
// the terms of statements that do not run there, so it goes on waiting for the whole.
import { objectNameOf, partsOfName } from "../../model/migrations/object-names";
import type { Image } from "../../rows/image";
import type { Stash } from "../record";
import { bare } from "./counterparts";

/** A stash that a segment has only a part of. */
export interface Share {
  readonly stash: Stash;
  /** As object names: what the statements write that the segment lacks. */
  readonly unwritten: readonly string[];
}

/** As the left side names it. */
export interface HeldColumn {
  readonly tableOid: number;
  readonly column: string;
}

/** Those that were there before the migration. A statement has the names of before it or of after. */
export function heldColumnsOf({ stash: { visit }, unwritten }: Share): HeldColumn[] {
  const isUnwritten = (images: readonly Image[], columns: readonly string[]): boolean =>
    images.some(({ table }) =>
      columns.some((column) => unwritten.includes(bare(objectNameOf("column", partsOfName(`${table}.${column}`))))),
    );
  return (visit?.left.tables ?? []).flatMap((left) => {
    const { tableOid } = left;
    const handed = visit?.handed.tables.find((image) => image.tableOid === tableOid);
    return left.columns.flatMap(({ column, number }) => {
      const before = handed?.columns.find((own) => own.number === number);
      return handed && before && isUnwritten([left, handed], [column, before.column]) ? { tableOid, column } : [];
    });
  });
}

export function withoutHeld(stash: Stash, held: readonly HeldColumn[]): Stash {
  const values = stash.values.filter(
    (entry) => !held.some(({ tableOid, column }) => tableOid === entry.tableOid && column === entry.column),
  );
  return values.length < stash.values.length ? { ...stash, values } : stash;
}
