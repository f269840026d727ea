// The one collector. It starts from the head of each database that shares a log, and deletes the files that none reaches.
import { rmSync } from "node:fs";
import { join } from "node:path";
import type { Session } from "../postgres/session";
import { namesIn, onDisk } from "./disk";
import type { Files } from "./files";
import { logNamed, readHeads, removeHead, type Database, type Head } from "./heads";
import { isAbandoned, withLock } from "./lock";
import { databasesOnServer } from "./neighbours";
import { operationsFrom, readOperation, type Operation } from "./operation";
import { filesOf, STATE } from "./state";
import { Store } from "./store";

const UNDO_LEVELS = 50;
/** Ends a log of undos and redos that cancel each other. */
const MOST_OPERATIONS = 500;
/** For rows that have left the shelf. Only an older dump, restored, has a use for them. */
const MOST_FORMER_BYTES = 1024 * 1024 * 1024;
const DAY_MS = 24 * 60 * 60 * 1000;
/** For so long, the shelf of a database that was dropped waits for another of its name. */
const GRACE_MS = 90 * DAY_MS;

/** Returns the other databases that keep any of the files `unwanted`. */
export async function collect(session: Session, unwanted: readonly string[] = []): Promise<Head[]> {
  const store = Store.of(session);
  const { database } = store;
  const { files, log } = await store.open();
  const listedAt = new Date().toISOString();
  const existing = new Set((await databasesOnServer(session, database)).map(({ oid }) => oid));

  const isGone = (head: Head): boolean =>
    head.server === database.server ? !existing.has(head.oid) && head.at < listedAt : head.address === database.address;
  const isObsolete = (head: Head): boolean => {
    if (head.isPresumed) return isGone(head) || (logNamed(store.folder, head) ?? log) !== log;
    const isSucceeded = head.server === database.server && head.name === database.name;
    return isGone(head) && (isSucceeded || (head.server === database.server && isStale(head)));
  };

  return withLock(files.logFolder, () => {
    const all = readHeads(files.logFolder);
    const heads = all.filter((head) => !isObsolete(head));
    const reached = new Set<string>();
    const discarded = new Set<string>();
    const keepers: Head[] = [];
    for (const head of heads.filter((head) => !isGone(head))) {
      const needed = head.isPresumed ? new Set(lastStateFiles(files, head)) : logFiles(files, head, discarded);
      for (const hash of needed) reached.add(hash);
      if (!isSame(head, database) && unwanted.some((hash) => needed.has(hash))) keepers.push(head);
    }
    for (const head of heads.filter(isGone))
      for (const hash of lastStateFiles(files, head)) if (!discarded.has(hash)) reached.add(hash);

    for (const head of all.filter(isObsolete)) removeHead(files.logFolder, head);
    sweep(files, reached);
    return keepers;
  });
}

function isSame(a: Database, b: Database): boolean {
  return a.server === b.server && a.oid === b.oid;
}

function isStale({ at }: Head): boolean {
  return Date.now() - Date.parse(at) > GRACE_MS;
}

/** An operation, its state and the files of that. `isWanted` picks among the files of rows. */
function stateFiles(files: Files, operation: Operation, isWanted: (rows: string) => boolean = () => true): string[] {
  const state = files.getJson(operation.state, STATE);
  const items = state.items.filter(({ file }) => file !== undefined && isWanted(file));
  // An item was missing when this was written, and its operation has been put back since.
  const holders = [...new Set(state.missing.map((item) => item.operation))].filter((id) => files.has(id));
  const held = holders.flatMap((id) => stateFiles(files, readOperation(files, id), isWanted));
  return [operation.id, operation.state, ...filesOf({ ...state, items }), ...held];
}

function newestOf(files: Files, { committed, pending }: Head): Operation[] {
  const ids = [committed, pending].flatMap((each) => each?.operation ?? []);
  return ids.filter((id) => files.has(id)).map((id) => readOperation(files, id));
}

function lastStateFiles(files: Files, head: Head): string[] {
  return newestOf(files, head).flatMap((operation) => stateFiles(files, operation));
}

/** All that a database needs. Adds to `everDiscarded` what its log has discarded. */
function logFiles(files: Files, head: Head, everDiscarded: Set<string>): Set<string> {
  const reached = new Set<string>();
  for (const newest of newestOf(files, head)) {
    const discarded = new Set<string>();
    let isEarlierDatabase = false;
    let room = MOST_FORMER_BYTES;
    const fits = (rows: string): boolean => reached.has(rows) || (room -= files.sizeOf(rows)) >= 0;
    for (const operation of undoable(files, newest.id)) {
      const forUndo = isEarlierDatabase || operation.details === null ? [] : [operation.details, ...operation.keeps];
      const ofState = stateFiles(files, operation, operation.id === newest.id ? undefined : fits);
      for (const hash of [...ofState, ...forUndo]) if (!discarded.has(hash)) reached.add(hash);
      for (const hash of operation.discarded) discarded.add(hash);
      isEarlierDatabase ||= operation.followsReset;
    }
    for (const hash of discarded) everDiscarded.add(hash);
  }
  return reached;
}

/** The operations that undo can reach, and the one whose state it ends at. */
function* undoable(files: Files, newest: string): Generator<Operation> {
  let count = 0;
  let levels = 0;
  let undone = 0;
  for (const operation of operationsFrom(files, newest)) {
    yield operation;
    if (levels === UNDO_LEVELS || ++count === MOST_OPERATIONS) return;
    if (operation.kind === "undo") undone++;
    else if (operation.kind === "redo") undone--;
    else if (operation.details === null) continue;
    else if (undone > 0) undone--;
    else levels++;
  }
}

/** Call it under the lock. */
export function sweep(files: Files, reached: ReadonlySet<string>): void {
  const drafts = join(files.logFolder, "drafts");
  const unreached = namesIn(files.folder).flatMap((name) => (reached.has(name) ? [] : join(files.folder, name)));
  const abandoned = namesIn(drafts)
    .map((name) => join(drafts, name))
    .filter((path) => isAbandoned(path, DAY_MS));
  for (const path of [...unreached, ...abandoned]) onDisk(path, () => rmSync(path, { recursive: true, force: true }));
}

/** The bytes on disk of the database's log and shelf, which its copies share. */
export async function storeSize(session: Session): Promise<number> {
  const files = await Store.of(session).files();
  return namesIn(files.folder).reduce((total, hash) => total + files.sizeOf(hash), 0);
}
