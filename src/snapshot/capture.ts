// Reads a database into a snapshot's files. The caller has a transaction open, in which all tables stand still.
import { notedOfApplied } from "../migrate/applied";
import { notePassed } from "../garbage";
import { readSettings } from "../migrate/database-settings/catalog";
import type { MigrationPlan } from "../migrate/plan";
import type { Text } from "../migrate/record";
import { shortName } from "../plan/wording";
import { copyOut, inBlocks } from "../postgres/copy-text";
import type { Session } from "../postgres/session";
import type { Context } from "../project/database";
import { copiedTablesOf, extensionTablesOf, queryOf, type Copied } from "../rows/copy";
import { positionsOf } from "../rows/sequences";
import type { ObjectIndex } from "../schema/object-index";
import { concealedJson } from "../secrets";
import { canRead } from "../shelf/quiet";
import type { Files } from "../store/files";
import { filesOf } from "../store/state";
import { Store } from "../store/store";
import type { Contents, Header, Rows, Table } from "./format";
import { LARGE_OBJECTS } from "./large-objects";
import { readRecords } from "./records";
import { KnownRows, stampsOf } from "./stamps";

const BLOCK_BYTES = 128 * 1024;

const SEQUENCES = `
  SELECT format('%I.%I', nspname, relname) AS name FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  WHERE relkind = 'S' AND relpersistence <> 't' AND has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')
  ORDER BY 1`;

/** What a comparison has found out about the migrations that have run. The history table alone does not tell their texts. */
export interface Ran extends NonNullable<Contents["ran"]> {
  readonly texts: Readonly<Record<string, Text>>;
}

export function ranOf({ sources, applied, away, kept, histories, texts }: MigrationPlan): Ran | undefined {
  if (!sources.facts) return undefined;
  const onBranch = new Map(sources.facts.migrations.map((migration) => [migration.digest, migration]));
  const known = applied.flatMap(({ summary, text }) => {
    const twin = onBranch.get(summary?.digest ?? "");
    const own = text ?? (twin && texts.ofBranch(twin));
    return summary?.digest && own ? [[summary.digest, own] as const] : [];
  });
  const noted = applied.map(notedOfApplied);
  return {
    histories: histories.map(({ table }) => table),
    applied: [...noted, ...away],
    ahead: [...kept.ahead],
    texts: Object.fromEntries(known),
  };
}

export async function capture(context: Context, live: ObjectIndex, files: Files, ran?: Ran): Promise<Contents> {
  const { session, run } = context;
  const known = new KnownRows(session, files);
  const tables: Table[] = [];
  const leftOut: string[] = [];
  for (const table of await stampsOf(session, await tablesWithRows(session, live))) {
    const { name, rows } = table;
    run.signal?.throwIfAborted();
    if (rows === undefined) {
      leftOut.push(name);
      continue;
    }
    const earlier = rows > 0 ? known.of(table) : undefined;
    if (rows > 0 && !earlier) run.onProgress?.(`Saving ${shortName(name)}`);
    const stored = rows > 0 ? (earlier ?? (await storeRows(session, files, queryOf(table)))) : undefined;
    if (stored) known.note(table, stored);
    tables.push({ name, columns: [...table.columns], stored });
  }
  known.save();

  const records = await readRecords(session);
  const log = await Store.of(session).files();
  for (const hash of filesOf(records.state)) if (!files.has(hash)) files.copyFrom(log, hash);
  const sequences = (await session.rows<{ name: string }>(SEQUENCES)).map(({ name }) => name);
  return {
    version: 1,
    encoding: session.encoding,
    schema: { objects: files.putText(concealedJson(live.all)), postgres: session.version },
    tables,
    leftOut,
    sequences: await positionsOf(session, sequences),
    largeObjects: await storeRows(session, files, LARGE_OBJECTS),
    settings: await readSettings(session),
    ran: ran && { histories: ran.histories, applied: ran.applied, ahead: ran.ahead },
    texts: ran && files.putText(concealedJson(ran.texts)),
    records,
  };
}

/** Those of the schema, and those of extensions that the user has written. */
export async function tablesWithRows(session: Session, live: ObjectIndex): Promise<Copied[]> {
  const tables = copiedTablesOf(live);
  for (const table of await extensionTablesOf(session)) {
    if ((await canRead(session, table.name)) && (await table.isEdited())) tables.push(table);
  }
  return tables;
}

export function lifeOf(session: Session, { records }: Contents): Header["life"] {
  const { server, oid } = Store.of(session).database;
  return { server, oid, table: records?.tables[0]?.oid };
}

/** Undefined for no rows. */
async function storeRows(session: Session, files: Files, query: string): Promise<Rows | undefined> {
  let rows = 0;
  let bytes = 0;
  async function* blocks(): AsyncGenerator<Buffer> {
    const text = copyOut(session, query, session.encoding, (count) => (rows = count));
    for await (const block of inBlocks(text, BLOCK_BYTES)) {
      bytes += block.length;
      notePassed(block.length);
      yield block;
    }
  }
  const file = await files.putStream(blocks());
  return rows > 0 ? { file, rows, bytes } : undefined;
}
