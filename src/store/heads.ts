// A head is the store's own note of where a database stands in a log. The collector starts from the heads, and they
// stand in for a marker that is gone. They are written under the lock.
import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../files";
import { FILE_MODE, flushFolder, makeFolder, namesIn, onDisk } from "./disk";
import { Hash, parseStored } from "./format";

const Database = v.object({
  /** The server's identity. */
  server: v.string(),
  /** Host, port and name, as the last connection gave them. */
  address: v.string(),
  name: v.string(),
  oid: v.number(),
});
export type Database = v.InferOutput<typeof Database>;

/** The newest row of pg_attribute: its table, and the transaction that wrote it. A database that was made anew lacks it. */
const Witness = v.object({ table: v.number(), xid: v.pipe(v.string(), v.digits()) });
export type Witness = v.InferOutput<typeof Witness>;

const Shape = v.object({
  version: v.literal(1),
  ...Database.entries,
  at: v.string(),
  committed: v.optional(v.object({ operation: Hash, witness: v.optional(Witness) })),
  /** Written before COMMIT, which may never have come. */
  pending: v.optional(v.object({ operation: Hash, witness: v.optional(Witness), xid: v.pipe(v.string(), v.digits()) })),
  /** The OIDs of the server's databases at the last write. */
  neighbours: v.optional(v.array(v.number())),
  /** Lockstep has not seen this database. It appeared while another stood at this operation, so it may be a copy. */
  isPresumed: v.optional(v.boolean()),
});
export type Head = v.InferOutput<typeof Shape>;

function hashOf(...parts: readonly (string | number)[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex");
}

function fileOf(logFolder: string, { server, oid }: Database): string {
  return join(logFolder, "heads", `${hashOf(server, oid)}.json`);
}

function headIn(file: string): Head | undefined {
  const text = readText(file);
  const format = { name: "The place in the log", version: 1, shape: Shape };
  return text === undefined ? undefined : parseStored(text, format, `Delete ${file}.`);
}

export function readHead(logFolder: string, database: Database): Head | undefined {
  return headIn(fileOf(logFolder, database));
}

/** Newest first. */
export function readHeads(logFolder: string): Head[] {
  const folder = join(logFolder, "heads");
  return namesIn(folder)
    .flatMap((name) => (name.endsWith(".json") && headIn(join(folder, name))) || [])
    .sort((a, b) => b.at.localeCompare(a.at));
}

export function writeHead(logFolder: string, head: Omit<Head, "version" | "at">): void {
  replace(fileOf(logFolder, head), JSON.stringify({ ...head, version: 1, at: new Date().toISOString() }));
}

export function removeHead(logFolder: string, head: Head): void {
  onDisk(logFolder, () => rmSync(fileOf(logFolder, head), { force: true }));
}

function nameFile(store: string, { server, name }: Pick<Database, "server" | "name">): string {
  return join(store, "names", hashOf(server, name));
}

/** The log that a database of this name had when Lockstep last saw it. */
export function logNamed(store: string, database: Pick<Database, "server" | "name">): string | undefined {
  const file = nameFile(store, database);
  const text = readText(file);
  const format = { name: "The name of the log", version: 1, shape: v.object({ log: Hash }) };
  return text === undefined ? undefined : parseStored(text, format, `Delete ${file}.`).log;
}

/** It follows from the name, so that two processes which both find no log start the same one. */
export function firstLogOf({ server, name }: Database): string {
  return hashOf(server, name);
}

export function nameLog(store: string, database: Database, log: string): void {
  if (logNamed(store, database) !== log) replace(nameFile(store, database), JSON.stringify({ version: 1, log }));
}

function replace(file: string, text: string): void {
  makeFolder(dirname(file));
  writeText(file, text, FILE_MODE);
  flushFolder(dirname(file));
}
