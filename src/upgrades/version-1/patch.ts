// The patches of version 1: what data statements did to rows, in items that the shelf does not list.
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import * as v from "valibot";
import type { Session } from "../../postgres/session";
import { Layout } from "../../shelf/stored-rows";
import { findItem, removeItems } from "../../store/items";
import { Store } from "../../store/store";
import type { Delta } from "../../migrate/delta";
import { Rename } from "../../migrate/journal/events";
import { SequenceMove } from "../../rows/sequences";

/** Has two fields, a row's cells before and after as `text[]`. One is NULL for a row that was added or removed. */
export const TablePatch = v.object({
  ...Layout.entries,
  oid: v.number(),
  table: v.string(),
  columns: v.array(v.string()),
  /** None: an update shows as a row removed and a row added. */
  key: v.array(v.string()),
  /** The shelf's entries for the same rows and values. */
  shelved: v.array(v.number()),
  /** It only fills tables or columns that its own migration adds, and so leaves and returns with them. */
  fillsOwn: v.boolean(),
});
export type TablePatch = v.InferOutput<typeof TablePatch>;

const Expressions = v.record(v.string(), v.string());

const COMMON = {
  /** Empty for what was only done on the way to a migration's schema. */
  migration: v.string(),
  /** The time of the sync that made it. */
  sync: v.string(),
  /** The item that says how the schema was just after. */
  schema: v.number(),
};

/** One thing that was done to data. */
export const Patch = v.variant("kind", [
  v.object({
    ...COMMON,
    kind: v.literal("rows"),
    /** It took the migration's work back, so that taking it back does that work again. */
    isInverse: v.boolean(),
    tables: v.array(TablePatch),
    sequences: v.array(SequenceMove),
  }),
  v.object({ ...COMMON, kind: v.literal("rename"), renames: v.array(Rename) }),
  v.object({
    ...COMMON,
    kind: v.literal("conversion"),
    schemaBefore: v.number(),
    using: Expressions,
    usingBack: Expressions,
  }),
]);
export type Patch = v.InferOutput<typeof Patch>;

/** Undefined where the item is gone. */
export async function readDelta(session: Session, oid: number): Promise<Delta | undefined> {
  const file = (await findItem(session, oid))?.file;
  return file === undefined ? undefined : JSON.parse(gunzipSync(await buffer(Store.of(session).read(file))).toString());
}

/** Deletes the items of all patches but these. */
export async function deletePatchesBut(session: Session, patches: readonly Patch[]): Promise<void> {
  const partsOf = (patch: Patch): number[] =>
    patch.kind === "rows"
      ? patch.tables.map(({ oid }) => oid)
      : patch.kind === "conversion"
        ? [patch.schemaBefore]
        : [];
  const wanted = new Set(patches.flatMap((patch) => [patch.schema, ...partsOf(patch)]));
  await removeItems(session, ({ id, use }) => use === "patch" && !wanted.has(id));
}
