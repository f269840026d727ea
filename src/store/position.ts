// Where a database stands in its log, and what Lockstep keeps of it there.
import type { Session } from "../postgres/session";
import type { Files } from "./files";
import { readHead, readHeads, type Database, type Head, type Witness } from "./heads";
import type { FoundMarker, Marker } from "./marker";
import { readOperation } from "./operation";
import { EMPTY_STATE, STATE, withItems, type State } from "./state";

export interface Position {
  /** Null before the first, and where the store does not have it. */
  readonly operation: string | null;
  readonly state: State;
  /** The operation was made in an earlier database of the same name. */
  readonly isAfterReset: boolean;
}

export function stateAfter(files: Files, operation: string): State {
  return files.getJson(readOperation(files, operation).state, STATE);
}

/** A dump that is restored into a database adds a marker. The shelves of `all` the others are taken along. */
export function positionAt(files: Files, database: Database, marker: FoundMarker, all: readonly Marker[]): Position {
  // Where a head names the operation, the store is here and lacks a file. Reading it says so.
  const isHere =
    files.has(marker.operation) || readHead(files.logFolder, database)?.committed?.operation === marker.operation;
  let state = isHere
    ? stateAfter(files, marker.operation)
    : { ...EMPTY_STATE, missing: marker.shelf, nextId: marker.nextId };
  for (const other of all.filter((each) => each !== marker && files.has(each.operation))) {
    const { items, nextId } = state;
    const added = inherited(files, stateAfter(files, other.operation)).items.filter(
      ({ file }) => !items.some((item) => item.file === file),
    );
    state = withItems(
      state,
      added.map((item, at) => ({ ...item, id: nextId + at })),
    );
  }
  const restores = state.restores + Number(marker.isRestored);
  return {
    operation: isHere ? marker.operation : null,
    state: { ...withFoundAgain(files, state), restores },
    isAfterReset: false,
  };
}

/** The store may have come back, or the database may have come back to the one that shelved them. */
function withFoundAgain(files: Files, state: State): State {
  const holders = new Set(state.missing.map(({ operation }) => operation).filter((id) => files.has(id)));
  const found = [...holders].flatMap((holder) =>
    stateAfter(files, holder).items.filter((item) =>
      state.missing.some(({ id, operation }) => id === item.id && operation === holder),
    ),
  );
  const missing = state.missing.filter(({ operation }) => !holders.has(operation));
  return holders.size === 0 ? state : { ...withItems(state, found), missing };
}

/** For a database without a marker: by the heads of its name, as far as the server bears them out. */
export async function positionByName(session: Session, files: Files, database: Database): Promise<Position> {
  const isOwn = ({ oid }: Head): boolean => oid === database.oid;
  const heads = readHeads(files.logFolder).filter(
    (head) => head.server === database.server && !head.isPresumed && (isOwn(head) || head.name === database.name),
  );
  for (const head of [...heads.filter(isOwn), ...heads.filter((head) => !isOwn(head))]) {
    const { pending, committed } = head;
    // After a crash, a transaction id that never reached the disk is given out again. The witness is not.
    const isDone =
      pending &&
      (await hasCommitted(session, pending.xid)) &&
      (!isOwn(head) || (await holds(session, pending.witness)));
    const last = isDone ? pending : committed;
    if (!last || !files.has(last.operation)) continue;
    const state = stateAfter(files, last.operation);
    const isSame = isOwn(head) && (await holds(session, last.witness));
    return { operation: last.operation, state: isSame ? state : inherited(files, state), isAfterReset: !isSame };
  }
  return { operation: null, state: EMPTY_STATE, isAfterReset: false };
}

/** Only shelved rows and values outlast their database. All else describes tables that are gone. */
function inherited(files: Files, { items, nextId }: State): State {
  const shelved = items.filter(({ use, file }) => use === "shelf" && file !== undefined && files.has(file));
  return { ...EMPTY_STATE, nextId, items: shelved.map((item) => ({ ...item, isInherited: true })) };
}

async function hasCommitted(session: Session, xid: string): Promise<boolean> {
  // pg_xact_status fails for an id that the server has not reached.
  const { status } = await session.row<{ status: string | null }>(
    `SELECT CASE WHEN $1::xid8 < pg_snapshot_xmax(pg_current_snapshot()) THEN pg_xact_status($1::xid8) END AS status`,
    [xid],
  );
  return status === "committed";
}

/** Undefined for a database without tables. */
export async function newestWitness(session: Session): Promise<Witness | undefined> {
  const [witness] = await session.rows<Witness>(
    `SELECT a.attrelid AS "table", a.xmin::text AS xid FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_class c ON c.oid = a.attrelid
     WHERE a.attrelid >= 16384 AND c.relkind IN ('r', 'p') AND c.relpersistence <> 't' ORDER BY age(a.xmin) LIMIT 1`,
  );
  return witness;
}

async function holds(session: Session, witness: Witness | undefined): Promise<boolean> {
  if (!witness) return true;
  const query = "SELECT FROM pg_catalog.pg_attribute WHERE attrelid = $1 AND xmin = $2::xid LIMIT 1";
  return (await session.rows(query, [witness.table, witness.xid])).length > 0;
}
