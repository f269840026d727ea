// A snapshot's stored form: a short header in the list, and contents in the files that those of one database share.
import * as v from "valibot";
import { SettingKey } from "../migrate/database-settings/catalog";
import { Noted } from "../migrate/record";
import { NamedPosition } from "../rows/sequences";
import type { Files } from "../store/files";
import { Hash, type Format } from "../store/format";
import { SnapshotId } from "./folder";
import { Records } from "./records";

const Names = v.array(v.string());
const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

export const Name = v.pipe(v.string(), v.regex(/^[^\p{C}]{1,100}$/u));

const HeaderShape = v.object({
  version: v.literal(1),
  id: SnapshotId,
  name: v.nullable(Name),
  at: v.string(),
  /** `replaced`: what a restore, or the undo of one, has taken the place of. */
  kind: v.picklist(["saved", "automatic", "imported", "replaced"]),
  branch: v.nullable(v.string()),
  /** It is listed in this project, and in any other that has the same database. */
  project: v.string(),
  database: v.string(),
  /** The server, the database's OID, and the first transaction that came after it. `wasQuiet`: no other was open. */
  taken: v.optional(v.object({ server: v.string(), oid: v.number(), xid: v.string(), wasQuiet: v.boolean() })),
  /** The same for snapshots with one schema and the same migrations. */
  stage: v.optional(v.string()),
  /** It is the last from before a reset. */
  precedesReset: v.optional(v.boolean()),
  rows: Count,
  /** The tables that the role could not read, or that were too large for an automatic one. */
  leftOut: Names,
  contents: Hash,
  /** All that it needs, for the collector. */
  files: v.array(Hash),
});
export type Header = v.InferOutput<typeof HeaderShape>;
export const HEADER: Format<Header> = { name: "A snapshot", version: 1, shape: HeaderShape };

/** A file of COPY's text. `bytes` is its size before compression. In an automatic snapshot, secrets have stand-ins. */
const Rows = v.object({ file: Hash, rows: Count, bytes: Count, hasSecrets: v.optional(v.boolean()) });
export type Rows = v.InferOutput<typeof Rows>;

/** `stored` is absent for no rows. */
const Table = v.object({ name: v.string(), columns: Names, stored: v.optional(Rows) });
export type Table = v.InferOutput<typeof Table>;

/** What an export has too. */
export const Shared = v.object({
  encoding: v.pipe(v.string(), v.regex(/^\w{1,20}$/)),
  tables: v.array(Table),
  leftOut: Names,
  sequences: v.array(NamedPosition),
  largeObjects: v.optional(Rows),
  settings: v.array(v.object({ ...SettingKey.entries, value: v.nullable(v.string()) })),
  /**
   * The history tables, and the migrations that had run. `stillInRows` has the names and digests of those that were taken back
   * without all that they did to rows. Absent where the model could not be read, or has none.
   */
  ran: v.optional(
    v.object({ histories: Names, applied: v.array(Noted), ahead: Names, stillInRows: v.optional(Names) }),
  ),
});
export type Shared = v.InferOutput<typeof Shared>;

const ContentsShape = v.object({
  version: v.literal(1),
  ...Shared.entries,
  /** The objects as one major version of PostgreSQL has read them, or SQL from an export. */
  schema: v.union([v.object({ objects: Hash, postgres: v.number() }), v.object({ sql: Hash })]),
  /** The texts of `ran`'s migrations, by digest. */
  texts: v.optional(Hash),
  /** The shelf and the journals. An import has none. */
  records: v.optional(Records),
});
export type Contents = v.InferOutput<typeof ContentsShape>;
export const CONTENTS: Format<Contents> = { name: "A snapshot", version: 1, shape: ContentsShape };

export interface Snapshot {
  readonly header: Header;
  readonly contents: Contents;
  readonly files: Files;
}

export const rowFilesOf = ({ tables, largeObjects }: Shared): Rows[] =>
  [...tables.map(({ stored }) => stored), largeObjects].filter((rows) => rows !== undefined);
