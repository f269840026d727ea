// What Lockstep keeps of a database lies in files outside it. A write goes:
//
//   begin -> change ... -> append: the files, then the head as pending, then the marker -> COMMIT -> confirm
//
// So COMMIT decides. The files of an operation that was never committed are swept later by the collector.
import { join } from "node:path";
import type { Session } from "../postgres/session";
import { concealedJson, withSecretsMasked } from "../secrets";
import { Draft } from "./draft";
import { Files } from "./files";
import { firstLogOf, logNamed, nameLog, readHead, writeHead, type Database, type Head } from "./heads";
import { withLock } from "./lock";
import { findCommented, isMarker, parseMarker, writeMarker, type Commented } from "./marker";
import { databasesOnServer, presumeCopies } from "./neighbours";
import { readOperation, type Description, type Operation, type StoredOperation } from "./operation";
import { newestWitness, positionAt, positionByName, type Position } from "./position";
import { EMPTY_STATE, filesOf, type Label, type State } from "./state";
import { syncIdAfter, type SyncId } from "./sync-id";

export interface Opened extends Position {
  readonly log: string;
  readonly files: Files;
  /** Those of Lockstep's large objects. They change with each write. */
  readonly comments: string;
}

/** Adds to a state what the database's other large objects hold. `keep` gives a file for each thing, by its name. */
export type Upgrade = (session: Session, objects: readonly Commented[], state: State, keep: Keeper) => Promise<State>;

interface Keeper {
  text(text: string): string;
  stream(read: () => AsyncIterable<Buffer>): Promise<string>;
}

export interface StoreOptions {
  readonly folder: string;
  readonly database: Database;
  readonly access: "read" | "write";
  readonly upgrade: Upgrade;
}

const stores = new WeakMap<Session, Store>();

/** The store, as one connection sees it. */
export class Store {
  private readonly logs = new Map<string, Files>();
  private first?: Opened;
  private last?: Opened;
  private writing?: { readonly base: Opened; readonly draft: Draft; readonly syncId: SyncId };

  /** Rows that a look reads where they are, by the names that stand for their files. */
  private unmoved = new Map<string, () => AsyncIterable<Buffer>>();

  private constructor(
    private readonly session: Session,
    private readonly options: StoreOptions,
  ) {}

  /** Says which store the connection has. Nothing is read yet. */
  static attach(session: Session, options: StoreOptions): Store {
    const store = new Store(session, options);
    stores.set(session, store);
    return store;
  }

  get folder(): string {
    return this.options.folder;
  }

  get database(): Database {
    return this.options.database;
  }

  static of(session: Session): Store {
    const store = stores.get(session);
    if (!store) throw new Error("This connection has no store.");
    return store;
  }

  /** Where the database stands. In a write, where it stood before. */
  async open(): Promise<Opened> {
    if (this.writing) return this.writing.base;
    const commented = await findCommented(this.session);
    const comments = JSON.stringify(commented);
    if (this.last?.comments === comments) return this.last;
    const markers = commented.filter(isMarker).map(parseMarker);
    const marker = markers.find(({ log, operation }) => this.filesIn(log).has(operation)) ?? markers[0];
    const log = marker?.log ?? logNamed(this.folder, this.database) ?? firstLogOf(this.database);
    const files = this.filesIn(log);
    const position = marker
      ? positionAt(files, this.database, marker, markers)
      : await positionByName(this.session, files, this.database);
    const others = commented.filter((object) => !isMarker(object));
    const state = others.length > 0 ? await this.upgraded(position.state, others, files) : position.state;
    const opened = { ...position, state, log, files, comments };
    if (marker) await this.noteCopy(opened);
    this.first ??= opened;
    this.last = opened;
    return opened;
  }

  async files(): Promise<Files> {
    return (await this.open()).files;
  }

  async state(): Promise<State> {
    return this.writing ? this.writing.draft.read() : (await this.open()).state;
  }

  /** How often the database has been restored from a dump, which gives its tables other OIDs. */
  async restores(): Promise<number> {
    return this.writing ? this.writing.draft.restores : (await this.open()).state.restores;
  }

  /** That of the write. In a look, one that a write could get. */
  async syncId(): Promise<SyncId> {
    return this.writing?.syncId ?? syncIdAt(await this.open());
  }

  /** Whether it has rows that are still in the database, where an earlier release has put them. */
  async hasUnmoved(): Promise<boolean> {
    await this.open();
    return this.unmoved.size > 0;
  }

  /** The content of a file of rows. */
  async *read(file: string): AsyncGenerator<Buffer> {
    const files = await this.files();
    yield* this.unmoved.get(file)?.() ?? files.getStream(file);
  }

  /** Call it in a transaction that no other write runs beside. False if one has come since this connection first read. */
  async begin(): Promise<boolean> {
    const base = await this.open();
    if (this.first?.comments !== base.comments) return false;
    this.writing = { base, draft: await Draft.begin(this.session, base.state), syncId: syncIdAt(base) };
    return true;
  }

