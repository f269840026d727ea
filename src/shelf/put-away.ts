// After a reload: shelves the rows that did not go in, and the values that the rows which did have no room for.
import { withoutNestedLoops } from "../postgres/joins";
import { storeQuery } from "./stored-rows";
import type { ColumnWork } from "./column-work";
import type { Destination } from "./destination";
import { saveEntry, UNANCHORED } from "./entry";
import { fromBranch } from "./job";
import { conflictOver, NO_KEY } from "./lost-values";
import { keepsText } from "./moves";
import { cellOf, NOTES, PLACED, ROWS, within, WORK, type Batch, type Stage } from "./stage";
import { columnsOf, isUnique, keysOf, rootOf, rowsIn } from "./tables";
import { isRequired, textOf, typeOf } from "./value-type";

const isPlaced = (rid: string): string => `EXISTS (SELECT FROM ${PLACED} p WHERE p.rid = ${rid})`;

/** Returns how many rows were shelved. */
export async function putAwayRows(stage: Stage, batch: Batch, reason: string): Promise<number> {
  const slots = await stage.slotsOf([batch]);
  const notes = slots.map(
    ({ at }) => `(SELECT coalesce('v' || value, 'n') FROM ${NOTES} n WHERE n.rid = r.rid AND slot = ${at})`,
  );
  const stored = await storeQuery(
    stage.session,
    `SELECT ARRAY[NULL::text] || cells[:${batch.columns.length}] || ARRAY[${notes.join(", ")}]::text[]
     FROM ${ROWS} r WHERE ${within([batch])} AND NOT ${isPlaced("r.rid")} ORDER BY rid`,
    1 + batch.columns.length + slots.length,
  );
  const { table, ancestors, columns, branch, shelvedAt } = batch;
  if (stored)
    await saveEntry(stage.session, {
      ...stored,
      ...UNANCHORED,
      kind: "rows",
      table,
      ancestors,
      columns,
      slots,
      reason,
      branch,
      shelvedAt,
    });
  return stored?.rows ?? 0;
}

/** Brings the notes of the rows that went in up to date, and shelves them under the key that those rows have now. */
export async function putAwayValues(stage: Stage, destination: Destination): Promise<void> {
  for (const batch of destination.batches) await noteDroppedColumns(stage, batch, destination.table);
  for (const work of destination.work) await noteOriginals(stage, work, destination);

  const { target } = stage.job.actions;
  const table = rootOf(destination.table, target);
  const columns = columnsOf(table, target);
  const [unique] = keysOf(table, target);
  const key = unique ? [...unique] : columns.flatMap(({ column, generated }) => (generated ? [] : column));
  const textIn = (name: string): string | undefined => {
    const column = columns.find((own) => own.column === name && !own.generated);
    return column && textOf(`t.${name}`, typeOf(column, target));
  };
  const keyTexts = `ARRAY[${key.map(textIn).join(", ")}]::text[]`;
  const ordinal = unique
    ? ""
    : `, row_number() OVER (PARTITION BY ${keyTexts} ORDER BY t.tableoid, t.ctid)::text AS ordinal`;
  for (const slot of await stage.slotsOf(destination.batches)) {
    const shown = stage.slotsWhere(({ column, kind }) => column === slot.column && kind === "column");
    const left = textIn(slot.column)
      ? "cell"
      : `(SELECT value FROM ${NOTES} s WHERE s.rid = n.rid AND s.slot = ANY ('{${shown.join()}}'))`;
    const rest = ["n.value", ...(slot.kind === "originals" ? [left] : []), ...(unique ? [] : ["ordinal"])];
    const stored = await storeQuery(
      stage.session,
      `SELECT key || ARRAY[${rest.join(", ")}] FROM ${NOTES} n JOIN ${PLACED} p USING (rid)
         JOIN (SELECT t.tableoid AS relation, t.ctid AS place, ${keyTexts} AS key, ${textIn(slot.column) ?? "NULL"} AS cell${ordinal}
               FROM ${rowsIn(table, target)} t) t USING (relation, place)
       WHERE slot = ${slot.at} AND ${within(destination.batches)}`,
      key.length + rest.length,
    );
    if (!stored) continue;
    await saveEntry(stage.session, {
      ...stored,
      ...slot,
      ...UNANCHORED,
      table,
      key,
      unique: !!unique,
      present: stored.present[key.length] ?? 0,
    });
  }
}

