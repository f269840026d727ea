// The shelf and Lockstep's records in a copy that was made row by row, where every table has a new OID.
import { APPLIED, isCurrent } from "../../migrate/record";
import { literal } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { ObjectIndex } from "../../schema/object-index";
import { ENTRY_LABEL, readEntries } from "../../shelf/entry";
import { noteFormerType, readFormerTypes } from "../../shelf/former-types";
import { findLabelled, RECORD_LABEL, setLabel, unlink } from "../../shelf/records";
import { emptiedTables, noteTables } from "../../shelf/reseeding";
import { SPELLINGS } from "../converge";

const PIECE_BYTES = 4 * 1024 * 1024;

/** The application's too. Each keeps its OID, which is what rows and records refer to. */
export async function copyLargeObjects(from: Session, to: Session): Promise<void> {
  const spelled = (await SPELLINGS.read(to))?.known ?? [];
  for (const { oid } of await findLabelled(to, "lockstep:")) await unlink(to, oid);
  const objects = await from.rows<{ oid: number; comment: string | null; rights: string[] }>(`
    SELECT oid, obj_description(oid, 'pg_largeobject') AS comment,
      ARRAY(SELECT format('GRANT %s ON LARGE OBJECT %s TO %s', privilege_type, m.oid,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) FROM aclexplode(lomacl))
      || format('ALTER LARGE OBJECT %s OWNER TO %s', oid, lomowner::regrole) AS rights
    FROM pg_largeobject_metadata m ORDER BY oid`);
  for (const { oid, comment, rights } of objects) {
    await to.rows("SELECT lo_create($1)", [oid]);
    for (let offset = 0, size = PIECE_BYTES; size === PIECE_BYTES; offset += size) {
      const { bytes } = await from.row<{ bytes: Buffer }>("SELECT lo_get($1, $2, $3) AS bytes", [
        oid,
        offset,
        PIECE_BYTES,
      ]);
      await to.rows("SELECT lo_put($1, $2, $3)", [oid, offset, bytes]);
      size = bytes.length;
    }
    await to.run([`COMMENT ON LARGE OBJECT ${oid} IS ${literal(comment)}`, ...rights].join("; "));
  }
  if (spelled.length === 0) return;
  await SPELLINGS.write(to, {
    version: 1,
    known: [...new Set([...((await SPELLINGS.read(to))?.known ?? []), ...spelled])],
  });
}

/** Makes what is stored stand to the copy's tables as it stood to the originals. An OID that named no table still names none. */
export async function reanchor(
  from: Session,
  to: Session,
  schema: ObjectIndex,
  transactions: ReadonlyMap<string, string>,
): Promise<void> {
  const copies = new Map((await tablesIn(to)).map(({ name, oid }) => [name, oid]));
  const oids = new Map((await tablesIn(from)).map(({ name, oid }) => [oid, copies.get(name)]));
  const moved = (json: string): string =>
    JSON.stringify(JSON.parse(json), (key, value: unknown) => {
      if (key === "tableOid" && typeof value === "number") return oids.get(value) ?? value;
      return key === "xid" && typeof value === "string" ? (transactions.get(value) ?? value) : value;
    });
  for (const { oid, label } of await findLabelled(to, ENTRY_LABEL)) await setLabel(to, oid, ENTRY_LABEL + moved(label));
  for (const { oid } of await findLabelled(to, RECORD_LABEL)) {
    const { bytes } = await to.row<{ bytes: Buffer }>("SELECT lo_get($1) AS bytes", [oid]);
    await to.rows("SELECT lo_truncate(lo_open($1, 131072), 0), lo_put($1, 0, $2)", [
      oid,
      Buffer.from(moved(bytes.toString())),
    ]);
  }

  const applied = await APPLIED.read(from);
  if (applied?.version === 2 && applied.anchor !== null) {
    const anchor = oids.get(applied.anchor);
    const { writer } = await to.row<{ writer: string }>("SELECT pg_current_xact_id()::xid::text AS writer");
    if (anchor !== undefined || !(await isCurrent(from, applied)))
      await APPLIED.write(to, { ...applied, writer, anchor: anchor ?? applied.anchor });
  }
  for (const [name, type] of await readFormerTypes(from)) {
    const column = schema.find("column", name);
    if (column) await noteFormerType(to, column, type);
  }
  await noteTables(to, await emptiedTables(from, new Date().toISOString()), (await readEntries(to)).length > 0);
}

function tablesIn(session: Session): Promise<{ name: string; oid: number }[]> {
  return session.rows(
    `SELECT format('%I.%I', nspname, relname) AS name, c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
     WHERE relkind IN ('r', 'p') AND c.oid >= 16384`,
  );
}
