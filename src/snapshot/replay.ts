// Runs migrations on a snapshot's rows in a scratch database, for the journals that their real runs did not leave.
import { converge } from "../engine/converge";
import { Transaction } from "../engine/transaction";
import { openNotes } from "../migrate/journal/watch";
import { relationsConcerned } from "../migrate/merge/concerned";
import { oidsIn } from "../migrate/record";
import type { ToolRun } from "../migrate/relayed";
import { Runner } from "../migrate/run";
import type { Replay } from "../migrate/take-back/replayed";
import type { Coming } from "../migrate/tasks";
import { UserError } from "../errors";
import { readsRows } from "../model/migrations/recorded";
import { EVERYTHING } from "../plan/scope";
import { shortName } from "../plan/wording";
import { withScratch } from "../postgres/scratch";
import { scratchServerFor } from "../postgres/scratch-server";
import type { Session } from "../postgres/session";
import { limitsFor, type Context } from "../project/database";
import { fillTable } from "../rows/copy";
import { addForeignKeysAnyhow, dropForeignKeys, readForeignKeys } from "../rows/foreign-keys";
import { setPositions } from "../rows/sequences";
import { openTableReader, readTables } from "../rows/tables";
import { catalogFingerprint } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { readSchema } from "../schema/read";
import { treeOf } from "../shelf/tables";
import { readItems } from "../store/items";
import { Store } from "../store/store";
import type { Snapshot } from "./format";
import { deletes, ReplayedTables } from "./replayed-tables";
import { readRows } from "./rows";

export interface Replaying {
  readonly snapshot: Snapshot;
  readonly schema: ObjectIndex;
  /** All that have run since the snapshot, in their order. */
  readonly migrations: readonly Coming[];
  /** Every word in those. */
  readonly words: ReadonlySet<string>;
  readonly historyTable: string | undefined;
  /** The bare names of all the tool's own tables. */
  readonly bookkeeping: readonly string[];
  readonly arePrograms: boolean;
  /** Present where one of them reads rows, so that the project's tool has to run them. */
  readonly tool?: ToolRun;
  /** The names of those whose real runs may have met other rows. */
  readonly unsure: ReadonlySet<string>;
  /** By the migration's name: the first snapshot from after its real run. */
  readonly later: ReadonlyMap<string, Snapshot>;
}

export type Replayed = Pick<Replay, "events" | "results" | "items" | "tables" | "deletes" | "names">;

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
    return runAll(transaction, replaying);
  }
  return withScratch(await scratchServerFor(live, project.database), work, run.signal);
}

/** Only the tables that the migrations concern, and those that they refer to. */
async function fill(session: Session, { snapshot, schema, words, tool }: Replaying): Promise<void> {
  const { contents, files } = snapshot;
  const oids = [...(await relationsConcerned(session, { words, isAnything: !!tool || words.has("execute") }))];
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

async function runAll(transaction: Transaction, replaying: Replaying): Promise<Replayed[]> {
  const { session } = transaction;
  const { snapshot, migrations, historyTable, tool, later, unsure } = replaying;
  const liveOids = new Map(snapshot.contents.records?.tables.map(({ name, oid }) => [name, oid]));
  const oids = (await readTables(session)).map(({ name, oid }) => [oid, liveOids.get(name)] as const);
  const tables = new ReplayedTables(session, new Map(oids), replaying);
  const runner = new Runner(transaction);
  const all: Replayed[] = [];
  runner.begin({ historyTable, tool });
  try {
    for (const migration of migrations) {
      const ran = await runner.run(migration, {});
      const events = [...ran.events, ...(await runner.resultsOf(ran.made))];
      await runner.statements.labels.makeUsable();
      await runner.end();
      const written = await tables.after({
        migration,
        events,
        later: later.get(migration.name),
        isUnsure: unsure.has(migration.name),
      });
      const results = readsRows(migration.text.up)
        ? written.flatMap(({ image, isUntouched }) => (isUntouched ? [] : image))
        : undefined;
      const ids = new Set(oidsIn([events, results]));
      all.push({
        events,
        results,
        items: (await readItems(session)).filter(({ id }) => ids.has(id)),
        tables: written,
        deletes: deletes(migration, events),
        names: new Map((await readTables(session)).map(({ oid, name }) => [oid, name])),
      });
    }
  } finally {
    runner.relayed?.stop();
  }
  return all;
}
