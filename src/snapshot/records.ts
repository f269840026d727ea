// What Lockstep keeps of a database goes by its tables' OIDs. This carries it over to tables that were made or filled anew.
import * as v from "valibot";
import { SPELLINGS } from "../engine/converge";
import { APPLIED, isCurrent, JOURNALS } from "../migrate/record";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { forgetFormerTypes, noteFormerType, readFormerTypes } from "../shelf/former-types";
import { Emptied, emptiedTables, noteTables } from "../shelf/reseeding";
import { ValueType } from "../shelf/value-type";
import { renumbered } from "../store/renumber";
import { STATE } from "../store/state";
import { Store } from "../store/store";

export const Records = v.object({
  state: STATE.shape,
  tables: v.array(v.object({ name: v.string(), oid: v.number() })),
  /** Whether the record of migrations was about those tables, and not about some before a reset. */
  isCurrent: v.boolean(),
  formerTypes: v.array(v.object({ column: v.string(), type: ValueType, timeZone: v.string() })),
  emptied: v.array(Emptied),
});
export type Records = v.InferOutput<typeof Records>;

export async function readRecords(session: Session): Promise<Records> {
  const applied = await APPLIED.read(session);
  return {
    state: await Store.of(session).state(),
    tables: await tablesIn(session),
    isCurrent: applied?.version !== 2 || (await isCurrent(session, applied)),
    formerTypes: [...(await readFormerTypes(session))].map(([column, { type, timeZone }]) => ({
      column,
      type,
      timeZone,
    })),
    emptied: await emptiedTables(session),
  };
}

/** Call it in a write, once the tables are there. Returns the emptied ones, under their new OIDs. */
export async function takeOverRecords(session: Session, records: Records, schema: ObjectIndex): Promise<Emptied[]> {
  const { draft } = Store.of(session);
  const oidNow = await oidsFrom(session, records);
  const moved = <T>(stored: T): T => renumbered(stored, { tableOid: oidNow });
  const spelled = (await SPELLINGS.read(session))?.known ?? [];
  await draft.change(({ nextId }) => ({
    ...records.state,
    items: moved(records.state.items),
    nextId: Math.max(nextId, records.state.nextId),
    restores: draft.restores,
  }));
  const known = new Set([...((await SPELLINGS.read(session))?.known ?? []), ...spelled]);
  if (spelled.length > 0) await SPELLINGS.write(session, { version: 1, known: [...known] });
  const journals = await JOURNALS.read(session);
  if (journals) await JOURNALS.write(session, moved(journals));

  const applied = await APPLIED.read(session);
  if (applied?.version === 2) {
    const table = records.tables.find(({ oid }) => oid === applied.anchor);
    // No table has the OID 0, and a record without an anchor is always current.
    const anchor = records.isCurrent ? (table ? oidNow(table.oid) : null) : 0;
    await APPLIED.write(session, { ...applied, anchor, restores: draft.restores });
  }
  await forgetFormerTypes(session);
  for (const { column: name, ...former } of records.formerTypes) {
    const column = schema.find("column", name);
    if (column) await noteFormerType(session, column, former);
  }
  await noteTables(session, []);
  return records.emptied.map((each) => ({ ...each, oid: oidNow(each.oid) }));
}

/** An OID that named no table gets one that is too low for any, as a table here may well have the old one. */
async function oidsFrom(session: Session, { tables }: Records): Promise<(oid: number) => number> {
  const now = new Map((await tablesIn(session)).map(({ name, oid }) => [name, oid]));
  const oids = new Map(tables.map(({ name, oid }) => [oid, now.get(name)]));
  let unused = 0;
  return (oid) => {
    const own = oids.get(oid) ?? ++unused;
    oids.set(oid, own);
    return own;
  };
}

function tablesIn(session: Session): Promise<Records["tables"]> {
  return session.rows(
    `SELECT format('%I.%I', nspname, relname) AS name, c.oid FROM pg_catalog.pg_class c
       JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
     WHERE relkind IN ('r', 'p') AND c.oid >= 16384 AND relpersistence <> 't' ORDER BY c.oid`,
  );
}
