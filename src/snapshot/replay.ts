// Runs migrations on a snapshot's rows in a scratch database, for the journals that their real runs did not leave.
import { converge } from "../engine/converge";
import { Transaction } from "../engine/transaction";
import type { Event } from "../migrate/journal/events";
import { findTable, inPresentNames } from "../migrate/journal/places";
import { openNotes } from "../migrate/journal/watch";
import { relationsConcerned } from "../migrate/merge/concerned";
import { oidsIn } from "../migrate/record";
import { Runner } from "../migrate/run";
import type { Replay, ReplayedTable } from "../migrate/take-back/replayed";
import type { Coming } from "../migrate/tasks";
import { UserError } from "../errors";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import { withScratch } from "../postgres/scratch";
import { scratchServerFor } from "../postgres/scratch-server";
import type { Session } from "../postgres/session";
import { limitsFor, type Context } from "../project/database";
import { fillTable } from "../rows/copy";
import { addForeignKeysAnyhow, dropForeignKeys, readForeignKeys } from "../rows/foreign-keys";
import { takeImages } from "../rows/image";
import { setPositions } from "../rows/sequences";
import { openTableReader, readTable, readTables, type Table } from "../rows/tables";
import { catalogFingerprint } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchema } from "../schema/read";
import { treeOf } from "../shelf/tables";
import { readItems } from "../store/items";
import { Store } from "../store/store";
import type { Snapshot } from "./format";
import { readRows } from "./rows";

export interface Replaying {
  readonly snapshot: Snapshot;
  readonly schema: ObjectIndex;
  /** All that have run since the snapshot, in their order. */
  readonly migrations: readonly Coming[];
  /** Every word in those. */
  readonly words: ReadonlySet<string>;
  readonly historyTable: string | undefined;
}

export type Replayed = Pick<Replay, "events" | "items" | "tables" | "names">;

/** One for each migration. Their files are drafts of the live database's store. */
export async function replay(context: Context, replaying: Replaying): Promise<Replayed[]> {
  const { session: live, project, run } = context;
  async function work({ session }: { session: Session }): Promise<Replayed[]> {
    const reading = { fingerprint: await catalogFingerprint(session), schema: await readSchema(session) };
    const transaction = await Transaction.trial({ ...context, session, run: { signal: run.signal } }, reading);
    await Store.of(live).beginInCopy(session, Store.of(live).database);
    const objects = replaying.schema.all.map((object) => ({ ...object, owner: undefined, grants: undefined }));
    await converge(transaction, new ObjectIndex(objects), { scope: EVERYTHING, conflicts: "stop" });
    await fill(session, replaying);
    // A migration may not use a label or alter a table that the same transaction has made or filled.
    await session.run(`COMMIT; BEGIN; SELECT ${limitsFor("transaction")}`);
    await transaction.takeSettings();
    await transaction.refresh();
    await openTableReader(session);
    await openNotes(session);
    const all: Replayed[] = [];
    for (const migration of replaying.migrations) all.push(await runOne(transaction, migration, replaying));
    return all;
  }
  return withScratch(await scratchServerFor(live, project.database), work, run.signal);
}

/** Only the tables that the migrations concern, and those that they refer to. */
async function fill(session: Session, { snapshot, schema, words }: Replaying): Promise<void> {
  const { contents, files } = snapshot;
  const oids = [...(await relationsConcerned(session, { words, isAnything: words.has("execute") }))];
  const named = await session.rows<{ name: string }>(
    `SELECT format('%I.%I', nspname, relname) AS name FROM pg_catalog.pg_class c
     JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE c.oid = ANY ($1)`,
    [oids],
  );
  const wanted = new Set(named.map(({ name }) => name));
  const lacking = contents.leftOut.find((name) => wanted.has(name));
  if (lacking !== undefined) throw new UserError("cannot-apply", `it lacks the rows of ${shortName(lacking)}`);
  for (const name of wanted)
    for (const { references } of schema.partsOfKind(`table:${name}`, "foreign-key"))
      for (const parent of treeOf(references, schema)) wanted.add(parent);
  const filled = contents.tables.filter(({ name, stored }) => stored && wanted.has(name) && schema.find("table", name));
  const roots = await session.rows<{ oid: number }>(
    "SELECT coalesce(pg_partition_root(name::regclass), name::regclass)::oid AS oid FROM unnest($1::text[]) name",
    [filled.map(({ name }) => name)],
  );
  const keys = await readForeignKeys(
    session,
    roots.map(({ oid }) => oid),
  );
  await dropForeignKeys(session, keys);
  for (const { stored, ...table } of filled)
    if (stored) await fillTable(session, table, contents.encoding, readRows(files, stored));
  await addForeignKeysAnyhow(session, keys);
  await setPositions(session, contents.sequences);
}

async function runOne(transaction: Transaction, migration: Coming, { historyTable }: Replaying): Promise<Replayed> {
  const { session } = transaction;
  const runner = new Runner(transaction);
  runner.begin({ historyTable });
  const ran = await runner.run(migration, {});
  const events = [...ran.events, ...(await runner.resultsOf(ran.made))];
  await runner.statements.labels.makeUsable();
  await runner.end();
  const ids = new Set(oidsIn(events));
  return {
    events,
    items: (await readItems(session)).filter(({ id }) => ids.has(id)),
    tables: await tablesWrittenBy(session, events),
    names: new Map((await readTables(session)).map(({ oid, name }) => [oid, name])),
  };
}

async function tablesWrittenBy(session: Session, events: readonly Event[]): Promise<ReplayedTable[]> {
  const byTable = new Map<number, { readonly table: Table; readonly events: Event[] }>();
  for (const event of events) {
    const found = "table" in event && event.kind !== "dropped" && (await findTable(session, event, readTable));
    if (!found) continue;
    const own = byTable.get(found.table.oid) ?? { table: found.table, events: [] };
    own.events.push(inPresentNames(event, found));
    byTable.set(found.table.oid, own);
  }
  const tables: ReplayedTable[] = [];
  for (const { table, events: own } of byTable.values()) {
    const has = (kind: Event["kind"]): boolean => own.some((event) => event.kind === kind);
    const added = own.flatMap((event) => (event.kind === "filled" ? event.column : []));
    const written = own.flatMap((event) => {
      if (event.kind === "retyped") return event.column;
      const columns = event.kind === "updated" ? event.columns : event.kind === "deleted" ? event.became?.columns : [];
      return columns?.map(({ column }) => column) ?? [];
    });
    const overwritten = written.filter((column) => !added.includes(column));
    const facts = { isOwn: has("created"), hasLostColumns: has("removed"), hasNewRows: has("inserted") };
    for (const image of await takeImages(session, [table])) tables.push({ image, overwritten, added, ...facts });
  }
  return tables;
}
