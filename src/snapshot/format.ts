// A snapshot's stored form: a short header in the list, and contents in the files that all snapshots share.
import * as v from "valibot";
import { SettingKey } from "../migrate/database-settings/catalog";
import { Noted } from "../migrate/record";
import { NamedPosition } from "../rows/sequences";
import { Hash, type Format } from "../store/format";
import { Records } from "./records";

const Names = v.array(v.string());
const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

export const Name = v.pipe(v.string(), v.regex(/^[^\p{C}]{1,100}$/u));

const HeaderShape = v.object({
  version: v.literal(1),
  id: v.pipe(v.string(), v.regex(/^[0-9a-f]{12}$/)),
  name: v.nullable(Name),
  at: v.string(),
  /** `replaced`: what a restore, or the undo of one, has taken the place of. */
  kind: v.picklist(["saved", "imported", "replaced"]),
  branch: v.nullable(v.string()),
  /** It is listed in this project, and in any other that has the same database. */
  project: v.string(),
  database: v.string(),
  /** The server, the database's OID and its oldest table's. A reset ends at least one of them. */
  life: v.optional(v.object({ server: v.string(), oid: v.number(), table: v.optional(v.number()) })),
  rows: Count,
  /** The tables that the role could not read. */
  leftOut: Names,
  contents: Hash,
  /** All that it needs, for the collector. */
  files: v.array(Hash),
});
export type Header = v.InferOutput<typeof HeaderShape>;
export const HEADER: Format<Header> = { name: "A snapshot", version: 1, shape: HeaderShape };

/** A file of COPY's text. `bytes` is its size before compression. */
const Rows = v.object({ file: Hash, rows: Count, bytes: Count });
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
  /** The history tables, and the migrations that had run. Absent where the model could not be read, or has none. */
  ran: v.optional(v.object({ histories: Names, applied: v.array(Noted), ahead: Names })),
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
}

export const rowFilesOf = ({ tables, largeObjects }: Shared): Rows[] =>
  [...tables.map(({ stored }) => stored), largeObjects].filter((rows) => rows !== undefined);
