// Makes a database a snapshot's, in a sync's transaction. What it had is saved first, for an undo. Only the tables that
// differ are emptied and filled, so that the engine finds no row to shelve or convert.
import { converge } from "../engine/converge";
import type { Transaction } from "../engine/transaction";
import { NothingChanged, UserError } from "../errors";
import { withoutStrays } from "../migrate/delta";
import { differencesBetween, isStructural } from "../plan/differences";
import { shortName } from "../plan/wording";
import { attempt } from "../postgres/savepoint";
import { isDatabaseError, type Session } from "../postgres/session";
import { checksLate, copiedTablesOf, extensionTablesOf, fillQuietTable, fillViews } from "../rows/copy";
import { movePastKeys, sequencesOf, setPositions } from "../rows/sequences";
import { sameValue } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { quietly, seeingAllRows } from "../shelf/quiet";
import { currentTables } from "../shelf/samples";
import { ancestorsOf, foreignKeysAround, rootOf } from "../shelf/tables";
import { EMPTY_STATE } from "../store/state";
import { Store } from "../store/store";
import { capture, type Ran } from "./capture";
import type { Contents, Header, Snapshot, Table } from "./format";
import { replaceLargeObjects } from "./large-objects";
import type { Snapshots } from "./list";
import { readInTurn } from "./rows";
import type { Wanted } from "./schema";
import { restoreSettings } from "./settings";
import { restoreShelf } from "./shelf";
import { KnownRows, stampsOf } from "./stamps";

export interface LoadSnapshot {
  readonly do: "loadSnapshot";
  readonly snapshots: Snapshots;
  readonly snapshot: Snapshot;
  readonly schema: Wanted;
  /** What is on the shelf now stays there, beside the snapshot's. */
  readonly keepsShelf: boolean;
  /** Of the database as it is. */
  readonly ran?: Ran;
}

/** From here on, building a table's indexes after its rows saves more than it costs. */
const MANY_BYTES = 256 * 1024;

/** The function that it gives lists what was replaced as a snapshot. Call that just before COMMIT. */
export async function loadSnapshot(transaction: Transaction, task: LoadSnapshot): Promise<() => Promise<Header>> {
  const { session, context, report } = transaction;
  const { snapshots, snapshot, schema } = task;
  const { contents } = snapshot;
  const before = await captureLocked(transaction, task);
  const replaced = tablesToReplace(transaction.live, before, schema.objects, contents);
  const label = { name: null, kind: "replaced", branch: transaction.origin.branch } as const;

  const told = report.done.length;
  await Store.of(session).draft.change(({ nextId, restores }) => ({ ...EMPTY_STATE, nextId, restores }));
  const filled = await empty(transaction, replaced, contents);
  const options = { scope: schema.scope, conflicts: "stop", usesNewLabels: true } as const;
  transaction.progress("Building the snapshot's schema");
  await converge(transaction, beforeRows(schema.objects, filled, replaced), options);
  const known = await KnownRows.open(session, snapshots.files);
  // Its own id tells its rows from those that the rest of the sync writes.
  await session.run("SAVEPOINT filling");
  const loaded = await fill(transaction, snapshot, filled);
  await session.run("RELEASE filling");
  await noteLoaded(session, known, snapshot, loaded);
  await transaction.refresh();
  transaction.progress("Building its indexes and keys");
  await converge(transaction, schema.objects, options);
  // The engine has only told of empty tables.
  report.done.length = told;
  report.tallies.length = 0;

  await setPositions(session, contents.sequences).catch(blaming("sequences"));
  report.warnings.push(...(await placeUnsaved(session, contents, filled)));
  if (before.largeObjects?.file !== contents.largeObjects?.file) {
    const text = contents.largeObjects && snapshot.files.getStream(contents.largeObjects.file);
    await replaceLargeObjects(session, text, contents.encoding).catch(blaming("large objects"));
  }
  report.warnings.push(...schema.warnings, ...(await restoreSettings(session, snapshot)));
  report.warnings.push(...(await fillViews(session, schema.objects)));
  if (contents.leftOut.length > 0)
    report.warnings.push(
      `The snapshot lacks the rows of ${contents.leftOut.map(shortName).join(", ")}, so those stay as they are.`,
    );
  await transaction.refresh();
  await restoreShelf(transaction, task, before);
  transaction.origin = { ...transaction.origin, branch: snapshot.header.branch ?? context.checkout.branch };
  return () => snapshots.add(label, before);
}

