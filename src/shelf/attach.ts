// Matches shelved values with the staged rows that they belong to. From here on they go by the row's number, so they
// stay with it whatever happens to its key.
import { literal } from "../postgres/quote";
import { storedRows, storeQuery } from "./stored-rows";
import { holdsDefault } from "./defaults";
import { fieldsOf, objectOf, removeEntry, saveEntry, type ValuesEntry } from "./entry";
import type { CarriedEntry } from "./moves";
import { cellOf, NOTES, ROWS, within, type Stage } from "./stage";

const MATCHED = "pg_temp.lockstep_matched";

export async function attachValues(stage: Stage, entry: ValuesEntry, purpose: CarriedEntry["purpose"]): Promise<void> {
  const { session } = stage;
  const batches = stage.batches.filter(
    (batch) => !batch.entry && [batch.table, ...batch.ancestors].includes(entry.table),
  );
  const [shape] = batches;
  const fields = fieldsOf(entry);
  const key = `ARRAY[${entry.key.map((name) => (shape && cellOf(shape, name)) ?? "NULL").join(", ")}]::text[]`;
  const isStored = shape?.columns.some(({ column, generated }) => column === entry.column && !generated);
  const cell = (shape && isStored && cellOf(shape, entry.column)) || "NULL::text";
  const noteIn = (kind: ValuesEntry["kind"]): string => {
    const slots = stage.slotsWhere((slot) => slot.column === entry.column && slot.kind === kind);
    return `${NOTES} ${kind}_note ON ${kind}_note.rid = r.rid AND ${kind}_note.slot = ANY ('{${slots.join()}}')`;
  };
  const shown = "CASE WHEN column_note.rid IS NULL THEN r.cell ELSE column_note.value END";
  const isUnedited =
    entry.kind === "column"
      ? `r.cell IS NULL OR r.cell = ${fields.value} OR ${isStored ? await isDefault(stage, entry) : "false"}`
      : `${shown} IS NOT DISTINCT FROM ${fields.left}`;

  await session.run(`
    CREATE TEMP TABLE IF NOT EXISTS lockstep_matched (rid bigint, fields text[], cell text, is_unedited boolean) ON COMMIT DROP;
    TRUNCATE ${MATCHED};
    INSERT INTO ${MATCHED}
    SELECT CASE WHEN ${entry.kind}_note.rid IS NULL THEN r.rid END, ARRAY[${fields.all.join(", ")}], r.cell, coalesce(${isUnedited}, false)
    FROM ${await storedRows(session, entry, "stored")}
      LEFT JOIN (SELECT rid, ${key} AS key, ${cell} AS cell, cells[${(shape?.columns.length ?? 0) + 1}] AS writer,
                   row_number() OVER (PARTITION BY ${key} ORDER BY rid)::text AS ordinal
                 FROM ${ROWS} WHERE ${within(batches)}) r
        ON r.key = ARRAY[${fields.key.join(", ")}]::text[] AND r.ordinal = ${fields.ordinal}
      LEFT JOIN ${noteIn("column")} LEFT JOIN ${noteIn("originals")}`);

  const value = `fields[${entry.key.length + 1}]`;
  const isTaken = `rid IS NOT NULL AND (is_unedited OR ${purpose === "force"} AND ${value} IS NOT NULL)`;
  const slot = stage.slotFor({ ...entry, isKept: purpose === "keep" && entry.kind === "column" });
  await session.run(`INSERT INTO ${NOTES} SELECT rid, ${slot}, ${value} FROM ${MATCHED} WHERE ${isTaken}`);

  const width = fields.all.length;
  const rest = await storeQuery(
    session,
    `SELECT fields FROM ${MATCHED} WHERE NOT (${isTaken}) AND ${value} IS NOT NULL`,
    width,
  );
  if (rest && !entry.unique && entry.kind === "column" && purpose === "restore") stage.unmatched.add(objectOf(entry));
  await removeEntry(session, entry);
  if (rest) await saveEntry(session, { ...entry, ...rest, present: rest.rows, state: "held" });
  stage.job.report.stays(rest?.rows ?? 0, "values", objectOf(entry), "their rows were edited or deleted");

  const type = shape?.columns.find(({ column }) => column === entry.column)?.type;
  if (purpose !== "force" || !type) return;
  const displacedFields = `fields[:${entry.key.length}] || cell${entry.unique ? "" : ` || fields[${width}]`}`;
  const displaced = await storeQuery(
    session,
    `SELECT ${displacedFields} FROM ${MATCHED} WHERE ${isTaken} AND NOT is_unedited AND cell IS NOT NULL`,
    entry.key.length + (entry.unique ? 1 : 2),
  );
  if (!displaced) return;
  await saveEntry(session, {
    ...entry,
    ...displaced,
    ...stage.job.origin,
    kind: "column",
    type,
    present: displaced.rows,
    state: "held",
  });
  stage.job.report.say("Shelved", displaced.rows, "values", objectOf(entry), " that restored ones replaced");
}

async function isDefault({ session, job }: Stage, entry: ValuesEntry): Promise<string> {
  const column = job.actions.live.find("column", objectOf(entry));
  const known = job.options.defaults?.get(objectOf(entry));
  if (known) return `r.cell = ANY (ARRAY[${known.map(literal).join(", ")}]::text[])`;
  return column ? holdsDefault(session, column, job.actions.live, { cell: "r.cell", writer: "r.writer" }) : "false";
}