async function noteDroppedColumns(stage: Stage, batch: Batch, table: string): Promise<void> {
  const { session, job } = stage;
  const { live, target } = job.actions;
  for (const { column, type, generated } of batch.columns) {
    if (generated || target.find("column", `${table}.${column}`)?.generated === null) continue;
    const slot = stage.slotFor({ ...batch, kind: "column", column, type });
    const slotsOf = (kind: string): string =>
      `'{${stage.slotsWhere((other) => other.column === column && other.kind === kind).join()}}'`;
    const own = live.find("column", `${batch.table}.${column}`);
    // A neutral value that stood for NULL is not worth keeping, unless other rows may have come to refer to it.
    const forgetsFills = !!own && !isUnique(own, live);
    const noting = `
      WITH fills AS (
        DELETE FROM ${NOTES} n WHERE ${forgetsFills} AND slot = ANY (${slotsOf("originals")}) AND value IS NULL
          AND ${within([batch])} AND ${isPlaced("n.rid")} RETURNING rid
      ), noted AS (
        INSERT INTO ${NOTES} SELECT rid, ${slot}, CASE WHEN fills.rid IS NULL THEN ${cellOf(batch, column)} END
        FROM ${ROWS} r LEFT JOIN fills USING (rid) WHERE ${within([batch])} AND ${isPlaced("r.rid")}
          AND NOT EXISTS (SELECT FROM ${NOTES} n WHERE n.rid = r.rid AND slot = ANY (${slotsOf("column")})) RETURNING value)
      SELECT count(value)::int AS present FROM noted`;
    const { present } = await withoutNestedLoops(session, () => session.row<{ present: number }>(noting));
    if (!batch.entry) job.report.say("Shelved", present, "values", `${batch.table}.${column}`);
  }
}

/** Replaces a column's notes with the originals of the values that are not in the table as they were. */
async function noteOriginals(stage: Stage, work: ColumnWork, { batches }: Destination): Promise<void> {
  const { session, job } = stage;
  const { column, name } = work.column;
  const used = (await stage.slotsOf(batches)).filter((slot) => slot.column === column && !slot.isKept);
  const rows = `${WORK} w WHERE col = ${work.number} AND ${isPlaced("w.rid")}`;
  const best = "CASE WHEN original_type IS NULL THEN shown ELSE original END";
  const slotsFor = (origin: typeof job.origin): number[] =>
    [...work.types, typeOf(work.column, job.actions.target)].map((type) =>
      stage.slotFor({ ...origin, kind: "originals", column, type }),
    );
  const slotIn = (slots: number[]): string =>
    `(ARRAY[${slots.join()}])[coalesce(original_type, shown_type, ${work.types.length}) + 1]`;
  await session.run(`
    DELETE FROM ${NOTES} n WHERE slot = ANY ('{${used.map(({ at }) => at).join()}}') AND ${within(batches)} AND ${isPlaced("n.rid")};
    INSERT INTO ${NOTES}
    SELECT rid, CASE WHEN is_own THEN ${slotIn(slotsFor(job.origin))} ELSE ${slotIn(slotsFor(used[0] ?? job.origin))} END, ${best}
    FROM ${rows} AND ${best} IS DISTINCT FROM value AND (coalesce(original_type, shown_type) IS NOT NULL OR origin = 'neutral')`);

  const tally = await session.row<{ restored: number; own: number; changed: number; filled: number; unfit: number }>(`
    SELECT count(*) FILTER (WHERE NOT is_own AND ${best} IS NOT DISTINCT FROM value AND (value IS NOT NULL OR original_type IS NOT NULL))::int AS restored,
      count(shown) FILTER (WHERE is_own)::int AS own,
      count(*) FILTER (WHERE is_own AND shown IS DISTINCT FROM value AND shown IS NOT NULL)::int AS changed,
      count(*) FILTER (WHERE value IS NOT NULL AND origin IN ('fill', 'neutral', 'stand-in'))::int AS filled,
      count(*) FILTER (WHERE NOT is_own AND ${best} IS NOT NULL AND ${best} IS DISTINCT FROM value)::int AS unfit
    FROM ${rows}`);
  job.report.say("Restored", tally.restored, "values", name, used[0] ? fromBranch(used[0]) : "");
  const before = job.actions.live.find("column", name);
  job.report.converted(before && !keepsText(before, job.actions) ? tally.own : tally.changed, tally.changed, name);
  job.report.say("Filled", tally.filled, "values", name);
  const isMadeUp = tally.filled > 0 && !(name in job.options.fills) && isRequired(work.column, job.actions.target);
  if (isMadeUp && stage.unmatched.has(name))
    job.report.lost.push(conflictOver({ column: work.column, cause: NO_KEY }, tally.filled));
  job.report.stays(tally.unfit, "values", name, "they do not fit the column as it is now");
}
