// The everyday return: the migrations are the same and the rows are as they were handed on. The tables are emptied, get
// their shapes from the migrations' other statements, and are filled with the rows as they were left.
import type { Transaction } from "../../engine/transaction";
import { mentions, wordsOf } from "../../model/migrations/words";
import type { Session } from "../../postgres/session";
import { addForeignKeys, dropForeignKeys, readForeignKeys, type ForeignKey } from "../../rows/foreign-keys";
import { hasShapeOf, haveSameRows, type Image } from "../../rows/image";
import { placeImages, type Placed } from "../../rows/places";
import { readAllPositions, setPosition } from "../../rows/sequences";
import { quietlyIn, showAgain } from "../../rows/store";
import { readTables, type Table } from "../../rows/tables";
import { ownRows } from "../../shelf/fields";
import { loadImage } from "../../rows/write";
import { sameValue } from "../../schema/kind";
import { fromBranch } from "../../shelf/job";
import type { DatabaseSettings } from "../database-settings/follow";
import type { Event } from "../journal/events";
import { oidsIn, type Stash } from "../record";
import { runsPrograms, type Runner } from "../run";
import type { Coming, RunMigrations } from "../tasks";
import { clearEngineEntries, reachedPositions, type RecordedSides } from "./recorded-sides";
import { tentatively } from "./trial";

export interface WriteBack extends Pick<RunMigrations, "historyTable"> {
  readonly migrations: readonly Coming[];
  readonly stashes: readonly Stash[];
  readonly sides: RecordedSides;
  /** One that has run nothing. */
  readonly runner: Runner;
  readonly settings?: DatabaseSettings;
}

/**
 * Call it where the rows are as they were handed on. Gives what each migration's statements did. Undefined, with nothing
 * changed, where it cannot be done this way.
 */
export async function writeBack(transaction: Transaction, task: WriteBack): Promise<Event[][] | undefined> {
  const { session } = transaction;
  const { sides, stashes } = task;
  const journals = stashes.flatMap(({ visit }) => visit?.journal ?? []);
  const imaged = [...sides.left.tables, ...sides.handed.tables];
  const touchesOthers = journals.some(({ events }) => events.some((event) => isOfOtherTable(event, stashes)));
  if (!sides.isExact || imaged.length === 0 || touchesOthers || stashes.some(losesUnjournaled)) return undefined;
  let done: Event[][] | undefined;
  await tentatively(transaction, async () => {
    done = await replaceRows(transaction, task);
    return done !== undefined;
  });
  if (done) await showAgain(session, oidsIn(journals.map(({ events }) => events)));
  return done;
}

/** The handed rows have values that the migration drops or converts, and that no journal has. A run shelves those. */
function losesUnjournaled({ visit }: Stash): boolean {
  if (!visit || visit.journal) return false;
  return visit.handed.tables.some(({ tableOid, columns }) => {
    const left = visit.left.tables.find((image) => image.tableOid === tableOid)?.columns ?? [];
    return columns.some(
      ({ number, type }) => !left.some((own) => own.number === number && own.type.name === type.name),
    );
  });
}

/** Such as a platform's table. Taking back has removed those rows, and no image has them. */
function isOfOtherTable(event: Event, stashes: readonly Stash[]): boolean {
  if (event.kind !== "inserted" && event.kind !== "updated" && event.kind !== "deleted") return false;
  const images = stashes.flatMap(({ visit }) => [...(visit?.left.tables ?? []), ...(visit?.handed.tables ?? [])]);
  return !images.some(({ table, tableOid }) => table === event.table || tableOid === event.tableOid);
}

