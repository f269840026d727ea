import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { objectOf, readEntries, saveEntry, type Entry, type TableEntry } from "./entry";
import { noteFormerType, readFormerTypes, type FormerType } from "./former-types";
import { destinationOf, obstaclesOf } from "./tables";

/** The shelf, with the OID that each table it names has now. */
export interface ShelfState {
  readonly entries: readonly Entry[];
  readonly oids: ReadonlyMap<string, number>;
  /** By qualified column. */
  readonly formerTypes: ReadonlyMap<string, FormerType & { readonly isInSameZone: boolean }>;
}

export const EMPTY_SHELF: ShelfState = { entries: [], oids: new Map(), formerTypes: new Map() };

export async function readShelf(session: Session): Promise<ShelfState> {
  const entries = await readEntries(session);
  const names = entries.flatMap((entry) =>
    entry.kind === "sequence" ? [] : [entry.table, ...("ancestors" in entry ? entry.ancestors : [])],
  );
  const rows =
    names.length === 0
      ? []
      : await session.rows<{ name: string; oid: number }>(
          `SELECT name, c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace, format('%I.%I', nspname, relname) name
           WHERE relkind IN ('r', 'p') AND name = ANY ($1)`,
          [names],
        );
  return {
    entries,
    oids: new Map(rows.map(({ name, oid }) => [name, oid])),
    formerTypes: await readFormerTypes(session),
  };
}

/**
 * What a sync does about an entry.
 * - `follows`: it goes back as part of the change that makes a place for it.
 * - `due`: the place is there already, so restoring is a change of its own.
 * - `retry`: it did not fit. It is tried again with any change near it, and offered otherwise.
 * - `offered`: the rows that it would join may not be those that it came from.
 * - `stays`: there is no place for it, or it waits for the user.
 */
export type Claim = "follows" | "due" | "retry" | "offered" | "stays";

export function placeOf(entry: TableEntry, schema: ObjectIndex): string | undefined {
  if (entry.kind === "rows") return destinationOf(entry, schema);
  return schema.find("column", objectOf(entry))?.generated === null ? entry.table : undefined;
}

/** Whether the rows in the entry's table are the ones that it was shelved beside. */
export function isTrusted(entry: TableEntry, live: ObjectIndex, { oids }: ShelfState): boolean {
  if (entry.state === "doubtful") return false;
  const table = entry.kind === "rows" ? destinationOf(entry, live) : entry.table;
  return table === undefined || oids.get(table) === entry.tableOid;
}

export function obstaclesFor(entry: TableEntry, schema: ObjectIndex): string | null {
  const table = placeOf(entry, schema);
  return table === undefined ? null : obstaclesOf(table, entry.kind === "rows" ? undefined : entry.column, schema);
}

/** Whether the values can be matched with rows at all. */
export function hasKey(entry: TableEntry, live: ObjectIndex): boolean {
  if (entry.kind === "rows") return true;
  return !!live.find("table", entry.table) && entry.key.every((name) => live.find("column", `${entry.table}.${name}`));
}

export function claimOf(entry: TableEntry, live: ObjectIndex, target: ObjectIndex, shelf: ShelfState): Claim {
  if (entry.kind === "rows" && entry.extension && entry.state !== "held") {
    const id = `extension:${entry.extension}`;
    return !target.has(id) ? "stays" : live.has(id) ? "due" : "follows";
  }
  if (entry.state === "held" || !placeOf(entry, target) || !hasKey(entry, live)) return "stays";
  if (!isTrusted(entry, live, shelf)) return "offered";
  if (!placeOf(entry, live)) return "follows";
  if (entry.kind === "column" || entry.obstacles !== obstaclesFor(entry, live)) return "due";
  if (entry.obstacles !== obstaclesFor(entry, target)) return "follows";
  return entry.kind === "rows" ? "retry" : "stays";
}

/** Marks what a sync must not mistake for its own later, once it has dropped or rebuilt the table itself. */
export async function markDoubtful(session: Session, live: ObjectIndex): Promise<void> {
  const shelf = await readShelf(session);
  for (const entry of shelf.entries) {
    if (entry.kind === "sequence" || entry.state === "held" || entry.state === "doubtful") continue;
    if (!isTrusted(entry, live, shelf)) await saveEntry(session, { ...entry, state: "doubtful" });
  }
}

/** Takes a table that this sync has made, by other means than a plan, for the one that the entries of its name wait for. */
export async function adoptTables(session: Session, live: ObjectIndex): Promise<void> {
  const shelf = await readShelf(session);
  for (const entry of shelf.entries) {
    if (entry.kind === "sequence" || entry.state !== "waiting" || isTrusted(entry, live, shelf)) continue;
    const table = entry.kind === "rows" ? destinationOf(entry, live) : entry.table;
    await saveEntry(session, { ...entry, tableOid: shelf.oids.get(table ?? "") ?? null, obstacles: null });
  }
}

/** After tables were made anew with the same rows: what belonged to the old ones, as of `before`, belongs to the new ones. */
export async function followRenewedTables(session: Session, before: ShelfState, live: ObjectIndex): Promise<void> {
  const now = await readShelf(session);
  const successors = new Map([...before.oids].map(([name, oid]) => [oid, now.oids.get(name)]));
  for (const entry of now.entries) {
    if (entry.kind === "sequence" || entry.tableOid === null) continue;
    const tableOid = successors.get(entry.tableOid) ?? entry.tableOid;
    if (tableOid !== entry.tableOid) await saveEntry(session, { ...entry, tableOid });
  }
  for (const [name, former] of before.formerTypes) {
    const column = live.find("column", name);
    if (column && !now.formerTypes.has(name)) await noteFormerType(session, column, former);
  }
}

/** The OIDs of the entries that were last tried against just what `schema` has. */
export async function triedAgainst(session: Session, schema: ObjectIndex): Promise<Set<number>> {
  const tried = (await readEntries(session)).filter(
    (entry) => entry.kind !== "sequence" && entry.obstacles !== null && entry.obstacles === obstaclesFor(entry, schema),
  );
  return new Set(tried.map(({ oid }) => oid));
}

/** A rename changes the digest of what keeps those entries out, and makes no room for them. */
export async function followRenamedObstacles(
  session: Session,
  tried: ReadonlySet<number>,
  schema: ObjectIndex,
): Promise<void> {
  for (const entry of tried.size > 0 ? await readEntries(session) : []) {
    if (entry.kind === "sequence" || !tried.has(entry.oid)) continue;
    const obstacles = obstaclesFor(entry, schema);
    if (obstacles !== entry.obstacles) await saveEntry(session, { ...entry, obstacles });
  }
}

/** Records, after a sync, which table each entry belongs to and what keeps it out. Skipped restores stay due. */
export async function anchorEntries(
  session: Session,
  schema: ObjectIndex,
  skipped: ReadonlySet<number>,
): Promise<void> {
  const { entries, oids } = await readShelf(session);
  for (const entry of entries) {
    if (entry.kind === "sequence" || entry.state === "held" || entry.state === "doubtful") continue;
    const table = entry.kind === "rows" ? destinationOf(entry, schema) : entry.table;
    const tableOid = oids.get(table ?? "") ?? null;
    const obstacles = skipped.has(entry.oid) ? null : obstaclesFor(entry, schema);
    if (tableOid === entry.tableOid && obstacles === entry.obstacles) continue;
    await saveEntry(session, { ...entry, tableOid, obstacles });
  }
}
