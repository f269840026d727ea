// The one thing that Lockstep keeps in a database: an empty large object whose comment names the newest operation.
// A large object is transactional, goes along with a copy or a dump, and shows in no schema dump and to no ORM.
import * as v from "valibot";
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { Hash, parseStored } from "./format";
import { MissingItem } from "./state";

const MARKER = "lockstep:store:";

const Shape = v.object({
  version: v.literal(1),
  log: Hash,
  operation: Hash,
  /** The transaction that wrote it. */
  xid: v.string(),
  /** So that a sync knows what it lacks where the store is missing. */
  shelf: v.array(MissingItem),
  nextId: v.number(),
});
export type Marker = v.InferOutput<typeof Shape>;

/** A large object of Lockstep's. */
export interface Commented {
  readonly oid: number;
  readonly comment: string;
  /** The transaction that wrote the comment. */
  readonly xid: string;
}

/** The last written first. */
export function findCommented(session: Session): Promise<Commented[]> {
  return session.rows<Commented>(
    `SELECT objoid AS oid, description AS comment, xmin::text AS xid FROM pg_catalog.pg_description
     WHERE classoid = 'pg_catalog.pg_largeobject'::regclass AND starts_with(description, 'lockstep:') ORDER BY age(xmin), objoid`,
  );
}

export function isMarker({ comment }: Commented): boolean {
  return comment.startsWith(MARKER);
}

export interface FoundMarker extends Marker {
  /** Another transaction than its own has written it, as in a restored dump. */
  readonly isRestored: boolean;
}

export function parseMarker({ oid, comment, xid }: Commented): FoundMarker {
  const cure = `Delete it with SELECT lo_unlink(${oid}). Lockstep then finds its store by the database's name.`;
  const marker = parseStored(comment.slice(MARKER.length), { name: "The marker", version: 1, shape: Shape }, cure);
  return { ...marker, isRestored: marker.xid !== xid };
}

/** Makes the large object `oid` the marker, and the only one that Lockstep has in the database. */
export async function writeMarker(session: Session, oid: number, marker: Marker): Promise<void> {
  for (const old of await findCommented(session)) if (old.oid !== oid) await unlink(session, old.oid);
  await setComment(session, oid, MARKER + JSON.stringify(marker));
}

export async function setComment(session: Session, oid: number, comment: string): Promise<void> {
  await session.run(`COMMENT ON LARGE OBJECT ${oid} IS ${literal(comment)}`);
}

async function unlink(session: Session, oid: number): Promise<void> {
  await session.rows("SELECT pg_catalog.lo_unlink($1)", [oid]);
}
