// Takes back a migration that the project's tool ran, by its text. What it overwrote is beyond recall, unless its down
// section computes that again.
import type { Outline } from "../model/migrations/facts";
import { mentions } from "../model/migrations/words";
import type { Step } from "../model/load/steps";
import { nameParts } from "../postgres/quote";
import type { ObjectIndex } from "../schema/object-index";
import { objectOf, readEntries, removeEntry, type TableEntry } from "../shelf/entry";
import type { Work } from "./engine";
import type { Event } from "./journal/events";
import { Made, splitName } from "./journal/made";
import { hide, keyedBy, quietlyIn, rowsEntry, storeRows, storeValues } from "./journal/store";
import {
  arrayOf,
  cellOf,
  cellsOf,
  fieldOf,
  holdStill,
  ownRows,
  readTable,
  readTables,
  storedFields,
  type Table,
} from "./journal/tables";
import { OwnWork } from "./own-work";
import type { KeyedRows, Stash, Unjournaled } from "./record";
import { dropColumn, dropTable, renameBack } from "./reshape";
import { homesAmong, shapingOf } from "./static-events";

const NO_ROWS = { oid: 0, encoding: "", rows: 0, chunks: [] };

export interface Written {
  /** Absent where its file is not to be found. */
  readonly outline?: Outline;
  /** The outline is that of the text on this branch, which may not be what ran. */
  readonly isStandIn: boolean;
  /** Only a down section that has data statements. */
  readonly down?: { readonly outline: Outline; readonly steps: readonly Step[] };
}

export interface Surroundings {
  readonly base: ObjectIndex;
  readonly home: string;
  /** Undefined where PostgreSQL refuses a statement. Nothing is changed then. */
  runDown(steps: readonly Step[], made: Made): Promise<Event[] | undefined>;
}

export async function takeBackUnjournaled(
  work: Work,
  written: Written,
  around: Surroundings,
  stash: Stash,
): Promise<void> {
  const { session } = work;
  const { outline, isStandIn, down } = written;
  const statements = isStandIn
    ? undefined
    : outline?.data.map(({ digest, writes = [] }) => ({ digest, writes: [...writes] }));
  const unjournaled: Unjournaled = { statements, undone: [], parents: [] };
  stash.unjournaled = unjournaled;
  if (!outline) return;
  const tables = await readTables(session);
  const shaping = shapingOf(
    outline,
    homesAmong(
      tables.map(({ name }) => name),
      around.home,
    ),
  );
  const isInBase = (name: string): boolean =>
    (around.base.has(`table:${name}`) || around.base.has(`column:${name}`)) &&
    !shaping.renames.some(({ from }) => from === name);
  // What the base has too was replaced under its own name, or was only made IF NOT EXISTS.
  const own = shaping.made.filter((name) => !isInBase(name));
  const replaced = shaping.made.filter((name) => isInBase(name) && shaping.dropped.includes(name));
  const [ownWork, made] = [new OwnWork(work, stash), new Made()];

  for (const name of [...own, ...replaced, ...shaping.retyped]) {
    const [tableName, column] = splitName(name);
    const table = tables.find((each) => each.name === tableName);
    const field = table && fieldOf(table, column);
    if (!table || field?.isGenerated || field?.isInherited) continue;
    await holdStill(session, table);
    if (own.includes(name)) made.add(tableName, field?.column);
    const keyed = keyedBy(table, (other) => other === field || own.includes(`${tableName}.${other.column}`));
    await quietlyIn(session, table, async () => {
      if (!column) {
        await ownWork.allRows(table);
        await ownWork.positions(table);
        unjournaled.parents.push(...(await parentsOf(work, table)));
      } else if (field && own.includes(name)) await ownWork.values(table, field, keyed, "");
      else if (field) {
        const values = await storeValues(work, { ...keyed, table, field, cells: [cellOf(field)] });
        if (values && (await hide(session, values))) stash.values.push(ownedBy(stash, values));
      }
    });
  }

  const events = down && (await around.runDown(down.steps, made));
  if (down && events) {
    unjournaled.undone = down.outline.data.flatMap(({ writes }) => writes ?? "*");
    // A down section may round. Rows that stay as it left them get their exact values again.
    const overwritten = events.flatMap((event) => (event.kind === "updated" ? event.columns : []));
    for (const { values } of overwritten)
      if (values && (await hide(session, values))) stash.values.push(ownedBy(stash, values));
    // The rows that it deleted or added go the other way as they are, so that none gets a new id or loses an edit.
    for (const event of events) {
      if (event.kind === "deleted") stash.rows.push(event.rows);
      if (event.kind === "inserted") stash.removed.push({ key: event.key, rows: event.rows });
    }
    work.report.done.push(`Ran the down section of ${stash.name}.`);
  }
  for (const name of own.toReversed()) {
    const [tableName, column] = splitName(name);
    const was = tables.find((each) => each.name === tableName);
    const table = was && (await readTable(session, was.oid));
    const field = table?.fields.find(({ number }) => was && number === fieldOf(was, column)?.number);
    if (table && !column) await dropTable(session, table);
    else if (table && field) await dropColumn(session, table, field);
  }
  for (const rename of shaping.renames.toReversed()) await renameBack(session, [rename]);
}

