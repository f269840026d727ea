// Reading the shelf: its list, and an item's rows.
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { bytesOfSides, readKeptSides, type KeptSides } from "../migrate/merge/kept-sides";
import { listed } from "../migrate/wording";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import type { Project } from "../protocol/project";
import type { Shelf, ShelfItem, ShelfPage } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import { contentsOf, type Contents } from "../shelf/contents";
import { objectOf, readEntries, type Entry } from "../shelf/entry";
import { megabytes } from "../shelf/forecast";
import { labelOf, lackOf, readMissing } from "../shelf/missing";
import { emptiedTables } from "../shelf/reseeding";
import { isWorthALook, obstacleTo, reasonFor } from "../shelf/standing";
import { entriesWithReusedKeys } from "../shelf/reused-keys";
import { withDatabase, type Context } from "../project/database";
import { readLive } from "../engine/live-schema";
import { inReadOnlyTransaction } from "../project/read-only";
import type { Run } from "../project/run";
import type { Label } from "../store/state";
import type { Stored } from "./unclaimed";

const LARGE_SHELF_BYTES = 500 * 1024 * 1024;

type Row = ShelfPage["rows"][number];

export interface ListOptions {
  /** Also finds the items that no branch has a place for, which may take building other branches' models. */
  readonly withClaims?: boolean;
  /** Where git cannot tell, that is a failure and not just a warning. */
  readonly needsClaims?: boolean;
}

export function listShelf(project: Project, run: Run, { withClaims, needsClaims }: ListOptions = {}): Promise<Shelf> {
  return withDatabase(project, run, "read", async (context) => {
    const entries = await readEntries(context.session);
    const items = await itemsOf(context, entries);
    const waiting = entries.filter(({ oid }) => items.some(({ id, restorable }) => id === String(oid) && !restorable));
    const warnings = await shelfWarnings(context.session);
    const kept = await readKeptSides(context.session);
    let unclaimed: Stored = { entries: [], sides: [] };
    try {
      if (withClaims && waiting.length + kept.length > 0)
        unclaimed = await (await import("./unclaimed")).unclaimedAmong(context, { entries: waiting, sides: kept });
    } catch (error) {
      if (needsClaims || !(error instanceof UserError) || error.problem.code !== "git") throw error;
      warnings.push(`Lockstep cannot tell which items a branch has a place for: ${error.message}`);
    }
    const marked = items.map((item): ShelfItem =>
      unclaimed.entries.some(({ oid }) => String(oid) === item.id) ? { ...item, unclaimed: true } : item,
    );
    const sides = kept.map((each): ShelfItem =>
      unclaimed.sides.includes(each) ? { ...itemOfSides(each), unclaimed: true } : itemOfSides(each),
    );
    return { items: [...marked, ...(await readMissing(context.session)).map(missingItem)], sides, warnings };
  });
}

/** Gives `read` an item's rows in batches, from `offset` on. No more than one batch is in memory. */
export function readShelfItem<T>(
  project: Project,
  { id, offset = 0, limit }: { readonly id: string; readonly offset?: number; readonly limit?: number },
  run: Run,
  read: (head: Omit<ShelfPage, "rows">, batches: AsyncIterable<Row[]>) => Promise<T>,
): Promise<T> {
  return withDatabase(project, run, "read", async (context) => {
    const sides = (await readKeptSides(context.session)).find((each) => each.id === id);
    if (sides) {
      const rows = sides.images.map(({ table, side, rows }) => [shortName(table), side, String(rows?.rows ?? 0)]);
      const head = { item: itemOfSides(sides), columns: ["table", "side", "rows"], offset };
      return read(head, sliced([rows], offset, offset + (limit ?? Infinity)));
    }
    const named = await entriesNamed(context.session, [id]);
    const items = await itemsOf(context, named);
    const item = items[0];
    const entry = named.find(({ oid }) => String(oid) === items[0]?.id);
    if (!item || !entry) throw noSuchItem(id);
    if (items.length > 1)
      throw new UserError("ambiguous", `The shelf has ${items.length} items of ${id}.`, {
        cure: `Give one of their ids: ${items.map((own) => own.id).join(", ")}.`,
      });
    const { columns, batches } = contentsOf(context.session, entry);
    return inReadOnlyTransaction(context, [], () =>
      read({ item, columns, offset }, sliced(batches, offset, offset + (limit ?? Infinity))),
    );
  });
}