/** No write lands between saving a table and replacing it. */
async function captureLocked(transaction: Transaction, { snapshots, ran }: LoadSnapshot): Promise<Contents> {
  const { session, live, context } = transaction;
  const own = await session.rows<{ name: string }>(
    `SELECT name FROM unnest($1::text[]) name JOIN (pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace)
       ON format('%I.%I', nspname, relname) = name WHERE pg_has_role(relowner, 'USAGE') ORDER BY c.oid`,
    [copiedTablesOf(live).map(({ name }) => name)],
  );
  const names = own.map(({ name }) => name);
  if (names.length > 0)
    await session.run(`LOCK TABLE ${names.map((name) => `ONLY ${name}`).join()} IN SHARE ROW EXCLUSIVE MODE`);
  return seeingAllRows(session, names, live, () => capture(context, live, snapshots.files, { ran }));
}

/** The names of those whose rows or columns differ, or that only one side has. */
function tablesToReplace(live: ObjectIndex, before: Contents, wanted: ObjectIndex, contents: Contents): Set<string> {
  const reshaped = new Set<string>();
  for (const difference of differencesBetween(live, wanted).values()) {
    const { object } = difference;
    if (!isStructural(difference)) continue;
    if (object.kind === "column") reshaped.add(object.table);
    else if (["table", "partition", "inheritance"].includes(object.kind)) reshaped.add(object.name);
  }
  const now = new Map(before.tables.map((table) => [table.name, table]));
  const isAsStored = ({ name, columns, stored }: Table): boolean =>
    !reshaped.has(name) &&
    !contents.ran?.histories.includes(name) &&
    sameValue(now.get(name)?.columns, columns) &&
    now.get(name)?.stored?.file === stored?.file;
  const staying = new Set([...contents.tables.filter(isAsStored).map(({ name }) => name), ...contents.leftOut]);
  const unreadable = before.leftOut.find((name) => !staying.has(name));
  if (unreadable !== undefined) {
    throw new NothingChanged(
      "permission",
      `The role may not read ${shortName(unreadable)}, so its rows could not be saved before they are replaced.`,
      {
        cure: "Connect as the role that owns the schema's objects.",
      },
    );
  }
  // An extension's table that the snapshot lacks has rows of the extension's own among the user's, so it stays.
  const own = before.tables.filter(({ name }) => live.find("table", name));
  return new Set([...own, ...contents.tables].flatMap(({ name }) => (staying.has(name) ? [] : name)));
}

/** Returns the snapshot's tables that are to be filled. */
async function empty(transaction: Transaction, replaced: ReadonlySet<string>, contents: Contents): Promise<Table[]> {
  const { session, live } = transaction;
  const names = copiedTablesOf(live).flatMap(({ name }) => (replaced.has(name) ? name : []));
  const keys = foreignKeysAround(withAncestors(names, live), live);
  for (const { table, constraint } of keys) await session.run(`ALTER TABLE ${table} DROP CONSTRAINT ${constraint}`);
  if (names.length > 0)
    await quietly(session, names, () => session.run(`TRUNCATE ${names.map((name) => `ONLY ${name}`).join()}`));
  // What looks have seen of a history's rows goes by its OID, and is not about the snapshot's.
  for (const history of names.filter((name) => contents.ran?.histories.includes(name)))
    await attempt(session, () => session.run(`DROP TABLE ${history}`));
  await transaction.refresh();
  return contents.tables.filter(({ name }) => replaced.has(name));
}

const withAncestors = (names: Iterable<string>, schema: ObjectIndex): Set<string> =>
  new Set([...names].flatMap((name) => [name, ...ancestorsOf(name, schema)]));

