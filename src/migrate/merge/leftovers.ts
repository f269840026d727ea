// What a merge could not place of the user's own work stays on the shelf.
import type { Transaction } from "../../engine/transaction";
import { ABSENT } from "../../rows/image";
import { isEdited, isRejected, isOwnWork } from "../../rows/merge/decide";
import { cellAt, cellsAt, homelessOf, isInBase, MERGED, type Sides } from "../../rows/merge/sides";
import { indexOfField } from "../../rows/places";
import { keyedBy, shelve, storeRows, valuesEntry } from "../../rows/store";
import type { Field } from "../../rows/tables";
import { arrayOf, storedFields } from "../../shelf/fields";
import { objectOf, saveEntry, type TableEntry, type ValuesEntry } from "../../shelf/entry";
import { storeQuery } from "../../shelf/stored-rows";
import { wasDeletedBy } from "../deleted-rows";
import type { Event } from "../journal/events";
import type { Stash } from "../record";

export interface Leftovers {
  /** Their rows or their columns may yet come, or the engine may convert them. */
  readonly waiting: TableEntry[];
  /** How many values of each qualified column have not come back. */
  readonly counts: Map<string, number>;
}

/** `own` is the user's work on that table, as the shelf has listed it. */
export async function shelveLeftovers(
  transaction: Transaction,
  sides: Sides,
  {
    own,
    stash,
    deletions,
  }: { readonly own: readonly TableEntry[]; readonly stash: Stash; readonly deletions: readonly Event[] },
  leftovers: Leftovers,
): Promise<void> {
  const { session, report } = transaction;
  const { table, left } = sides;
  const fields = storedFields(table);
  const { branch = stash.branch ?? null, shelvedAt = stash.at } = own[0] ?? {};
  const work = { session, report, origin: { branch, shelvedAt } };
  const ofTable = `FROM ${MERGED} WHERE relation = ${table.oid}`;
  const isListed = (name: string): boolean => own.some((entry) => entry.kind !== "rows" && entry.column === name);
  const wait = async (entry: TableEntry | undefined): Promise<void> => {
    if (entry)
      leftovers.waiting.push(await shelve(session, entry, stash.name, `it waits for the migration ${stash.name}`));
  };
  async function values(field: Field, at: number, condition: string): Promise<ValuesEntry | undefined> {
    const keyed = keyedBy(table, ({ column }) => column === field.column);
    const cells = [...cellsAt(table, keyed.key, "final"), `lft[${at}]`, ...(keyed.unique ? [] : ["'1'"])];
    const query = `SELECT ${arrayOf(cells)} ${ofTable} AND lft[${at}] IS DISTINCT FROM ${ABSENT} AND ${condition}`;
    const stored = await storeQuery(session, query, cells.length);
    const entry = stored && valuesEntry(work, { table, field, ...keyed }, "column", stored);
    if (entry) leftovers.counts.set(objectOf(entry), (leftovers.counts.get(objectOf(entry)) ?? 0) + entry.present);
    return entry;
  }

  const anyRejected = ["false", ...fields.map((field) => isRejected(sides, field))].join(" OR ");
  const isUnplaced = `NOT stays AND lft IS NOT NULL AND coalesce(old, new, handed) IS NULL AND ${!sides.withholdsRows} AND (${anyRejected})`;
  const present = fields.flatMap((field) => {
    const column = left.image.columns[indexOfField(left, field)];
    return column ? { ...field, type: column.type } : [];
  });
  if (anyRejected.includes("CASE")) {
    const cells = arrayOf(present.map(({ column }) => `nullif(final[${cellAt(table, column)}], ${ABSENT})`));
    await wait(await storeRows(work, table, present, `SELECT ${cells} AS cells ${ofTable} AND ${isUnplaced}`));
  }

  const isDeleted = await wasDeletedBy(session, deletions, table, cellsAt(table, table.key, "final"));
  await session.run(`UPDATE ${MERGED} SET is_marked = ${isDeleted} WHERE relation = ${table.oid} AND NOT stays`);
  const conditions = (field: Field): Record<"lost" | "waiting", string> => {
    const at = cellAt(table, field.column);
    const rejected = isRejected(sides, fields[at - 1] ?? field);
    // The engine may yet bring such a row back, without its values in the migrations' columns.
    const isWithheld = `NOT stays AND coalesce(old, new) IS NULL AND ${sides.withholdsRows && !isInBase(sides, field)}`;
    const isShown = `lft[${at}] IS NOT NULL AND ${isListed(left.image.columns[indexOfField(left, field)]?.column ?? "")}`;
    const isGone = `NOT stays AND old IS NOT NULL AND (${isShown} OR is_marked)`;
    return {
      lost: `${isOwnWork(at)} AND lft[${at}] IS NOT NULL AND stays AND ${isEdited(at)} AND lft[${at}] IS DISTINCT FROM final[${at}]`,
      waiting: `${isOwnWork(at)} AND (${isGone} OR ${isWithheld} OR stays AND NOT ${isEdited(at)} AND ${rejected})`,
    };
  };
  const returning = present.filter(({ column }) => !sides.held.includes(column));
  const tests = returning.flatMap((field) =>
    Object.values(conditions(field)).map((condition) => `bool_or(${condition})`),
  );
  const { found } = await session.row<{ found: (boolean | null)[] }>(
    `SELECT ARRAY[${tests.join(", ")}]::bool[] AS found ${ofTable}`,
  );
  for (const [index, field] of returning.entries()) {
    const at = cellAt(table, field.column);
    const lost = found[2 * index] ? await values(field, at, conditions(field).lost) : undefined;
    if (lost) {
      await saveEntry(session, lost);
      report.stays(lost.present, "values", objectOf(lost), "their rows have other values there since the switch");
    }
    if (found[2 * index + 1]) await wait(await values(field, at, conditions(field).waiting));
  }

  const hasOwnRows = own.some(({ kind }) => kind === "rows");
  for (const [index, { column, type }] of homelessOf(sides).entries()) {
    if (column === "" || !(hasOwnRows || isListed(column))) continue;
    const at = fields.length + index + 1;
    const field = {
      column,
      type,
      number: 0,
      typeId: "",
      source: null,
      isGenerated: false,
      isInherited: false,
      isRequired: false,
    };
    await wait(await values(field, at, `${isOwnWork(at)} AND (lft[${at}] IS NOT NULL OR old[${at}] <> ${ABSENT})`));
  }
}
