// What Lockstep keeps of a database, in its fork. The two share a log, and the fork's first operation follows the original's last.
import { describeAddress, type Session } from "../postgres/session";
import type { Context } from "../project/database";
import { readEntries } from "../shelf/entry";
import { labelOf } from "../shelf/missing";
import { noteTables, type Emptied } from "../shelf/reseeding";
import { Store } from "../store/store";

/** Ends the write in the fork `to`, and commits. Its rows may have other places and versions, so they are noted anew. */
export async function commitFork(
  { session, checkout }: Context,
  to: Session,
  emptied: readonly Emptied[],
): Promise<void> {
  const store = Store.of(to);
  const entries = await readEntries(to);
  await noteTables(to, emptied);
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
