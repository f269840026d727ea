// The application's large objects, as rows of COPY's text. Each keeps its OID, which is what the tables refer to.
import { NothingChanged } from "../errors";
import { copyIn, copyOut } from "../postgres/copy-text";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";

const PIECE_BYTES = 256 * 1024;
const FOR_READING = 0x40000;
const FROM_END = 2;
const LOADED = "pg_temp.lockstep_large_objects";

const OWN = `SELECT oid, lomowner, lomacl, comment FROM pg_catalog.pg_largeobject_metadata, obj_description(oid, 'pg_largeobject') comment
  WHERE starts_with(comment, 'lockstep:') IS NOT TRUE AND pg_has_role(lomowner, 'USAGE')`;

/** A row for each piece. The first of an object also has its comment, its owner and its grants. */
export const LARGE_OBJECTS = `
  SELECT oid, start, lo_get(oid, start, ${PIECE_BYTES}), CASE start WHEN 0 THEN comment END,
    CASE start WHEN 0 THEN pg_get_userbyid(lomowner) END,
    CASE start WHEN 0 THEN (SELECT json_agg(json_build_object('privilege', privilege_type,
      'role', CASE grantee WHEN 0 THEN 'public' ELSE pg_get_userbyid(grantee) END)) FROM aclexplode(lomacl)) END
  FROM (SELECT *, (SELECT lo_lseek64(handle, 0, ${FROM_END}) + lo_close(handle) FROM lo_open(oid, ${FOR_READING}) handle) AS size
    FROM (${OWN} ORDER BY oid) o OFFSET 0) o, generate_series(0, greatest(size - 1, 0), ${PIECE_BYTES}) start`;

const PROPERTIES = `
  SELECT format('COMMENT ON LARGE OBJECT %s IS %L', id, comment) AS sql FROM ${LOADED}
  WHERE comment IS NOT NULL AND NOT starts_with(comment, 'lockstep:')
  UNION ALL SELECT format('GRANT %s ON LARGE OBJECT %s TO %I', privilege, id, role)
  FROM ${LOADED}, json_to_recordset(grants) g(privilege text, role text)
  WHERE privilege IN ('SELECT', 'UPDATE') AND (role = 'public' OR role IN (SELECT rolname FROM pg_catalog.pg_roles))
  UNION ALL SELECT format('ALTER LARGE OBJECT %s OWNER TO %I', id, owner) FROM ${LOADED}
  WHERE owner <> current_user AND owner IN (SELECT rolname FROM pg_catalog.pg_roles)`;

export async function copyLargeObjects(from: Session, to: Session): Promise<void> {
  const others = await from.rows<{ oid: number }>(`SELECT oid FROM pg_catalog.pg_largeobject_metadata
    WHERE NOT pg_has_role(lomowner, 'USAGE') AND starts_with(obj_description(oid, 'pg_largeobject'), 'lockstep:') IS NOT TRUE LIMIT 1`);
  if (others[0])
    throw new NothingChanged(
      "permission",
      `The large object ${others[0].oid} is another role's, so it cannot be copied.`,
      {
        cure: "Close the other connections, so that the database can be copied whole.",
      },
    );
  await replaceLargeObjects(to, copyOut(from, LARGE_OBJECTS, from.encoding), from.encoding);
}

/** Replaces those of the role. */
export async function replaceLargeObjects(
  session: Session,
  text: AsyncIterable<Buffer> | undefined,
  encoding: string,
): Promise<void> {
  await session.run(`SELECT count(lo_unlink(oid)) FROM (${OWN}) o`);
  if (!text) return;
  await session.run(
    `CREATE TABLE ${LOADED} (id oid, start bigint, piece bytea, comment text, owner text, grants json)`,
  );
  await copyIn(session, LOADED, encoding, text);
  // On another server, one of Lockstep's own may have such an OID. The store makes itself another.
  await session.run(`
    SELECT count(lo_unlink(oid)) FROM pg_catalog.pg_largeobject_metadata
    WHERE oid IN (SELECT id FROM ${LOADED}) AND starts_with(obj_description(oid, 'pg_largeobject'), 'lockstep:');
    SELECT count(lo_create(id)) FROM ${LOADED} WHERE start = 0;
    SELECT count(*) FROM ${LOADED}, lo_put(id, start, piece)`);
  // A role that may not give an object away keeps it.
  for (const { sql } of await session.rows<{ sql: string }>(PROPERTIES)) await attempt(session, () => session.run(sql));
  await session.run(`DROP TABLE ${LOADED}`);
}
