// What Lockstep keeps of migrations in a database. The list of applied ones is read on every check, and the rest only
// when there is something to do.
import * as v from "valibot";
import type { Session } from "../postgres/session";
import { StoredRecord } from "../store/record";
import { Store } from "../store/store";
import { SyncId } from "../store/sync-id";
import { RELEASED_STASH } from "../upgrades/stashes-1/format";
import { deletePatchesBut, Ledger, Patch } from "../upgrades/version-1";
import { Event, Rows, Values } from "./journal/events";
import { PureRun } from "./journal/pure-run";
import { Image } from "../rows/image";
import { NamedPosition } from "../rows/sequences";
import { deleteHiddenBut } from "../rows/store";

const Names = v.array(v.string());

/** How the tables stood when a sync removed the history row of a migration that Lockstep cannot run. */
const Handed = v.object({
  /** A row that was written since is no older than this transaction. */
  horizon: v.pipe(v.string(), v.digits()),
  restores: v.number(),
  /** Each with a sum for each column. */
  tables: v.array(v.object({ table: v.string(), tableOid: v.number(), sums: v.record(v.string(), v.string()) })),
});
export type Handed = v.InferOutput<typeof Handed>;

/** A migration that Lockstep cannot run, and that gets back the history row which a sync has removed. */
export interface RecordedAgain {
  readonly name: string;
  readonly key: string;
  readonly handed: Handed;
}

export const Noted = v.object({
  name: v.string(),
  /** What the history table has for it. */
  row: v.record(v.string(), v.nullable(v.string())),
  /** Absent where its text was never seen. */
  digest: v.optional(v.string()),
  /** The id of its journal, if Lockstep ran it. */
  journal: v.optional(v.string()),
  /** For a squash that was only recorded: the migrations that ran, in their order. */
  parts: v.optional(v.array(v.object({ name: v.string(), digest: v.string(), journal: v.optional(v.string()) }))),
  handed: v.optional(Handed),
});
export type Noted = v.InferOutput<typeof Noted>;

/** What could not be taken back of a migration, a sentence each, and the sync that tried. */
const Lost = v.object({ at: SyncId, texts: Names });

const Applied = v.object({
  version: v.literal(2),
  /** The OID of the history table, or of the oldest table. Once that is gone, the database has been reset. */
  anchor: v.nullable(v.number()),
  /** The anchor is the history table. */
  hasHistory: v.optional(v.boolean()),
  /** How often the database had been restored from a dump. Each time, every OID is new. */
  restores: v.number(),
  /** In the order in which they ran. */
  applied: v.array(Noted),
  /** The migrations that have a stash. */
  stashed: v.array(v.object({ name: v.string(), digest: v.optional(v.string()), lost: v.optional(Lost) })),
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
  /** What its down section wrote, as object names, or `*`. That much was taken back. */
  undone: Names,
  /** Only in version 1: the rows that the base had then. */
  seen: v.optional(v.array(KeyedRows)),
});
export type Unjournaled = v.InferOutput<typeof Unjournaled>;

const Journal = v.object({
  events: v.array(Event),
  /** What the first release kept instead of events. */
  patches: v.optional(v.array(Patch)),
  /** The name of the migration whose data statements alone ran. Only an undo takes that back. */
  rerunOf: v.optional(v.string()),
  /** The project's tool had run it on these rows before, and taking it back does not reach that far. */
  overlaysTool: v.optional(v.boolean()),
  /** For a program that reads rows: the tables that it changed, as it made them. */
  results: v.optional(v.array(Image)),
  /** The digests of texts of such a program that have made the very same rows, so that an undo need run none. */
  alike: v.optional(Names),
  pure: v.optional(PureRun),
});
export type Journal = v.InferOutput<typeof Journal>;

const Moment = v.object({ tables: v.array(Image), sequences: v.array(NamedPosition) });
export type Moment = v.InferOutput<typeof Moment>;

/** The two sides that a return merges with, for the tables that a migration concerns. */
const Visit = v.object({
  /** Just before it was taken back. */
  left: Moment,
  /** Afterwards. */
  handed: Moment,
  /** The handed tables that no other migration was taken back on, so that they are as the base had them. */
  atBase: v.array(v.object({ tableOid: v.number() })),
  /** How many rows of each table the base had no place for. */
  setAside: v.array(v.object({ table: v.string(), tableOid: v.nullable(v.number()), rows: v.number() })),
  /** Taking back is all that sets the handed rows apart from those that were left. */
  isExact: v.boolean(),
  /** The digests of the applied migrations that write rows. Absent where those were not known. */
  writers: v.optional(Names),
  /** Where texts that lack some of its data statements have had the rows since: their digests, and what that merge made. */
  lent: v.optional(v.object({ to: Names, tables: v.array(Image) })),
  /** It holds again once the left rows are written back. */
  journal: v.optional(Journal),
});
export type Visit = v.InferOutput<typeof Visit>;

