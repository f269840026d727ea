// The shelf's stored format. An entry is an item of the store with this JSON.
import * as v from "valibot";
import type { Session } from "../postgres/session";
import { checkStored } from "../store/format";
import { readItems, removeItem, saveItems } from "../store/items";
import type { Item } from "../store/state";
import { SyncId } from "../store/sync-id";
import { Layout } from "./stored-rows";
import { ValueType } from "./value-type";

const VERSION = 2;

const Origin = v.object({ branch: v.nullable(v.string()), shelvedAt: SyncId });
export type Origin = v.InferOutput<typeof Origin>;

const OfTable = v.object({
  ...Origin.entries,
  ...Layout.entries,
  table: v.string(),
  /** Tells the table from one that was made again under the same name. Null while there is none. */
  tableOid: v.nullable(v.number()),
  /** A digest of what kept the data out when it was last tried. */
  obstacles: v.nullable(v.string()),
  /**
   * `waiting` for a place that it fits; `doubtful` that the place is the same one; `held` until the user asks,
   * because rows were deleted or edited in between.
   */
  state: v.picklist(["waiting", "doubtful", "held"]),
  /** For a doubtful entry: the table that was emptied and filled again, its own or one that it refers to. */
  emptied: v.optional(v.string()),
  /** That table could not be read, so it only may have been. */
  isUnread: v.optional(v.boolean()),
  /** Set on a held entry that leaves and returns with a migration. Its names are those of that migration's time. */
  owner: v.optional(v.object({ migration: v.string(), reason: v.string() })),
});

/**
 * Values of one column that go with rows. The layer `column` has what a dropped column showed. The layer `originals`
 * has what a value was before it was converted or filled.
 */
const Slot = v.object({
  ...Origin.entries,
  kind: v.picklist(["column", "originals"]),
  column: v.string(),
  type: ValueType,
});
export type Slot = v.InferOutput<typeof Slot>;

/**
 * Fields: the key's columns, the value, for originals the value that took its place, and, unless the key is unique,
 * the row's number among those with the same key.
 */
export const ValuesEntry = v.object({
  ...OfTable.entries,
  ...Slot.entries,
  key: v.array(v.string()),
  unique: v.boolean(),
  /** How many of the values are not NULL. */
  present: v.number(),
});

/** Fields: one that is unused, the columns, then for each slot NULL (no value), `n` (NULL) or `v` and the value. */
export const RowsEntry = v.object({
  ...OfTable.entries,
  kind: v.literal("rows"),
  /** The partitioned tables that the table was below, nearest first. */
  ancestors: v.array(v.string()),
  columns: v.array(v.object({ column: v.string(), type: ValueType, generated: v.boolean() })),
  slots: v.array(Slot),
  reason: v.string(),
  /** Set where the table belongs to an extension. */
  extension: v.optional(v.string()),
});

const SequenceEntry = v.object({
  ...Origin.entries,
  kind: v.literal("sequence"),
  sequence: v.string(),
  /** The qualified column that it numbered. */
  column: v.nullable(v.string()),
  position: v.pipe(v.string(), v.regex(/^-?\d+$/)),
  called: v.boolean(),
});

const Stored = v.variant("kind", [ValuesEntry, RowsEntry, SequenceEntry]);
type WithOid<T> = T & { readonly oid: number };
export type ValuesEntry = WithOid<v.InferOutput<typeof ValuesEntry>>;
export type RowsEntry = WithOid<v.InferOutput<typeof RowsEntry>>;
export type SequenceEntry = WithOid<v.InferOutput<typeof SequenceEntry>>;
export type TableEntry = ValuesEntry | RowsEntry;
export type Entry = TableEntry | SequenceEntry;

/** A new entry gets its table and its obstacles at the end of the sync. */
export const UNANCHORED = { state: "waiting", tableOid: null, obstacles: null } as const;

const FORMAT = { name: "The shelf", version: VERSION, shape: Stored };
const parsed = new WeakMap<Item, Entry>();

/** Newest first. */
export async function readEntries(session: Session): Promise<Entry[]> {
  return (await readItems(session))
    .flatMap((item) => entryIn(item) ?? [])
    .sort((a, b) => Date.parse(b.shelvedAt) - Date.parse(a.shelvedAt));
}

/** Undefined for an item that is not on the shelf. */
export function entryIn(item: Item): Entry | undefined {
  if (item.use !== "shelf") return undefined;
  const entry = parsed.get(item) ?? {
    ...checkStored(item.entry, FORMAT, "Please report this as a bug."),
    oid: item.id,
  };
  parsed.set(item, entry);
  if (!item.isInherited || entry.kind === "sequence") return entry;
  // The same keys may belong to other rows now, so it comes back only when the user asks.
  return { ...entry, owner: undefined, state: entry.kind === "rows" && entry.extension ? "held" : "doubtful" };
}

export function saveEntry(session: Session, entry: Entry): Promise<void> {
  const file = entry.kind === "sequence" ? undefined : entry.file;
  return saveItems(session, [
    { id: entry.oid, use: "shelf", file, entry: { version: VERSION, ...v.parse(Stored, entry) } },
  ]);
}

/** The ids of the entries that may come back by themselves. */
export function returnableOf(entries: readonly Entry[]): Set<number> {
  return new Set(
    entries.flatMap((entry) => (entry.kind !== "sequence" && entry.state === "doubtful" ? [] : entry.oid)),
  );
}

export function isOwned(entry: Entry): boolean {
  return entry.kind !== "sequence" && entry.owner !== undefined;
}

export function removeEntry(session: Session, entry: Entry): Promise<void> {
  return removeItem(session, entry.oid);
}

export function objectOf(entry: Entry): string {
  if (entry.kind === "sequence") return entry.sequence;
  return entry.kind === "rows" ? entry.table : `${entry.table}.${entry.column}`;
}

/** A dropped column that held only NULLs is kept so that no default replaces them. There is nothing to show for it. */
export function isBlank(entry: Entry): boolean {
  return entry.kind === "column" && entry.present === 0;
}

/** The names of a values entry's fields, as `storedRows` gives them. */
export function fieldsOf(entry: ValuesEntry): {
  key: string[];
  value: string;
  left: string;
  ordinal: string;
  all: string[];
} {
  const key = entry.key.map((_, at) => `f${at}`);
  const all = Array.from({ length: entry.width }, (_, at) => `f${at}`);
  return {
    key,
    value: `f${key.length}`,
    left: `f${key.length + 1}`,
    ordinal: entry.unique ? "'1'" : `f${all.length - 1}`,
    all,
  };
}
