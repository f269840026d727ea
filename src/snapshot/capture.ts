// Reads a database into a snapshot's files. The caller has a transaction open, in which all tables stand still.
import { notedOfApplied, type AppliedMigration } from "../migrate/applied";
import { readSettings } from "../migrate/database-settings/catalog";
import type { MigrationPlan } from "../migrate/plan";
import { APPLIED, isCurrent, type AppliedRecord, type Text } from "../migrate/record";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import type { Context } from "../project/database";
import { copiedTablesOf, extensionTablesOf, queryOf, type Copied } from "../rows/copy";
import { readOwnPositions } from "../rows/sequences";
import type { ObjectIndex } from "../schema/object-index";
import { concealedJson } from "../secrets";
import { canRead } from "../shelf/quiet";
import type { Files } from "../store/files";
import { filesOf } from "../store/state";
import { Store } from "../store/store";
import type { Contents, Rows, Table } from "./format";
import { LARGE_OBJECTS } from "./large-objects";
import { withinLimits, type Limits } from "./limits";
import { readRecords } from "./records";
import { saveRows } from "./rows";
import type { Sized } from "./sizes";
import { KnownRows, stampsOf, type Stamped } from "./stamps";

/** What a comparison has found out about the migrations that have run. The history table alone does not tell their texts. */
export interface Ran extends NonNullable<Contents["ran"]> {
  readonly texts: Readonly<Record<string, Text>>;
}

const withLosses = (stashed: AppliedRecord["stashed"]): string[] =>
  stashed.flatMap(({ name, digest = name, lost }) => (lost ? [name, digest] : []));

/** Finds an applied migration's text, which it does not carry where the branch has the same. */
export function textsOnBranch({ sources, texts }: MigrationPlan): (applied: AppliedMigration) => Text | undefined {
  const onBranch = new Map(sources.facts?.migrations.map((migration) => [migration.digest, migration]));
  return ({ summary, text }) => {
    const twin = onBranch.get(summary?.digest ?? "");
    return text ?? (twin && texts.ofBranch(twin));
  };
}

export function ranOf(plan: MigrationPlan): Ran | undefined {
  const { sources, applied, away, kept, histories } = plan;
  if (!sources.facts) return undefined;
  const textOf = textsOnBranch(plan);
  const known = applied.flatMap((each) => {
    const own = textOf(each);
    return each.summary?.digest && own ? [[each.summary.digest, own] as const] : [];
  });
  const noted = applied.map(notedOfApplied);
  return {
    histories: histories.map(({ table }) => table),
    applied: [...noted, ...away],
    ahead: [...kept.ahead],
    stillInRows: withLosses(kept.stashed),
    texts: Object.fromEntries(known),
  };
}

/** Right after a sync. The texts are in its journals. */
export async function ranByRecord(session: Session): Promise<Ran | undefined> {
  const record = await APPLIED.read(session);
  if (record?.version !== 2 || !(await isCurrent(session, record))) return undefined;
  const tables = await session.rows<{ name: string }>(
    `SELECT format('%I.%I', nspname, relname) AS name FROM pg_catalog.pg_class c
     JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE c.oid = $1`,
    [record.hasHistory ? record.anchor : null],
  );
  return {
    histories: tables.map(({ name }) => name),
    applied: record.applied,
    ahead: record.ahead,
    stillInRows: withLosses(record.stashed),
    texts: {},
  };
}

/** The limits of an automatic snapshot, and the tables' whole sizes to hold them against. */
export interface Bounds extends Limits {
  readonly sizes: readonly Sized[];
}

/** An automatic one has `limits`. */
export async function capture(
  context: Context,
  live: ObjectIndex,
  files: Files,
  { ran, limits }: { readonly ran?: Ran; readonly limits?: Bounds },
): Promise<Contents> {
  const { session } = context;
  const known = await KnownRows.open(session, files);
  const sizes = new Map(limits?.sizes.map(({ name, bytes }) => [name, bytes]));
  const all = (await stampsOf(session, await tablesWithRows(session, live))).map((table) => ({
    ...table,
    bytes: table.bytes && Math.max(table.bytes, sizes.get(table.name) ?? 0),
  }));
  const fitting = withinLimits(
    all.filter(({ isReadable, bytes }) => isReadable || bytes === 0),
    limits,
  );
  const taken = all.filter((table) => fitting.has(table));
  const leftOut = all.flatMap((table) => (fitting.has(table) ? [] : table.name));
  const unchanged = await known.unchangedAmong(taken);
  const changed = taken.filter((table) => !unchanged.has(table) && table.bytes > 0);
  const saved = await saveTables(context, files, changed, { concealsSecrets: limits !== undefined });
  for (const [table, rows] of saved) if (rows && !rows.hasSecrets) known.note(table, rows);
  const tables = taken.map((table): Table => ({
    name: table.name,
    columns: [...table.columns],
    stored: unchanged.get(table) ?? saved.get(table),
  }));
  known.save();

  const records = await readRecords(session);
  const log = await Store.of(session).files();
  for (const hash of filesOf(records.state)) if (!files.has(hash)) files.copyFrom(log, hash);
  return {
    version: 1,
    encoding: session.encoding,
    schema: { objects: files.putText(concealedJson(live.all)), postgres: session.version },
    tables,
    leftOut,
    sequences: await readOwnPositions(session),
    largeObjects: (await saveRows(session, files, [LARGE_OBJECTS]))[0],
    settings: await readSettings(session),
    ran: ran && { histories: ran.histories, applied: ran.applied, ahead: ran.ahead, stillInRows: ran.stillInRows },
    texts: ran && files.putText(concealedJson(ran.texts)),
    records,
  };
}

async function saveTables(
  { session, run }: Context,
  files: Files,
  tables: readonly Stamped[],
  { concealsSecrets }: { readonly concealsSecrets: boolean },
): Promise<Map<Stamped, Rows | undefined>> {
  function onQuery(at: number): void {
    run.signal?.throwIfAborted();
    run.onProgress?.(`Saving ${shortName(tables[at]?.name ?? "")}`);
  }
  run.signal?.throwIfAborted();
  const saved = await saveRows(session, files, tables.map(queryOf), { concealsSecrets, onQuery });
  return new Map(tables.map((table, at) => [table, saved[at]]));
}

/** Those of the schema, and those of extensions that the user has written. */
export async function tablesWithRows(session: Session, live: ObjectIndex): Promise<Copied[]> {
  const tables = copiedTablesOf(live);
  for (const table of await extensionTablesOf(session)) {
    if ((await canRead(session, table.name)) && (await table.isEdited())) tables.push(table);
  }
  return tables;
}