/** What waits for a migration that was taken back. */
const Stash = v.object({
  name: v.string(),
  key: v.string(),
  digest: v.optional(v.string()),
  /** The sync that took it back. The rows that this set aside have the same id. */
  at: SyncId,
  /** Among the migrations that the sync took back, in the order in which they had run. Absent in version 1. */
  place: v.optional(v.number()),
  /** Its migration is applied, and its values belong to rows that another has deleted. */
  isDormant: v.optional(v.boolean()),
  /** The digest of the squash that its migration was a part of. */
  partOf: v.optional(v.string()),
  /** The branch that it was left on. */
  branch: v.nullish(v.string()),
  /** Absent where none of those migrations computed rows. The own work is then all that there is to bring back. */
  visit: v.optional(Visit),
  /** The user has discarded that. */
  lacksSides: v.optional(v.boolean()),
  /** The developer's own work, under the names of the migration's end. */
  values: v.array(Values),
  rows: v.array(Rows),
  removed: v.array(KeyedRows),
  positions: v.array(NamedPosition),
  ...RELEASED_STASH,
  unjournaled: v.optional(Unjournaled),
  lost: v.optional(Lost),
});
export type Stash = v.InferOutput<typeof Stash>;

/**
 * - `written`: all of it runs, but nothing twice on the same rows.
 * - `again`: all of it runs, as the user has asked.
 * - `schema`: the user has an ignore pattern for its data statements.
 * - `data`: only those run, as its schema is there.
 */
export const RunMode = v.picklist(["written", "again", "schema", "data"]);
export type RunMode = v.InferOutput<typeof RunMode>;

export const Text = v.object({ up: v.string(), down: v.optional(v.string()), file: v.string() });
export type Text = v.InferOutput<typeof Text>;

const Journals = v.object({
  version: v.picklist([1, 2]),
  /** By digest. A migration that was never committed has no other copy once its file is edited. */
  texts: v.record(v.string(), Text),
  /** By id. */
  journals: v.record(v.string(), Journal),
  /** Newest first. */
  stashes: v.array(Stash),
});
export type Journals = v.InferOutput<typeof Journals>;

export const NO_JOURNALS: Journals = { version: 2, texts: {}, journals: {}, stashes: [] };
export const JOURNALS = new StoredRecord("journals", 2, Journals);
export const APPLIED = new StoredRecord<AppliedRecord | Ledger>(
  "migrations",
  2,
  v.variant("version", [Applied, Ledger]),
);

export function emptyStash(name: string, key: string, digest: string | undefined, at: SyncId): Stash {
  return { name, key, digest, at, values: [], rows: [], removed: [], positions: [] };
}

/** Whether the record is about the rows that the database has now. */
export async function isCurrent(session: Session, { anchor, restores }: AppliedRecord): Promise<boolean> {
  if (anchor === null || restores !== (await Store.of(session).state()).restores) return true;
  return (await session.rows("SELECT FROM pg_catalog.pg_class WHERE oid = $1", [anchor])).length > 0;
}

export interface Records {
  readonly applied: readonly Noted[];
  readonly ahead: readonly string[];
  readonly journals: Journals;
}

/** Writes both records, without what nothing refers to any more. */
export async function writeRecords(
  session: Session,
  { applied, ahead, journals: all }: Records,
  history: string | undefined,
): Promise<void> {
  const pick = <T>(from: Record<string, T>, keys: readonly (string | undefined)[]): Record<string, T> => {
    const wanted = new Set(keys);
    return Object.fromEntries(Object.entries(from).filter(([key]) => wanted.has(key)));
  };
  const ran = [...applied, ...applied.flatMap(({ parts = [] }) => parts)];
  const names = new Set<string | undefined>(applied.map(({ name }) => name));
  const partial = Object.entries(all.journals).flatMap(([id, { rerunOf }]) => (names.has(rerunOf) ? id : []));
  const journals = {
    ...all,
    texts: pick(
      all.texts,
      [...ran, ...all.stashes].map(({ digest }) => digest),
    ),
    journals: pick(all.journals, [...ran.map(({ journal }) => journal), ...partial]),
  };
  const { restores } = await Store.of(session).state();
  const { anchor, hasHistory } = await session.row<{ anchor: number | null; hasHistory: boolean }>(
    `SELECT to_regclass($1) IS NOT NULL AS "hasHistory", coalesce(to_regclass($1)::oid,
       (SELECT min(oid) FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p') AND relpersistence <> 't')) AS anchor`,
    [history ?? null],
  );
  const stashed = journals.stashes.map(({ name, digest, lost }) => ({ name, digest, lost }));
  await APPLIED.write(session, {
    version: 2,
    anchor,
    hasHistory,
    restores,
    applied: [...applied],
    stashed,
    ahead: [...ahead],
  });
  await writeJournals(session, journals);
}

/** The rows that only the record before it referred to go. */
export async function writeJournals(session: Session, journals: Journals): Promise<void> {
  await JOURNALS.write(session, { ...journals, version: 2 });
  await deleteHiddenBut(session, new Set(oidsIn(journals)));
  await deletePatchesBut(
    session,
    Object.values(journals.journals).flatMap(({ patches = [] }) => patches),
  );
}

/** The ids of the items that it refers to. */
export function oidsIn(value: unknown): number[] {
  if (typeof value !== "object" || value === null) return [];
  if ("oid" in value && typeof value.oid === "number") return [value.oid];
  return Object.values(value).flatMap(oidsIn);
}
