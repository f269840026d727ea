// All that Lockstep keeps of a database at one moment. Each operation names the state after it.
import * as v from "valibot";
import { Hash, type Format } from "./format";
import { SyncId } from "./sync-id";

/** What the marker says of an item on the shelf. It has no values. */
const Label = v.object({
  id: v.number(),
  kind: v.picklist(["rows", "column", "originals", "sequence"]),
  object: v.string(),
  shelvedAt: SyncId,
  /** It comes back by itself once the schema has a place for it. */
  isWaiting: v.boolean(),
  /** The migration that it leaves and returns with. */
  migration: v.optional(v.string()),
});
export type Label = v.InferOutput<typeof Label>;

/** An item that is on the shelf by the marker, and that `operation` has in a store which is not here. */
export const MissingItem = v.object({ ...Label.entries, operation: Hash });
export type MissingItem = v.InferOutput<typeof MissingItem>;

/** For example `{ id: 7, use: "shelf", file: "9f86…", entry: { kind: "column", table: "public.users", … } }`. */
const Item = v.object({
  id: v.number(),
  /** `shelf`, or what else keeps it. An item that has none by the end of its transaction is dropped. */
  use: v.optional(v.string()),
  /** Its rows. */
  file: v.optional(Hash),
  entry: v.optional(v.unknown()),
  /** It was shelved in an earlier database of the same name. */
  isInherited: v.optional(v.boolean()),
});
export type Item = v.InferOutput<typeof Item>;

const Shape = v.object({
  version: v.literal(1),
  /** In the order of their ids. */
  items: v.array(Item),
  nextId: v.number(),
  missing: v.array(MissingItem),
  /** The file of each named record. */
  records: v.record(v.string(), Hash),
  /** How often the database has been restored from a dump, which gives every object a new OID. */
  restores: v.number(),
});
export type State = v.InferOutput<typeof Shape>;

export const STATE: Format<State> = { name: "The shelf", version: 1, shape: Shape };
export const EMPTY_STATE: State = { version: 1, items: [], nextId: 1, missing: [], records: {}, restores: 0 };

export function filesOf({ items, records }: State): string[] {
  return [...items.flatMap(({ file }) => file ?? []), ...Object.values(records)];
}

/** Adds the items, or replaces those with their ids. */
export function withItems(state: State, added: readonly Item[]): State {
  const ids = new Set(added.map(({ id }) => id));
  const items = [...state.items.filter(({ id }) => !ids.has(id)), ...added].sort((a, b) => a.id - b.id);
  return { ...state, items, nextId: Math.max(state.nextId, (items.at(-1)?.id ?? 0) + 1) };
}