/** The schema without what is made after the rows. */
function beforeRows(schema: ObjectIndex, filled: readonly Table[], replaced: ReadonlySet<string>): ObjectIndex {
  const around = new Set<SchemaObject>(foreignKeysAround(withAncestors(replaced, schema), schema));
  const isLarge = ({ name, stored }: Table): boolean =>
    (stored?.bytes ?? 0) >= MANY_BYTES && rootOf(name, schema) === name;
  const large = new Set(filled.filter(isLarge).map(({ name }) => name));
  const isLate = (object: SchemaObject): boolean => {
    if (object.kind !== "index" && object.kind !== "constraint")
      return checksLate(object) && (object.kind !== "foreign-key" || around.has(object));
    return large.has(object.table) && schema.dependentsOf(object.id).every((user) => around.has(user));
  };
  return withoutStrays(schema.all.filter((object) => !isLate(object)));
}

/** Only names that the database has go into SQL, as those of an import may be anything. */
async function fill(transaction: Transaction, snapshot: Snapshot, tables: readonly Table[]): Promise<Table[]> {
  const { session, live } = transaction;
  const { files, contents } = snapshot;
  const ofExtensions = await extensionTablesOf(session);
  const places = new Map([...copiedTablesOf(live), ...ofExtensions].map((table) => [table.name, table]));
  const loaded = tables.flatMap(({ name, columns, stored }) => (stored ? { name, columns, stored } : []));
  const unfit = loaded.find(({ name, columns }) => !sameValue(places.get(name)?.columns, columns));
  if (unfit) throw doesNotFit(rowsOf(unfit), "its schema has no such table, or one with other columns");
  const names = loaded.map(({ name }) => name);
  await quietly(session, names, async () => {
    for (const { table, text } of readInTurn(files, loaded)) {
      const { name, stored } = table;
      transaction.progress(`Restoring ${shortName(name)}`);
      if (ofExtensions.some((own) => own.name === name)) await session.run(`DELETE FROM ONLY ${name}`);
      const rows = await fillQuietTable(session, table, contents.encoding, text).catch(blaming(rowsOf(table)));
      if (rows !== stored.rows) throw doesNotFit(rowsOf(table), `there are ${rows}, and not ${stored.rows}`);
    }
  });
  return loaded;
}

const rowsOf = ({ name }: Table): string => `rows of ${shortName(name)}`;

/** The role that saved the rows may not have been able to read their sequence. Returns a warning for each such. */
async function placeUnsaved(session: Session, contents: Contents, filled: readonly Table[]): Promise<string[]> {
  const tables = await currentTables(
    session,
    filled.map(({ name }) => ({ name, oid: 0 })),
  );
  const saved = new Set(contents.sequences.map(({ name }) => name));
  const unsaved = (
    await sequencesOf(
      session,
      tables.map(({ oid }) => oid),
    )
  ).filter((name) => !saved.has(name));
  for (const name of unsaved) await movePastKeys(session, name);
  return unsaved.map(
    (name) => `The snapshot lacks the position of ${shortName(name)}, so that is only moved past its column's numbers.`,
  );
}

/** An import's values may be any that PostgreSQL refuses. */
function blaming(what: string): (error: unknown) => never {
  return (error) => {
    throw isDatabaseError(error) && /^2[23]/.test(error.code ?? "") ? doesNotFit(what, error.message) : error;
  };
}

function doesNotFit(what: string, reason: string): UserError {
  return new NothingChanged("cannot-apply", `The snapshot's ${what} cannot be restored: ${reason}.`, {
    cure: "Restore another snapshot.",
  });
}

/** So that the next snapshot need not read what has just been written. */
async function noteLoaded(
  session: Session,
  known: KnownRows,
  snapshot: Snapshot,
  loaded: readonly Table[],
): Promise<void> {
  // An import's text may be any that PostgreSQL reads.
  if (snapshot.header.kind === "imported" || snapshot.contents.encoding !== session.encoding) return;
  const stamped = await stampsOf(session, loaded);
  const readable = stamped.find(({ isReadable }) => isReadable);
  if (!readable) return;
  const { writer } = await session.row<{ writer: string }>(
    `SELECT t.xmin::text AS writer FROM ONLY ${readable.name} t LIMIT 1`,
  );
  for (const [at, table] of stamped.entries()) {
    const stored = loaded[at]?.stored;
    if (stored && !stored.hasSecrets) known.note(table, stored, writer);
  }
  known.add();
}
