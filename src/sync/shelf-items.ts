// Reading the shelf: its list, and an item's rows.
import { UserError } from "../errors";
import { shortName } from "../plan/wording";
import { inBatches } from "../postgres/cursor";
import type { Session } from "../postgres/session";
import type { Project } from "../protocol/project";
import type { Shelf, ShelfItem, ShelfPage } from "../protocol/review";
import { ObjectIndex } from "../schema/object-index";
import { sizeOf } from "../shelf/chunks";
import { contentsOf } from "../shelf/contents";
import { objectOf, readEntries, type Entry } from "../shelf/entry";
import { megabytes } from "../shelf/forecast";
import { emptiedTables } from "../shelf/reseeding";
import { isWorthALook, obstacleTo, reasonFor } from "../shelf/standing";
import { amongStrangers } from "../shelf/strangers";
import { withDatabase, type Context } from "./database";
import { readLive } from "./live-schema";
import { looking } from "./looking";
import type { Run } from "./run";

const LARGE_SHELF_BYTES = 500 * 1024 * 1024;

type Row = ShelfPage["rows"][number];

/** `withClaims` also finds the items that no branch has a place for, which may take building other branches' models. */
export function listShelf(project: Project, run: Run, { withClaims = false } = {}): Promise<Shelf> {
  return withDatabase(project, run, "read", async (context) => {
    const entries = await readEntries(context.session);
    const items = await itemsOf(context, entries);
    const waiting = entries.filter(({ oid }) => items.some(({ id, restorable }) => id === String(oid) && !restorable));
    const unclaimed =
      withClaims && waiting.length > 0 ? await (await import("./unclaimed")).unclaimedAmong(context, waiting) : [];
    return {
      items: items.map((item) =>
        unclaimed.some(({ oid }) => String(oid) === item.id) ? { ...item, unclaimed: true } : item,
      ),
      warnings: await shelfWarnings(context.session),
    };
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
    const named = await entriesNamed(context.session, [id]);
    const items = await itemsOf(context, named);
    const [item, entry] = [items[0], named.find(({ oid }) => String(oid) === items[0]?.id)];
    if (!item || !entry) throw noSuchItem(id);
    if (items.length > 1)
      throw new UserError("ambiguous", `The shelf has ${items.length} items of ${id}.`, {
        cure: `Give one of their ids: ${items.map((own) => own.id).join(", ")}.`,
      });
    const { columns, query } = contentsOf(entry);
    async function* batches(): AsyncGenerator<Row[]> {
      const some = `${query} OFFSET ${Math.trunc(offset)} LIMIT ${limit === undefined ? "ALL" : Math.trunc(limit)}`;
      for await (const rows of inBatches<{ cells: Row }>(context.session, some)) yield rows.map(({ cells }) => cells);
    }
    return looking(context, [], () => read({ item, columns, offset }, batches()));
  });
}

export function shelfPage(
  project: Project,
  page: { id: string; offset?: number; limit: number },
  run: Run,
): Promise<ShelfPage> {
  return readShelfItem(project, page, run, async (head, batches) => {
    const rows: Row[] = [];
    for await (const batch of batches) rows.push(...batch);
    return { ...head, rows };
  });
}

export async function shelfWarnings(session: Session): Promise<string[]> {
  const bytes = (await readEntries(session)).reduce((total, entry) => total + bytesOf(entry), 0);
  return bytes < LARGE_SHELF_BYTES
    ? []
    : [`The shelf holds ${megabytes(bytes)}. Discard what no branch needs any more.`];
}

/** An item is named by its id, or by its object. */
export async function entriesNamed(session: Session, ids: readonly string[]): Promise<Entry[]> {
  const all = await readEntries(session);
  const named = ids.flatMap((id) => {
    const found = all.filter((entry) => [String(entry.oid), objectOf(entry), shortName(objectOf(entry))].includes(id));
    if (found.length > 0) return found;
    throw noSuchItem(id);
  });
  return [...new Set(named)];
}

function noSuchItem(id: string): UserError {
  return new UserError("usage", `Nothing on the shelf is called "${id}".`, {
    cure: "`lockstep shelf list` shows what is there.",
  });
}

async function itemsOf(context: Context, entries: readonly Entry[]): Promise<ShelfItem[]> {
  const { session } = context;
  if (entries.length === 0) return [];
  const live = new ObjectIndex((await readLive(session)).schema.objects);
  return looking(context, [], async () => {
    const emptied = await emptiedTables(session, new Date().toISOString());
    const doubted = await amongStrangers(session, entries, emptied, { live, target: live });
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
  return entry.kind === "sequence" ? entry.position.length : sizeOf(entry);
}