function ownedBy<T extends TableEntry>({ name }: Stash, entry: T): T {
  return { ...entry, owner: { migration: name, reason: `the values that it had with the migration ${name}` } };
}

export function parentsOf({ session }: Work, { oid, name }: Table): Promise<Unjournaled["parents"]> {
  return session.rows(
    `SELECT $2::text AS "table", quote_ident(attname) AS "column", format('%I.%I', nspname, relname) AS parent
     FROM pg_constraint JOIN pg_attribute ON (attrelid, attnum) = (conrelid, conkey[1])
       JOIN pg_class c ON c.oid = confrelid JOIN pg_namespace n ON n.oid = relnamespace
     WHERE conrelid = $1 AND cardinality(conkey) = 1 AND conparentid = 0`,
    [oid, name],
  );
}

/**
 * Call it once the base is reached. It notes the rows that the migrations' data statements concern, so that a return
 * can tell them from rows that have been added or edited since.
 */
export async function noteSeenRows(work: Work, all: readonly { outline?: Outline; stash: Stash }[]): Promise<void> {
  const { session, origin } = work;
  const known = all.flatMap(({ outline, stash }) => (outline && stash.unjournaled ? { outline, stash } : []));
  const concerned = known.filter(
    ({ outline }) => outline.data.length > 0 || outline.traces.some(({ does }) => does === "retype"),
  );
  const renaming =
    concerned.length > 0 ? known.filter(({ outline }) => outline.traces.some(({ does }) => does === "rename")) : [];
  const words = new Set([...concerned, ...renaming].flatMap(({ outline }) => outline.words));
  const seen: KeyedRows[] = [];
  for (const table of words.size > 0 ? await readTables(session) : []) {
    if (table.root !== table.oid || !mentions(words, nameParts(table.name)[1] ?? "")) continue;
    const { key } = table;
    const fields = storedFields(table).filter(
      ({ column }) => key.length === 0 || key.includes(column) || mentions(words, column),
    );
    const query = `SELECT ${arrayOf(cellsOf(fields))} AS cells FROM ${ownRows(table)} t`;
    const rows = await hide(session, await quietlyIn(session, table, () => storeRows(work, table, fields, query)));
    seen.push({ key: [...key], rows: rows ?? rowsEntry(work, table, [], NO_ROWS) });
  }
  for (const { stash } of known) if (stash.unjournaled) stash.unjournaled.seen = seen;

  // The engine has kept the originals of what it converted, which the stashes have as well.
  const stashed = new Set(known.flatMap(({ stash }) => stash.values.map(objectOf)));
  for (const entry of stashed.size > 0 ? await readEntries(session) : []) {
    const isNew = entry.kind === "originals" && entry.shelvedAt === origin.shelvedAt && !entry.owner;
    if (isNew && stashed.has(objectOf(entry))) await removeEntry(session, entry);
  }
}