  /** Begins a write in a copy of the database, with nothing stored yet. The two share their log and their files. */
  async beginInCopy(session: Session, database: Database): Promise<void> {
    const base = await this.open();
    const copy = Store.attach(session, { ...this.options, database });
    copy.unmoved = this.unmoved;
    const draft = await Draft.begin(session, { ...EMPTY_STATE, nextId: base.state.nextId });
    copy.writing = { base, draft, syncId: syncIdAt(base) };
  }

  get draft(): Draft {
    if (!this.writing) throw new Error("The store is changed outside a write.");
    return this.writing.draft;
  }

  /** The last thing before COMMIT. Returns the operation's id. */
  async append(
    description: Description,
    { branch, commit }: Pick<Operation, "branch" | "commit">,
    labels: readonly Label[],
  ): Promise<string> {
    const { session, database, draft } = this;
    const base = await this.open();
    const { files } = base;
    const drafted = await draft.read();
    const state = { ...drafted, items: drafted.items.filter(({ use }) => use !== undefined) };
    const operation: StoredOperation = {
      version: 1,
      parent: base.operation,
      kind: description.kind,
      at: await this.syncId(),
      branch,
      commit,
      summary: withSecretsMasked(description.summary),
      state: files.putText(JSON.stringify(state)),
      details: description.details === undefined ? null : files.putText(concealedJson(description.details)),
      keeps: [...new Set(description.keeps)],
      discarded: [...new Set(description.discarded)],
      followsReset: base.isAfterReset,
    };
    const id = files.putText(JSON.stringify(operation));
    const needed = [id, operation.state, operation.details ?? [], operation.keeps, filesOf(state)].flat();
    await files.flush(needed);

    const { xid, shortXid } = await session.row<{ xid: string; shortXid: string }>(
      `SELECT pg_current_xact_id()::text AS xid, pg_current_xact_id()::xid::text AS "shortXid"`,
    );
    const pending = { operation: id, xid, witness: await newestWitness(session) };
    const neighbours = await databasesOnServer(session, database);
    await withLock(files.logFolder, () => {
      files.publish(needed);
      const head = readHead(files.logFolder, database);
      if (head && base.operation !== null) presumeCopies(files.logFolder, head, base.operation, neighbours);
      const committed = committedBefore(base, head);
      writeHead(files.logFolder, { ...database, committed, pending, neighbours: neighbours.map(({ oid }) => oid) });
      nameLog(this.folder, database, base.log);
    });

    const shelf = [...state.missing, ...labels.map((label) => ({ ...label, operation: id }))];
    const marker = { version: 1, log: base.log, operation: id, xid: shortXid, shelf, nextId: state.nextId } as const;
    await writeMarker(session, draft.pointer, marker);
    return id;
  }

  /** Call it after COMMIT. Until then, and if it fails, the server is asked how the transaction ended. */
  async confirm(id: string): Promise<void> {
    const { logFolder } = await this.files();
    await withLock(logFolder, () => {
      const head = readHead(logFolder, this.database);
      if (head?.pending?.operation === id)
        writeHead(logFolder, { ...head, committed: head.pending, pending: undefined });
    });
  }

  /** Ends a write, however it went, and deletes the files that no operation has taken. */
  end(): void {
    this.writing = undefined;
    this.first = undefined;
    this.last = undefined;
    for (const files of this.logs.values()) files.deleteDrafts();
  }

  private filesIn(log: string): Files {
    const files = this.logs.get(log) ?? new Files(join(this.folder, "logs", log));
    this.logs.set(log, files);
    return files;
  }

  private upgraded(state: State, objects: readonly Commented[], files: Files): Promise<State> {
    const stream = async (read: () => AsyncIterable<Buffer>): Promise<string> => {
      if (this.options.access === "write") return files.putStream(read());
      const name = `unmoved-${this.unmoved.size}`;
      this.unmoved.set(name, read);
      return name;
    };
    return this.options.upgrade(this.session, objects, state, { text: (text) => files.putText(text), stream });
  }

  /** Gives a database that has a marker and no head one, so that the collector spares what it needs. */
  private async noteCopy({ log, files, operation }: Opened): Promise<void> {
    const isNoted = (): boolean => {
      const head = readHead(files.logFolder, this.database);
      return head !== undefined && !head.isPresumed;
    };
    if (operation === null || isNoted()) return;
    const committed = { operation, witness: await newestWitness(this.session) };
    const neighbours = (await databasesOnServer(this.session, this.database)).map(({ oid }) => oid);
    await withLock(files.logFolder, () => {
      if (isNoted()) return;
      writeHead(files.logFolder, { ...this.database, committed, neighbours });
      nameLog(this.folder, this.database, log);
    });
  }
}

function syncIdAt({ files, operation }: Opened): SyncId {
  return syncIdAfter(operation === null ? undefined : readOperation(files, operation).at);
}

/** What the head is to say if the write that started at `base` is never committed. */
function committedBefore({ operation, isAfterReset }: Position, head: Head | undefined): Head["committed"] {
  const noted = [head?.pending, head?.committed].find((each) => each?.operation === operation);
  if (noted) return noted;
  return operation === null || isAfterReset ? head?.committed : { operation };
}