async function replaceRows(transaction: Transaction, task: WriteBack): Promise<Event[][] | undefined> {
  const { session } = transaction;
  const { migrations, sides, runner, historyTable } = task;
  const reached = await reachedPositions(session, sides);
  // A program or a conversion may change the schema, so it has to run. It must find no row to change.
  const emptiesAll = migrations.some(({ steps }) => runsPrograms(steps));
  const staysAsItIs = (image: Image): boolean =>
    !emptiesAll &&
    [sides.left, sides.handed].every(({ tables }) =>
      tables.some((other) => other.tableOid === image.tableOid && haveSameRows(other, image)),
    );
  const emptied = await placeImages(
    session,
    sides.handed.tables.filter((image) => !staysAsItIs(image)),
  );
  const unchecked = await empty(
    session,
    emptied.map(({ table }) => table),
  );

  runner.begin({ historyTable });
  const done: Event[][] = [];
  for (const migration of migrations) {
    const run = (): ReturnType<Runner["run"]> => runner.run(migration, { isOnEmptyTables: true });
    const ran = await (task.settings?.watch(migration.name, run) ?? run());
    done.push([...ran.events, ...(await runner.resultsOf(ran.made))]);
  }
  await runner.statements.labels.makeUsable();
  await runner.end();

  const left = await placeImages(session, sides.left.tables);
  const filled = left.filter(({ image }) => !staysAsItIs(image));
  const remaining = await readTables(
    session,
    emptied.map(({ table }) => table.oid),
  );
  const fitsWhole = ({ image, table }: Placed): boolean => table.name === image.table && hasShapeOf(image, table);
  const isFilled = ({ oid }: Table): boolean => filled.some(({ table }) => table.oid === oid);
  if (left.length < sides.left.tables.length || !left.every(fitsWhole) || !remaining.every(isFilled)) return undefined;
  await fill(session, filled, unchecked);

  for (const { name, ...now } of await readAllPositions(session, [...reached.keys()])) {
    const position = reached.get(name);
    if (position && !sameValue(position, now)) await setPosition(session, name, position);
  }
  await refreshViewsOf(session, migrations);
  await clearEngineEntries(transaction, sides, left, fromBranch);
  return done;
}

async function truncate(session: Session, tables: readonly Table[]): Promise<void> {
  for (const table of tables.filter(({ isBlank }) => !isBlank))
    await quietlyIn(session, table, () => session.run(`TRUNCATE ${ownRows(table)}`));
}

const oidsOf = (tables: readonly Table[]): number[] => tables.map(({ oid }) => oid);

/** Other tables' foreign keys stay, unchecked, as the migrations may count on them. Returns the OIDs of those. */
async function empty(session: Session, tables: readonly Table[]): Promise<Set<number>> {
  const oids = oidsOf(tables);
  const filled = oidsOf(tables.filter(({ isBlank }) => !isBlank));
  const keys = (await readForeignKeys(session, filled)).filter(
    ({ parent, child }) => filled.includes(parent) || !oids.includes(child),
  );
  const isBroken = ({ child, isValid }: ForeignKey): boolean => isValid && !oids.includes(child);
  await dropForeignKeys(session, keys);
  await truncate(session, tables);
  await addForeignKeys(
    session,
    keys.map((key) => (isBroken(key) ? { ...key, isValid: false } : key)),
  );
  const broken = keys.filter(isBroken);
  const now = await readForeignKeys(session, broken.length > 0 ? filled : []);
  return new Set(
    now.flatMap(({ oid, child, name }) => (broken.some((key) => key.child === child && key.name === name) ? oid : [])),
  );
}

async function fill(session: Session, all: readonly Placed[], unchecked: ReadonlySet<number>): Promise<void> {
  const tables = all.map(({ table }) => table);
  const isNeeded = ({ oid, child, parent }: ForeignKey): boolean =>
    unchecked.has(oid) ||
    all.some(({ image, table }) => [child, parent].includes(table.oid) && (image.rows || !table.isBlank)) ||
    tables.some(({ isPartitioned }) => isPartitioned);
  const keys = (await readForeignKeys(session, oidsOf(tables))).filter(isNeeded);
  await dropForeignKeys(session, keys);
  await truncate(session, tables);
  for (const placed of all) await loadImage(session, placed);
  await addForeignKeys(
    session,
    keys.map((key) => (unchecked.has(key.oid) ? { ...key, isValid: true } : key)),
  );
}

/** The materialized views that the migrations have made or refreshed are to show the rows as they are in the end. */
export async function refreshViewsOf(session: Session, migrations: readonly Coming[]): Promise<void> {
  const texts = migrations.flatMap(({ steps }) => steps.map(({ statement }) => statement.text));
  const words = new Set(
    wordsOf(texts.filter((text) => /\bmaterialized\b/i.test(text) && !/^\s*drop\b/i.test(text)).join(" ")),
  );
  if (words.size === 0) return;
  const views = await session.rows<{ name: string; own: string; isPopulated: boolean }>(
    `SELECT oid::regclass::text AS name, relname AS own, relispopulated AS "isPopulated" FROM pg_catalog.pg_class
     WHERE relkind = 'm' AND pg_has_role(relowner, 'USAGE') ORDER BY oid`,
  );
  for (const { name, own, isPopulated } of views)
    if (mentions(words, own) && (isPopulated || words.has("refresh")))
      await session.run(`REFRESH MATERIALIZED VIEW ${name}`);
}
