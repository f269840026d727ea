// Takes a snapshot of a database that is in use, and notes how its rows stand.
import { readLive, type Reading } from "../engine/live-schema";
import { SchemaMoved } from "../engine/schema-moved";
import { codeOf } from "../errors";
import { digest } from "../model/cache";
import { givingWay } from "../postgres/giving-way";
import type { Session } from "../postgres/session";
import type { Context } from "../project/database";
import { branchOfData } from "../project/memory";
import { inReadOnlyTransaction } from "../project/read-only";
import { copiedTablesOf } from "../rows/copy";
import { stillHolds } from "../schema/fingerprint";
import { ObjectIndex } from "../schema/object-index";
import { currentTables, withSamples, type NotedTable } from "../shelf/samples";
import { Store } from "../store/store";
import { capture, type Bounds, type Ran } from "./capture";
import { rowFilesOf, type Contents, type Header, type Snapshot } from "./format";
import { untilInTheWay } from "./give-way";
import type { Snapshots } from "./list";
import { momentOf, type Moment } from "./moment";
import { noteReset } from "./reset";
import { noteSighting, readSighting, type Since } from "./sighting";

const WITNESSES = 5;

const UNREADABLE = `SELECT format('%I.%I', nspname, relname) AS name FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  WHERE relkind = 'r' AND NOT (has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE'))`;

/** Of a table, or of its schema. */
const GONE = ["42P01", "3F000"];

export interface Taking {
  readonly name: string | null;
  /** One that has the name already goes. */
  readonly replaces?: boolean;
  readonly ran: Ran | undefined;
  /** The schema that `ran` was found with. */
  readonly reading?: Reading;
  /** Present for an automatic one. `mayTakeLong`: a second connection is to watch for those who wait. */
  readonly automatic?: Bounds & { readonly mayTakeLong: boolean };
  readonly since: Since;
}

interface Captured {
  readonly contents: Contents;
  readonly moment: Moment;
  readonly witnesses: NotedTable[];
  readonly operation: string | null;
}

export async function takeSnapshot(context: Context, snapshots: Snapshots, taking: Taking): Promise<Header> {
  const { name, replaces, automatic, since } = taking;
  const { contents, moment, witnesses, operation } = await captureAtOnce(context, snapshots, taking);
  // A discard may have come meanwhile, whose values these rows still have.
  if (automatic && (await Store.of(context.session).open()).operation !== operation) throw new SchemaMoved();
  const { server, oid } = Store.of(context.session).database;
  const taken = { server, oid, xid: moment.next, wasQuiet: moment.horizon === moment.next };
  const label = { name, kind: automatic ? "automatic" : "saved", branch: await branchOfData(context), taken } as const;
  const earlier = readSighting(context.project);
  const rows = digest(rowFilesOf(contents), contents.leftOut);
  const repeats = automatic && rows === earlier?.rows ? earlier.snapshot?.id : undefined;
  const header = await snapshots.add(label, contents, { replaces, repeats });
  const leftOut = automatic ? contents.leftOut : (earlier?.leftOut ?? []);
  const snapshot = { id: header.id, at: header.at };
  await noteSighting(context, since, { snapshot, rows, xid: moment.next, tables: witnesses, leftOut });
  return header;
}

/** The rows that a restore has written are that snapshot's, so no other is taken of them. */
export async function noteRestored(
  context: Context,
  snapshots: Snapshots,
  { header, contents }: Snapshot,
): Promise<void> {
  const { session } = context;
  const snapshot = snapshots.isOfDatabase(header) ? { id: header.id, at: header.at } : undefined;
  const tables = (await witnessesOf(session, contents)).filter(({ sample }) => sample?.rows.length);
  const { next: xid } = await momentOf(session);
  await noteSighting(context, "restored", { snapshot, rows: "", xid, tables, leftOut: [] });
}

/** The tables with the most rows. */
async function witnessesOf(session: Session, { tables, ran }: Contents): Promise<NotedTable[]> {
  const largest = tables
    .filter(({ name, stored }) => stored && !ran?.histories.includes(name))
    .sort((a, b) => (b.stored?.rows ?? 0) - (a.stored?.rows ?? 0))
    .slice(0, WITNESSES);
  const names = largest.map(({ name }) => ({ name, oid: 0 }));
  return withSamples(session, await currentTables(session, names));
}

/** From one MVCC snapshot. */
async function captureAtOnce(
  context: Context,
  { files }: Snapshots,
  { ran, automatic, since, reading: known }: Taking,
): Promise<Captured> {
  const { session, run } = context;
  const reading = known ?? (await readLive(session));
  const live = ObjectIndex.of(reading.schema);
  const unreadable = new Set((await session.rows<{ name: string }>(UNREADABLE)).map(({ name }) => name));
  const names = copiedTablesOf(live).flatMap(({ name }) => (unreadable.has(name) ? [] : name));
  // Lifting forced row security would lock everyone out of the table.
  const forced = automatic ? [] : names.filter((name) => live.find("table", name)?.forceRowSecurity);
  async function read(signal = run.signal): Promise<Captured> {
    if (forced.length === 0 && !(await stillHolds(session, reading))) throw new SchemaMoved();
    const moment = await momentOf(session);
    if (since === "unknown") await noteReset(context);
    const contents = await capture({ ...context, run: { ...run, signal } }, live, files, { ran, limits: automatic });
    const { operation } = await Store.of(session).open();
    return { contents, moment, operation, witnesses: await witnessesOf(session, contents) };
  }
  async function work(): Promise<Captured> {
    // TRUNCATE and some ALTERs would empty a table even for an earlier snapshot.
    const lock = `LOCK TABLE ${names.map((name) => `ONLY ${name}`).join()} IN ACCESS SHARE MODE`;
    if (names.length > 0)
      await (automatic ? session.run(`${lock} NOWAIT`) : givingWay(session, () => session.run(lock)));
    return automatic?.mayTakeLong ? untilInTheWay(session, read) : read();
  }
  return inReadOnlyTransaction(context, forced, work, { inOneSnapshot: true }).catch((error: unknown) => {
    throw GONE.includes(codeOf(error) ?? "") ? new SchemaMoved() : error;
  });
}