async function* sliced(batches: Contents["batches"], start: number, end: number): AsyncGenerator<Row[]> {
  let passed = 0;
  for await (const batch of batches) {
    const rows = batch.slice(Math.max(start - passed, 0), end - passed);
    if (rows.length > 0) yield rows;
    passed += batch.length;
    if (passed >= end) return;
  }
}

export function shelfPage(
  project: Project,
  page: { id: string; offset?: number; limit: number },
  run: Run,
): Promise<ShelfPage> {
  return readShelfItem(project, page, run, async (head, batches) => {
    const rows: Row[] = [];
    for await (const batch of batches) for (const row of batch) rows.push(row);
    return { ...head, rows };
  });
}

export async function shelfWarnings(session: Session): Promise<string[]> {
  const ofSides = bytesOfSides(await readKeptSides(session));
  const bytes = (await readEntries(session)).reduce((total, entry) => total + bytesOf(entry), ofSides);
  return bytes < LARGE_SHELF_BYTES
    ? []
    : [`The shelf holds ${megabytes(bytes)}. Discard what no branch needs any more.`];
}

/** An item is named by its id, or by its object. */
export function isNamed({ id, object }: Pick<Label, "id" | "object">, name: string): boolean {
  return [String(id), object, shortName(object)].includes(name);
}

export async function entriesNamed(session: Session, ids: readonly string[]): Promise<Entry[]> {
  const all = await readEntries(session);
  const named: Entry[] = [];
  for (const id of ids) {
    const found = all.filter((entry) => isNamed(labelOf(entry), id));
    if (found.length === 0)
      throw (await lackOf(session, (item) => isNamed(item, id)))?.refusal("shelf") ?? noSuchItem(id);
    named.push(...found);
  }
  return [...new Set(named)];
}

function itemOfSides(sides: KeptSides): ShelfItem {
  const [{ name, branch = null, at }] = sides.stashes;
  const tables = [...new Set(sides.images.map(({ table }) => shortName(table)))];
  return {
    id: sides.id,
    kind: "rows",
    object: name,
    reason: `the return of this migration merges with these copies of ${listed(tables)}`,
    branch,
    shelvedAt: at,
    rows: sides.images.reduce((total, { rows }) => total + (rows?.rows ?? 0), 0),
    bytes: bytesOfSides([sides]),
    restorable: false,
    obstacle: "only a sync to its migration uses it",
  };
}

function missingItem({ id, kind, object, shelvedAt }: Label): ShelfItem {
  const reason = "the store that has it is not here";
  return {
    id: String(id),
    kind,
    object,
    reason,
    branch: null,
    shelvedAt,
    rows: 0,
    bytes: 0,
    restorable: false,
    obstacle: reason,
  };
}

function noSuchItem(id: string): UserError {
  return new UserError("usage", `Nothing on the shelf is called "${id}".`, {
    cure: `${inTerminal("`lockstep shelf list`", "The Shelf view")} shows what is there.`,
  });
}

async function itemsOf(context: Context, entries: readonly Entry[]): Promise<ShelfItem[]> {
  const { session } = context;
  if (entries.length === 0) return [];
  const live = new ObjectIndex((await readLive(session)).schema.objects);
  const emptied = await emptiedTables(session, context);
  return inReadOnlyTransaction(context, [], async () => {
    const doubted = await entriesWithReusedKeys(session, entries, emptied, { live, target: live });
    const items: ShelfItem[] = [];
    for (const entry of entries.map((own) => doubted.find(({ oid }) => oid === own.oid) ?? own)) {
      if (!(await isWorthALook(session, entry, live))) continue;
      const { kind, branch, shelvedAt } = entry;
      const obstacle = await obstacleTo(session, entry, live);
      items.push({
        ...{ id: String(entry.oid), kind, object: objectOf(entry), reason: reasonFor(entry), branch, shelvedAt },
        rows: entry.kind === "sequence" ? 1 : entry.kind === "column" ? entry.present : entry.rows,
        bytes: bytesOf(entry),
        restorable: obstacle === undefined,
        ...(obstacle && { obstacle }),
      });
    }
    return items;
  });
}

function bytesOf(entry: Entry): number {
  return entry.kind === "sequence" ? entry.position.length : entry.bytes;
}
