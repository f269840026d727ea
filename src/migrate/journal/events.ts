// A journal is what one migration did to data, in order. Each event has the names of its own moment, so it is taken
// back after all later ones. Its rows are in the store: on the shelf if the migration destroyed them, else out of sight.
import * as v from "valibot";
import { SequenceMove } from "../../rows/sequences";
import { RowsEntry, ValuesEntry, type TableEntry } from "../../shelf/entry";
import { ValueType } from "../../shelf/value-type";

export const Values = v.object({ ...ValuesEntry.entries, oid: v.number() });
export const Rows = v.object({ ...RowsEntry.entries, oid: v.number() });
export const Rename = v.object({ kind: v.picklist(["table", "column", "label"]), from: v.string(), to: v.string() });

const Names = v.array(v.string());
const Place = v.object({
  table: v.string(),
  tableOid: v.number(),
  /** The table's and its columns' numbers in the catalog. They hold until the database is restored from a dump once more. */
  numbers: v.optional(
    v.object({
      restores: v.number(),
      relation: v.number(),
      columns: v.array(v.object({ column: v.string(), number: v.number() })),
    }),
  ),
});
export type Place = v.InferOutput<typeof Place>;
const OF_TABLE = Place.entries;
const OF_COLUMN = { ...OF_TABLE, column: v.string() };
/** The columns that tell the rows apart. Unless they are unique, equal rows are numbered. */
const KEYED = { key: Names, unique: v.boolean() };

/** A column's values have another meaning from then on: all of them, or only `to`, which took the place of others. */
const Conversion = v.object({ to: v.optional(v.string()) });
export type Conversion = v.InferOutput<typeof Conversion>;

/** What an update made of the rows of a table without a key. */
const Became = v.object({
  /** One for each old row, in their order. The rows that the statement spared follow, so that none is taken for another. */
  rows: Rows,
  columns: v.array(v.object({ column: v.string(), conversion: v.optional(Conversion) })),
});
export type Became = v.InferOutput<typeof Became>;

/** Values of the shelf's item `of`, whose key is `columns`, once more under a key that their table has got since. */
const Link = v.object({ of: v.number(), columns: Names, values: Values });
export type Link = v.InferOutput<typeof Link>;

export const Event = v.variant("kind", [
  v.object({
    kind: v.literal("renamed"),
    renames: v.array(Rename),
    /** The tables that kept their names while their columns got others. */
    places: v.optional(v.array(Place)),
  }),
  v.object({ kind: v.literal("created"), ...OF_TABLE }),
  v.object({ kind: v.literal("dropped"), ...OF_TABLE, columns: RowsEntry.entries.columns, rows: v.optional(Rows) }),
  v.object({ kind: v.literal("added"), ...OF_COLUMN }),
  v.object({
    kind: v.literal("removed"),
    ...OF_COLUMN,
    type: ValueType,
    values: v.optional(Values),
    /** For a serial column: the last number that its sequence had given. */
    lastNumber: v.optional(v.pipe(v.string(), v.regex(/^-?\d+$/))),
  }),
  v.object({
    kind: v.literal("retyped"),
    ...OF_COLUMN,
    ...KEYED,
    from: ValueType,
    to: v.string(),
    /** Whether values came out otherwise than a cast through text gives them. */
    computes: v.boolean(),
    conversion: v.optional(Conversion),
    values: v.optional(Values),
  }),
  v.object({
    kind: v.literal("updated"),
    ...OF_TABLE,
    key: Names,
    columns: v.array(
      v.object({
        column: v.string(),
        values: v.optional(Values),
        conversion: v.optional(Conversion),
        /** For a conversion: the values that it left as they were. */
        spared: v.optional(Values),
      }),
    ),
  }),
  v.object({ kind: v.literal("deleted"), ...OF_TABLE, key: Names, rows: Rows, became: v.optional(Became) }),
  v.object({ kind: v.literal("inserted"), ...OF_TABLE, key: Names, rows: Rows }),
  /** A function gave a new column its values, so another run may give others. */
  v.object({ kind: v.literal("varied"), ...OF_COLUMN }),
  v.object({ kind: v.literal("counted"), moves: v.array(SequenceMove) }),
  /** What the migration left in a column that it added: `values`, or else `everywhere` in every row. */
  v.object({
    kind: v.literal("filled"),
    ...OF_COLUMN,
    ...KEYED,
    values: v.optional(Values),
    everywhere: v.nullable(v.string()),
    /** For a new key: what was dropped or converted while the table had none. */
    links: v.optional(v.array(Link)),
  }),
  /** What the migration left in a table that it created. */
  v.object({ kind: v.literal("seeded"), ...OF_TABLE, key: Names, rows: v.optional(Rows) }),
]);
export type Event = v.InferOutput<typeof Event>;
export type EventOf<Kind extends Event["kind"]> = Extract<Event, { kind: Kind }>;

/** The column or the table that an event took away whole. */
export function destroyedBy(event: Event): TableEntry[] {
  const entry = event.kind === "removed" ? event.values : event.kind === "dropped" ? event.rows : undefined;
  return entry ? [entry] : [];
}
