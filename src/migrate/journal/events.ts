// A journal is what one migration did to data, in order. Each event has the names of its own moment, so it is taken
// back after all later ones. Rows stay on the server: on the shelf if the migration destroyed them, else out of sight.
import * as v from "valibot";
import { RowsEntry, ValuesEntry, type TableEntry } from "../../shelf/entry";
import { ValueType } from "../../shelf/value-type";

export const Values = v.object({ ...ValuesEntry.entries, oid: v.number() });
export const Rows = v.object({ ...RowsEntry.entries, oid: v.number() });
export const Rename = v.object({ kind: v.picklist(["table", "column", "label"]), from: v.string(), to: v.string() });

export const Position = v.object({ position: v.pipe(v.string(), v.regex(/^-?\d+$/)), called: v.boolean() });
export type Position = v.InferOutput<typeof Position>;
export const SequenceMove = v.object({ name: v.string(), before: Position, after: Position });
export type SequenceMove = v.InferOutput<typeof SequenceMove>;

const Names = v.array(v.string());
const OF_TABLE = { table: v.string(), tableOid: v.number() };
const OF_COLUMN = { ...OF_TABLE, column: v.string() };
/** The columns that tell the rows apart. Unless they are unique, equal rows are numbered. */
const KEYED = { key: Names, unique: v.boolean() };

export const Inserted = v.object({
  kind: v.literal("inserted"),
  ...OF_TABLE,
  key: Names,
  rows: Rows,
  statement: v.string(),
  /** The columns that would get other values in another run, and those of them that a sequence numbers. */
  varying: Names,
  numbered: Names,
});
export type Inserted = v.InferOutput<typeof Inserted>;

export const Event = v.variant("kind", [
  v.object({ kind: v.literal("renamed"), renames: v.array(Rename) }),
  v.object({ kind: v.literal("created"), ...OF_TABLE }),
  v.object({ kind: v.literal("dropped"), ...OF_TABLE, columns: RowsEntry.entries.columns, rows: v.optional(Rows) }),
  v.object({ kind: v.literal("added"), ...OF_COLUMN }),
  v.object({ kind: v.literal("removed"), ...OF_COLUMN, type: ValueType, values: v.optional(Values) }),
  v.object({
    kind: v.literal("retyped"),
    ...OF_COLUMN,
    ...KEYED,
    from: ValueType,
    to: v.string(),
    /** Whether values came out otherwise than a cast through text gives them. */
    computes: v.boolean(),
    values: v.optional(Values),
  }),
  v.object({
    kind: v.literal("updated"),
    ...OF_TABLE,
    key: Names,
    statement: v.string(),
    /** The columns that the statement may have read. */
    inputs: Names,
    columns: v.array(v.object({ column: v.string(), varies: v.boolean(), values: v.optional(Values) })),
  }),
  v.object({ kind: v.literal("deleted"), ...OF_TABLE, key: Names, rows: Rows }),
  Inserted,
  /** A statement gave one of the migration's own columns values that another run would not give again. */
  v.object({ kind: v.literal("varied"), ...OF_COLUMN, ...KEYED, statement: v.string(), inputs: Names }),
  v.object({ kind: v.literal("counted"), moves: v.array(SequenceMove) }),
  /** What the migration left in a column that it added: `values`, or else `everywhere` in every row. */
  v.object({
    kind: v.literal("filled"),
    ...OF_COLUMN,
    ...KEYED,
    values: v.optional(Values),
    everywhere: v.nullable(v.string()),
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
