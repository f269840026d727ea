// What Lockstep keeps of a database, in its fork. The two share a log, and the fork's first operation follows the original's last.
import { literal } from "../postgres/quote";
import { describeAddress, type Session } from "../postgres/session";
import type { Context } from "../project/database";
import { readEntries } from "../shelf/entry";
import { labelOf } from "../shelf/missing";
import { noteTables, type Emptied } from "../shelf/reseeding";
import { Store } from "../store/store";

const PIECE_BYTES = 4 * 1024 * 1024;

/** The application's. Each keeps its OID, which is what rows refer to. */
export async function copyLargeObjects(from: Session, to: Session): Promise<void> {
  const objects = await from.rows<{ oid: number; comment: string | null; rights: string[] }>(`
    SELECT oid, comment,
      ARRAY(SELECT format('GRANT %s ON LARGE OBJECT %s TO %s', privilege_type, m.oid,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) FROM aclexplode(lomacl))
      || format('ALTER LARGE OBJECT %s OWNER TO %s', oid, lomowner::regrole) AS rights
    FROM pg_largeobject_metadata m, obj_description(oid, 'pg_largeobject') comment
    WHERE starts_with(comment, 'lockstep:') IS NOT TRUE ORDER BY oid`);
  for (const { oid, comment, rights } of objects) {
    // The store makes itself another.
    if (oid === Store.of(to).draft.pointer) await to.rows("SELECT lo_unlink($1)", [oid]);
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
}

/** Ends the write in the fork `to`, and commits. Its counts of inserts and deletes start from nothing, so they are noted anew. */
export async function commitFork(
  { session, checkout }: Context,
  to: Session,
  emptied: readonly Emptied[],
): Promise<void> {
  const store = Store.of(to);
  const entries = await readEntries(to);
  await noteTables(to, emptied, entries.length > 0);
  const summary = `Fork ${Store.of(session).database.name} as ${store.database.name}`;
  const origin = { branch: checkout.branch, commit: null };
  const operation = await store.append({ kind: "snapshot", summary }, origin, entries.map(labelOf));
  await handOverMarker(to, session);
  await to.run("COMMIT");
  await store.confirm(operation);
}

/** A superuser's fork gets the original's owner, who must be able to replace the marker. */
async function handOverMarker(to: Session, original: Session): Promise<void> {
  const owners = await original.rows<{ owner: string }>(
    `SELECT datdba::regrole::text AS owner FROM pg_catalog.pg_database
     WHERE datname = current_database() AND current_setting('is_superuser')::boolean`,
  );
  for (const { owner } of owners) await to.run(`ALTER LARGE OBJECT ${Store.of(to).draft.pointer} OWNER TO ${owner}`);
}

export async function copyState(from: Session, to: Session): Promise<void> {
  const state = await Store.of(from).state();
  await Store.of(to).draft.change(() => state);
}

/** Begins a write in the fork `to`. */
export async function beginFork(from: Session, to: Session, name: string): Promise<void> {
  const original = Store.of(from);
  const { oid } = await to.row<{ oid: number }>("SELECT oid FROM pg_database WHERE datname = current_database()");
  const address = describeAddress({ ...from.address, database: name });
  await original.beginInCopy(to, { server: original.database.server, address, name, oid });
}
