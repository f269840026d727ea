// Stores what a migration left in its own tables and columns. Whatever differs from that later is the developer's work.
import { concealedCell } from "../../postgres/secrets";
import { storeTables } from "../../shelf/stored-rows";
import { hasFixedText } from "../../shelf/value-type";
import type { Work } from "../../engine/transaction";
import { linksTo } from "../rekey";
import type { Event } from "./events";
import { splitName, type Made } from "./made";
import { placeOf } from "./places";
import { HIDDEN, hide, keyedBy, quietlyIn, rowsEntry, storeValues } from "../../rows/store";
import type { Field, Table } from "../../rows/tables";
import { cellOf, cellsOf, fieldOf, storedFields } from "../../shelf/fields";

/** The tables that the migration has made, or has given columns. */
export function tablesOf(made: Made): string[] {
  return [...new Set(made.all.map((name) => splitName(name)[0]))];
}

/** Whether `resultsOf` needs Lockstep's settings to see the table's rows, and to write them as text. */
export function needsOwnSettings(table: Table, made: Made): boolean {
  if (table.isBlank) return false;
  return !made.has(table.name) || table.forcesPolicies || !table.fields.every(({ type }) => hasFixedText(type));
}

export async function resultsOf(work: Work, made: Made, tables: readonly Table[]): Promise<Event[]> {
  const events: Event[] = [];
  for (const [name, column] of made.all.map(splitName)) {
    const table = tables.find((each) => each.name === name);
    const field = table && fieldOf(table, column);
    if (table && !column) events.push(await seeded(work, table));
    else if (table && field && !field.isGenerated) events.push(await filled(work, table, field, made));
  }
  return events;
}

async function seeded(work: Work, table: Table): Promise<Event> {
  const { session } = work;
  const fields = storedFields(table);
  const store = (): ReturnType<typeof storeTables> =>
    storeTables(session, [table.name], ["NULL::text", ...cellsOf(fields).map(concealedCell)], "t", HIDDEN);
  const stored = table.isBlank || table.isPartitioned ? undefined : await quietlyIn(session, table, store);
  const rows = stored && rowsEntry(work, table, fields, stored);
  return { kind: "seeded", table: table.name, tableOid: table.oid, key: [...table.key], rows };
}

async function filled(work: Work, table: Table, field: Field, made: Made): Promise<Event> {
  const { session } = work;
  const keyed = keyedBy(
    table,
    ({ column }) => column === field.column || (table.key.length === 0 && made.has(table.name, column)),
  );
  const event = { kind: "filled", ...(await placeOf(session, table)), column: field.column } as const;
  // A new key identifies its rows by itself.
  const identity = table.key.includes(field.column) ? keyedBy(table) : keyed;
  if (table.isBlank) return { ...event, ...identity, everywhere: null };
  return quietlyIn(session, table, async () => {
    const { first, differs } = await session.row<{ first: string | null; differs: boolean }>(
      `SELECT first, EXISTS (SELECT FROM ${table.name} t WHERE ${cellOf(field)} COLLATE "C" IS DISTINCT FROM lockstep_first.first) AS differs
       FROM (SELECT (SELECT ${cellOf(field)} FROM ${table.name} t LIMIT 1) AS first) lockstep_first`,
    );
    const values = differs
      ? await storeValues(work, { ...identity, table, field, cells: [concealedCell(cellOf(field))] })
      : undefined;
    const links =
      table.key.findLast((column) => made.has(table.name, column)) === field.column
        ? await linksTo(session, table)
        : [];
    return { ...event, ...identity, links, values: await hide(session, values), everywhere: differs ? null : first };
  });
}
