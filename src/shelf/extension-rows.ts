// An extension's tables are no part of a schema as Lockstep reads it, but they may hold rows of the user's.
import type { Actions } from "../plan/actions";
import { literal, nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { storedRows, storeQuery } from "./stored-rows";
import { readEntries, removeEntry, saveEntry, UNANCHORED, type RowsEntry } from "./entry";
import { fromBranch, type Job } from "./job";
import { isEqualRow, storedCells } from "./matching";
import { quietly } from "./quiet";
import { textOf } from "./value-type";
import { sqlToWriteRows } from "./write-stored";

export interface ExtensionTable {
  readonly extension: string;
  readonly name: string;
  /** The table as `t`, with the rows that were not written together with it. */
  readonly usersRows: string;
  readonly columns: readonly (RowsEntry["columns"][number] & { readonly sequence: string | null })[];
}

export function tablesOfExtensions(session: Session): Promise<ExtensionTable[]> {
  return session.rows(`
    SELECT quote_ident(extname) AS extension, name, format('ONLY %s t WHERE t.xmin <> %L', name, d.xmin) AS "usersRows",
      (SELECT coalesce(json_agg(json_build_object('column', quote_ident(attname), 'generated', false,
         'sequence', coalesce(pg_get_serial_sequence(name, attname), substring(pg_get_expr(adbin, adrelid) FROM '^nextval\\(''(.*)''::regclass\\)$')),
         'type', json_build_object('name', format_type(atttypid, atttypmod),
           'base', CASE WHEN atttypid < 16384 THEN format_type(atttypid, atttypmod) END)) ORDER BY attnum), '[]')
       FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
       WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '') AS columns
    FROM pg_depend d JOIN pg_extension e ON e.oid = refobjid JOIN pg_class c ON c.oid = objid
      JOIN pg_namespace n ON n.oid = relnamespace, format('%I.%I', nspname, relname) name
    WHERE classid = 'pg_class'::regclass AND deptype = 'e' AND relkind = 'r' AND has_schema_privilege(n.oid, 'USAGE')
    ORDER BY c.oid`);
}

/** Those of the extensions that the plan drops. */
export async function doomedTables(session: Session, actions: Actions): Promise<ExtensionTable[]> {
  const isDropped = (name: string): boolean => actions.isDropped(`extension:${name}`);
  if (!actions.live.ofKind("extension").some(({ name }) => isDropped(name))) return [];
  return (await tablesOfExtensions(session)).filter(({ extension }) => isDropped(extension));
}

export async function shelveExtensionRows({ session, actions, origin, report }: Job): Promise<void> {
  for (const { extension, name, usersRows, columns } of await doomedTables(session, actions)) {
    const cells = columns.map(({ column, type }) => `, ${textOf(`t.${column}`, type)} COLLATE "C"`);
    const query = `SELECT ARRAY[NULL::text${cells.join("")}] FROM ${usersRows}`;
    // Unlike LOCK, reading needs no more than the privilege that everyone has on most such tables.
    await attempt(session, () => session.run(`LOCK TABLE ONLY ${name}`));
    const stored = await storeQuery(session, query, 1 + cells.length);
    if (!stored) continue;
    const place = { table: name, ancestors: [], columns: [...columns], slots: [], extension };
    const reason = `the extension ${extension} is not in the model`;
    await saveEntry(session, { ...stored, ...origin, ...UNANCHORED, ...place, kind: "rows", reason });
    report.say("Shelved", stored.rows, "rows", name);
  }
}

/** Restores into the extensions that the plan has made, and what was asked for. */
export async function restoreExtensionRows(job: Job): Promise<void> {
  const { session, actions, options, report } = job;
  if (options.restore.size === 0 && !actions.target.ofKind("extension").some(({ id }) => actions.isCreated(id))) return;
  let waiting = (await readEntries(session)).flatMap((entry) =>
    entry.kind === "rows" &&
    entry.extension &&
    (options.restore.has(entry.oid) || (entry.state === "waiting" && actions.isCreated(`extension:${entry.extension}`)))
      ? entry
      : [],
  );
  const tables = waiting.length > 0 ? await tablesOfExtensions(session) : [];
  const refusals = new Map<RowsEntry, string>();
  // Their tables may refer to each other, so those that are refused are tried again while any goes in.
  for (let count = Infinity; waiting.length < count; waiting = [...refusals.keys()]) {
    count = waiting.length;
    for (const entry of waiting) {
      const table = tables.find(
        ({ extension, name }) => extension === entry.extension && nameParts(name)[1] === nameParts(entry.table)[1],
      );
      const { refusal } = table ? await attempt(session, () => insert(job, entry, table)) : {};
      if (table && !refusal) refusals.delete(entry);
      else refusals.set(entry, refusal?.message ?? "the extension has no such table now");
    }
  }
  for (const [entry, reason] of refusals) {
    await saveEntry(session, { ...entry, state: "held", reason });
    report.stays(entry.rows, "rows", entry.table, reason);
  }
}

async function insert({ session, report }: Job, entry: RowsEntry, { name, columns }: ExtensionTable): Promise<void> {
  // It names every stored column, so that PostgreSQL refuses the rows if the table has lost one.
  const fields = entry.columns.map(({ column, type }) => ({
    column,
    type: columns.find((own) => own.column === column)?.type ?? type,
    isGenerated: false,
  }));
  const table = { name, isPartitioned: false, fields };
  const sql = await sqlToWriteRows(session, table, entry, { onClash: "keep", key: [] });
  const restored = await quietly(session, [name], () => session.run(sql));
  for (const { column, sequence } of columns.filter((own) => own.sequence))
    await session.run(
      `SELECT setval(${literal(sequence)}, max(${column})) FROM ${name} HAVING max(${column}) >= nextval(${literal(sequence)})`,
    );
  const missing = `SELECT ARRAY[NULL::text] || ${storedCells(entry, fields)} FROM ${await storedRows(session, entry, "s")}
    WHERE NOT EXISTS (SELECT FROM ONLY ${name} t WHERE ${isEqualRow(table, entry)})`;
  const rest = await storeQuery(session, missing, 1 + fields.length);
  await removeEntry(session, entry);
  const reason = "other rows have their keys";
  if (rest) await saveEntry(session, { ...entry, ...rest, state: "held", reason });
  report.say("Restored", restored, "rows", entry.table, fromBranch(entry));
  report.stays(rest?.rows ?? 0, "rows", entry.table, reason);
}
