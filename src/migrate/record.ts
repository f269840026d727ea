// What Lockstep keeps of migrations in a database. The list of applied ones is read on every check, and the rest only
// when there is something to do.
import * as v from "valibot";
import type { Session } from "../postgres/session";
import { StoredRecord } from "../shelf/records";
import { Event, Inserted, Position, Rows, Values } from "./journal/events";
import { deleteHiddenBut } from "./journal/store";
import { Ledger } from "./version-1/ledger";
import { deletePatchesBut, Patch } from "./version-1/patch";

const Names = v.array(v.string());

export const Noted = v.object({
  name: v.string(),
  /** What the history table has for it. */
  row: v.record(v.string(), v.nullable(v.string())),
  /** Absent where its text was never seen. */
  digest: v.optional(v.string()),
  /** The id of its journal, if Lockstep ran it. */
  journal: v.optional(v.string()),
});
export type Noted = v.InferOutput<typeof Noted>;

const Applied = v.object({
  version: v.literal(2),
  /** The OID of the history table, or of the oldest table. Once that is gone, the database has been reset. */
  anchor: v.nullable(v.number()),
  /** The transaction that wrote this. In a restored dump it is another, and every OID is new. */
  writer: v.string(),
  /** In the order in which they ran. */
  applied: v.array(Noted),
  /** The migrations that have a stash. */
  stashed: v.array(v.object({ name: v.string(), digest: v.optional(v.string()) })),
  /** The ids of the tables and columns that came from the model, and from no migration. */
  ahead: Names,
});
export type AppliedRecord = v.InferOutput<typeof Applied>;

const KeyedRows = v.object({ key: Names, rows: Rows });
export type KeyedRows = v.InferOutput<typeof KeyedRows>;

/** What is known of a migration that was taken back without a journal. Its changes to rows are still there. */
const Unjournaled = v.object({
  /** The data statements that had run. Absent: any may have. */
  statements: v.optional(v.array(v.object({ digest: v.string(), writes: Names }))),
  /** What its down section wrote, as marks, or `*`. That much was taken back. */
  undone: Names,
  /** The rows that the base had then. Absent where they are not known. */
  seen: v.optional(v.array(KeyedRows)),
  /** The foreign keys of its own tables. */
  parents: v.array(v.object({ table: v.string(), column: v.string(), parent: v.string() })),
});
export type Unjournaled = v.InferOutput<typeof Unjournaled>;

/** What waits for a migration that was taken back. */
const Stash = v.object({
  name: v.string(),
  key: v.string(),
  digest: v.optional(v.string()),
  /** The time of the sync, which the rows that it set aside are labelled with too. */
  at: v.string(),
  /** The developer's own work, under the names of the migration's end. */
  values: v.array(Values),
  rows: v.array(Rows),
  removed: v.array(KeyedRows),
  positions: v.array(v.object({ name: v.string(), ...Position.entries })),
  /** Values that a statement is to give again, each with a digest of the `inputs` that it had. */
  repeats: v.array(v.object({ statement: v.string(), inputs: Names, values: Values })),
  insertions: v.array(Inserted),
  unjournaled: v.optional(Unjournaled),
});
export type Stash = v.InferOutput<typeof Stash>;

const Text = v.object({ up: v.string(), down: v.optional(v.string()), file: v.string() });
export type Text = v.InferOutput<typeof Text>;

const Journals = v.object({
  version: v.literal(1),
  /** By digest. A migration that was never committed has no other copy once its file is edited. */
  texts: v.record(v.string(), Text),
  /** By id. `patches` are what version 1 kept instead of events. */
  journals: v.record(
    v.string(),
    v.object({ xid: v.pipe(v.string(), v.digits()), events: v.array(Event), patches: v.optional(v.array(Patch)) }),
  ),
  /** Newest first. */
  stashes: v.array(Stash),
});
export type Journals = v.InferOutput<typeof Journals>;

export const NO_JOURNALS: Journals = { version: 1, texts: {}, journals: {}, stashes: [] };
export const JOURNALS = new StoredRecord("journals", 1, Journals);
export const APPLIED = new StoredRecord<AppliedRecord | Ledger>(
  "migrations",
  2,
  v.variant("version", [Applied, Ledger]),
);

export function emptyStash(name: string, key: string, digest: string | undefined, at: string): Stash {
  return { name, key, digest, at, values: [], rows: [], removed: [], positions: [], repeats: [], insertions: [] };
}

/** Whether the record is about the rows that the database has now. */
export async function isCurrent(session: Session, { anchor, writer }: AppliedRecord): Promise<boolean> {
  if (anchor === null) return true;
  const { current } = await session.row<{ current: boolean }>(
    `SELECT EXISTS (SELECT FROM pg_catalog.pg_class WHERE oid = $1) OR NOT EXISTS (
       SELECT FROM pg_catalog.pg_description WHERE xmin::text = $2 AND starts_with(description, 'lockstep:record:migrations:')
         AND classoid = 'pg_catalog.pg_largeobject'::regclass) AS current`,
    [anchor, writer],
  );
  return current;
}

export interface Records {
  readonly applied: readonly Noted[];
  readonly ahead: readonly string[];
  readonly journals: Journals;
}

/** Writes both records, without what nothing refers to any more. `alsoNeeded` are the migrations that an undo would deal with. */
export async function writeRecords(
  session: Session,
  { applied, ahead, journals: all }: Records,
  history: string | undefined,
  alsoNeeded: readonly Noted[],
): Promise<void> {
  const pick = <T>(from: Record<string, T>, keys: readonly (string | undefined)[]): Record<string, T> => {
    const wanted = new Set(keys);
    return Object.fromEntries(Object.entries(from).filter(([key]) => wanted.has(key)));
  };
  const journals = {
    ...all,
    texts: pick(
      all.texts,
      [...applied, ...alsoNeeded].map(({ digest }) => digest),
    ),
    journals: pick(
      all.journals,
      [...applied, ...alsoNeeded].map(({ journal }) => journal),
    ),
  };
  const { anchor, writer } = await session.row<{ anchor: number | null; writer: string }>(
    `SELECT pg_current_xact_id()::xid::text AS writer, coalesce(to_regclass($1)::oid,
       (SELECT min(oid) FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p') AND relpersistence <> 't')) AS anchor`,
    [history ?? null],
  );
  const stashed = journals.stashes.map(({ name, digest }) => ({ name, digest }));
  await APPLIED.write(session, { version: 2, anchor, writer, applied: [...applied], stashed, ahead: [...ahead] });
  await JOURNALS.write(session, journals);
  await deleteHiddenBut(session, new Set(oidsIn(journals)));
  await deletePatchesBut(
    session,
    Object.values(journals.journals).flatMap(({ patches = [] }) => patches),
  );
}

function oidsIn(value: unknown): number[] {
  if (typeof value !== "object" || value === null) return [];
  if ("oid" in value && typeof value.oid === "number") return [value.oid];
  return Object.values(value).flatMap(oidsIn);
}
