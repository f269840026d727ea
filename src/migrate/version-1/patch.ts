// The patches of version 1: what data statements did to rows, in large objects that the shelf does not list.
import { gunzipSync } from "node:zlib";
import * as v from "valibot";
import type { Session } from "../../postgres/session";
import { Layout } from "../../shelf/chunks";
import { findLabelled, unlink } from "../../shelf/records";
import type { Delta } from "../delta";
import { Rename, SequenceMove } from "../journal/events";

const LABEL = "lockstep:migration-patch:1";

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
  /** The large object that says how the schema was just after. */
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

/** Undefined where the object is gone, as after `vacuumlo`. */
export async function readDelta(session: Session, oid: number): Promise<Delta | undefined> {
  const [row] = await session.rows<{ bytes: Buffer }>(
    "SELECT lo_get(oid) AS bytes FROM pg_largeobject_metadata WHERE oid = $1",
    [oid],
  );
  return row && JSON.parse(gunzipSync(row.bytes).toString());
}

/** Deletes the large objects of all patches but these. */
export async function deletePatchesBut(session: Session, patches: readonly Patch[]): Promise<void> {
  const partsOf = (patch: Patch): number[] =>
    patch.kind === "rows"
      ? patch.tables.map(({ oid }) => oid)
      : patch.kind === "conversion"
        ? [patch.schemaBefore]
        : [];
  const wanted = new Set(patches.flatMap((patch) => [patch.schema, ...partsOf(patch)]));
  for (const { oid, label } of await findLabelled(session, LABEL)) {
    if (label === "" && !wanted.has(oid)) await unlink(session, oid);
  }
}
