// The state while a transaction changes it. Its versions are in memory, and the comment of a large object says which
// one counts. So a rollback to any savepoint takes the state back along with the rows.
import type { Session } from "../postgres/session";
import { setComment } from "./marker";
import type { State } from "./state";

const POINTER = "pg_catalog.pg_description WHERE objoid = $1 AND classoid = 'pg_catalog.pg_largeobject'::regclass";

export class Draft {
  private readonly versions = new Map<string, State>();
  private oid = 0;
  private lastId: number;
  /** No change alters it, so it needs no question to the server. */
  readonly restores: number;
  /** The session's count of requests when `lastSeen` was last known to count. */
  private seenAt?: number;

  private constructor(
    private readonly session: Session,
    private lastSeen: State,
  ) {
    this.lastId = lastSeen.nextId - 1;
    this.restores = lastSeen.restores;
  }

  static async begin(session: Session, state: State): Promise<Draft> {
    const draft = new Draft(session, state);
    await draft.makePointer();
    return draft;
  }

  async read(): Promise<State> {
    const { session } = this;
    if (this.seenAt === session.requests) return this.lastSeen;
    const askedAt = session.requests + 1;
    const [found] = await session.rows<{ comment: string }>(`SELECT description AS comment FROM ${POINTER}`, [
      this.oid,
    ]);
    const state = found && this.versions.get(found.comment);
    if (state) this.lastSeen = state;
    // A migration may delete the large objects that no row refers to.
    else await this.makePointer();
    this.seenAt = askedAt;
    return this.lastSeen;
  }

  async change(edit: (state: State) => State): Promise<void> {
    await this.write(edit(await this.read()));
  }

  /** One that was rolled back is not given out again, as a variable may still hold it. */
  newId(): number {
    this.lastId = Math.max(this.lastId + 1, this.lastSeen.nextId);
    return this.lastId;
  }

  /** One that is newer than that of any row written so far. A savepoint that writes gets one, and shows it only in its rows. */
  async newTransactionId(): Promise<string> {
    const state = await this.read();
    await this.session.run("SAVEPOINT newest");
    await this.write(state);
    await this.session.run("RELEASE newest");
    return (await this.session.row<{ xid: string }>(`SELECT xmin::text AS xid FROM ${POINTER}`, [this.oid])).xid;
  }

  /** The large object, which becomes the marker in the end. */
  get pointer(): number {
    return this.oid;
  }

  private async makePointer(): Promise<void> {
    this.oid = (await this.session.row<{ oid: number }>("SELECT pg_catalog.lo_create(0) AS oid")).oid;
    await this.write(this.lastSeen);
  }

  private async write(state: State): Promise<void> {
    const comment = `lockstep:draft:${this.versions.size}`;
    this.versions.set(comment, state);
    const writtenAt = this.session.requests + 1;
    await setComment(this.session, this.oid, comment);
    this.lastSeen = state;
    this.seenAt = writtenAt;
  }
}
