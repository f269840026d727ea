// One segment's merge. It begins before the segment's first statement, and ends after its last.
import type { Transaction } from "../../engine/transaction";
import { tagOf } from "../../model/sql/tree";
import { rowEffectsOf } from "../../model/migrations/summary";
import { withoutNestedLoops } from "../../postgres/joins";
import type { Conflict } from "../../protocol/review";
import { haveSameRows, isAmong, summariesOf, takeImages, withRows, type Image } from "../../rows/image";
import { mergeTables } from "../../rows/merge/merge";
import { closeSides, isInBase, isNumbered, openSides, type Sides } from "../../rows/merge/sides";
import { anchored, placeImages, type Placed } from "../../rows/places";
import { moveOn, type Position } from "../../rows/sequences";
import { exists } from "../../rows/store";
import type { Table } from "../../rows/tables";
import { storedFields } from "../../shelf/fields";
import { createFitTest, dropFitTest } from "../../rows/write";
import { objectOf, type TableEntry } from "../../shelf/entry";
import { fromBranch } from "../../shelf/job";
import { removeItem } from "../../store/items";
import { Store } from "../../store/store";
import { runDroppingConstraints } from "../drop-obstacles";
import type { Event } from "../journal/events";
import type { Stash } from "../record";
import type { Coming } from "../tasks";
import { doubtsAbout, doubtsAboutReplaced, requireDecision, type Edit } from "./doubts";
import { shelveLeftovers, type Leftovers } from "./leftovers";
import { clearEngineEntries, namesOf, placeLeft, reachedPositions, type RecordedSides } from "./recorded-sides";
import { eventsOfMerge, originsIn, repairedEvents } from "./repair-journal";
import { rewritesBy, type JournaledWriter } from "./rewrites";
import type { Today } from "./today";
import type { OldSide } from "./trial";

export interface Outcome {
  /** The segment's events, each in its place, and those that follow them. */
  readonly repaired: readonly (Event | undefined)[];
  readonly added: readonly Event[];
  readonly waiting: readonly TableEntry[];
  readonly tableOids: readonly number[];
  readonly hasWritten: boolean;
  readonly wasFitted: boolean;
}

export interface Beginning {
  readonly sides: RecordedSides;
  readonly today: Today;
  /** Absent where it would be the new side. */
  readonly old?: OldSide;
  /** The statements that are about to run. */
  readonly parts: readonly Coming[];
}

export interface Ending {
  readonly stashes: readonly Stash[];
  /** The name of the migration that it ends in. */
  readonly migration: string;
  readonly events: readonly Event[];
  /** Absent where it would be the new side. */
  readonly old?: OldSide;
  /** Events of the migrations before the segment. */
  readonly deletions: readonly Event[];
  /** Present where the new migrations have stood in for old ones that did something else. */
  readonly results?: readonly Image[];
  /** The applied migrations that write rows, and that have run since the rows were handed on. */
  readonly since: readonly JournaledWriter[];
  readonly edited?: Edit;
}

/** The part of a stash's own work that is in the left rows of the tables. */
export function ownWorkIn(stash: Stash, at: string, tables: readonly Image[]): TableEntry[] {
  const all = [...stash.rows, ...stash.values, ...stash.removed.map(({ rows }) => rows)];
  return all.filter(
    (entry) => stash.at === at && entry.shelvedAt === at && tables.some((image) => isIn(entry, image, stash)),
  );
}

function isIn(entry: TableEntry, image: Image, { place }: Stash): boolean {
  if (entry.tableOid !== image.tableOid) return false;
  // The images that stand for those of an earlier release have only some of the columns.
  if (place !== undefined) return true;
  return entry.kind === "rows"
    ? entry.file === image.rows?.file
    : image.columns.some(({ column }) => column === entry.column);
}

/** Takes own work off the shelf, as it is back in its tables. `counts` are the values that are not, by qualified column. */
export async function takeOffShelf(
  { session, report }: Transaction,
  entries: readonly TableEntry[],
  counts: ReadonlyMap<string, number> = new Map(),
): Promise<void> {
  for (const entry of entries) {
    if (!(await exists(session, entry))) continue;
    await removeItem(session, entry.oid);
    if (!entry.owner) continue;
    const object = objectOf(entry);
    if (entry.kind === "rows") report.say("Restored", entry.rows, "rows", object, fromBranch(entry));
    else
      report.say(
        "Restored",
        Math.max(entry.present - (counts.get(object) ?? 0), 0),
        "values",
        object,
        fromBranch(entry),
      );
  }
}

export class Merging {
  private constructor(
    private readonly transaction: Transaction,
    private readonly sides: RecordedSides,
    /** Both have the numbers that the tables and columns have today. */
    private readonly handed: readonly Image[],
    private readonly today: readonly Image[],
    private readonly reached: ReadonlyMap<string, Position>,
    /** All that the user has done is in today's rows already, so the run's result stands. */
    private readonly isMoot: boolean,
  ) {}

  static async begin(transaction: Transaction, { sides, today, old, parts }: Beginning): Promise<Merging> {
    const { session } = transaction;
    const { restores } = await Store.of(session).state();
    const isAsOld = sides.left.tables.every((image) => isAmong(old?.tables ?? [], image));
    const isMoot = isAsOld && onlyUpdates(parts) && !today.tables.some(({ table }) => table.hasCode);
    const images: Image[] = [];
    for (const { summary, table } of today.tables)
      images.push(isMoot ? summary : await withRows(session, summary, table, sides.handed.tables));
    const handed = today.tables.map((each) => anchored(each, restores));
    return new Merging(transaction, sides, handed, images, await reachedPositions(session, sides), isMoot);
  }

  end(ending: Ending): Promise<Outcome> {
    return withoutNestedLoops(this.transaction.session, () => this.merge(ending));
  }

  private async merge(ending: Ending): Promise<Outcome> {
    const { transaction, sides, reached } = this;
    const { session } = transaction;
    const { stashes, migration, events, deletions } = ending;
    const tables = await this.tablesOf(ending);
    const settled = new Set(tables.filter((each) => this.isMoot || isSettled(each, events)));
    await openSides(session);
    await createFitTest(session);
    const force = async (sql: string): Promise<unknown> =>
      (await runDroppingConstraints(session, sql)) ?? session.run(sql);
    await clearEngineEntries(
      transaction,
      sides,
      tables.map(({ left }) => left),
      fromBranch,
    );
    const merged = await mergeTables(transaction, { tables, settled, reached, force });
    for (const [name, position] of reached)
      if (!merged.settledSequences.has(name)) await moveOn(session, name, position);

    const { edited } = ending;
    const doubts: Conflict[] = [];
    for (const each of tables) {
      const isCompared = merged.compared.includes(each);
      const own = isCompared ? await doubtsAbout(session, each, { isRough: ending.old?.isRough, edited }) : [];
      doubts.push(...(own.length === 0 && edited ? await doubtsAboutReplaced(session, each, edited) : own));
    }
    requireDecision(transaction, doubts);

    const leftovers: Leftovers = { waiting: [], counts: new Map() };
    const added: Event[] = [];
    const setAside = stashes.flatMap(({ visit }) => visit?.setAside.map(({ table }) => table) ?? []);
    const stash = stashes.at(-1);
    for (const each of merged.compared) {
      const own = stashes.flatMap((one) => ownWorkIn(one, sides.at, [each.left.image]));
      if (stash)
        await shelveLeftovers(transaction, each, { own, deletions, stash: { ...stash, name: migration } }, leftovers);
      const hasSetAside = namesOf(sides, each.left).some((name) => setAside.includes(name));
      added.push(...(await eventsOfMerge(transaction, each, { migration, hasSetAside })));
    }
    const repaired = await repairedEvents(transaction, events, merged.compared);
    const images = tables.map(({ left }) => left.image);
    await takeOffShelf(
      transaction,
      stashes.flatMap((one) => ownWorkIn(one, sides.at, images)),
      leftovers.counts,
    );
    await dropFitTest(session);
    await closeSides(session);
    const { hasWritten, wasFitted } = merged;
    const tableOids = tables.map(({ table }) => table.oid);
    return { repaired, added, waiting: leftovers.waiting, tableOids, hasWritten, wasFitted };
  }

  /** The tables, as they have come out. */
  async result(): Promise<Image[]> {
    return takeImages(this.transaction.session, await this.leftTables(), this.sides.left.tables);
  }

  async isAsLeft(): Promise<boolean> {
    const now = await summariesOf(this.transaction.session, await this.leftTables());
    return this.sides.left.tables.every((image) => isAmong(now, image));
  }

  private async leftTables(): Promise<Table[]> {
    return (await placeLeft(this.transaction, this.sides.left.tables)).map(({ table }) => table);
  }

  private async tablesOf({ stashes, events, old, results = [], since }: Ending): Promise<Sides[]> {
    const { transaction, sides } = this;
    const { session } = transaction;
    const of = (all: readonly Placed[], { table }: Placed): Placed | undefined =>
      all.find((each) => each.table.oid === table.oid);
    const olds = await placeLeft(transaction, old?.tables ?? []);
    const made = await placeLeft(transaction, results);
    const handed = await placeImages(session, this.handed, { isByNumber: true });
    const today = await placeImages(session, this.today, { isByNumber: true });
    const rewrites = await rewritesBy(session, since);
    const journaled = stashes.flatMap(({ visit }) => visit?.journal?.events ?? []);
    return (await placeLeft(transaction, sides.left.tables)).map((left) => {
      const { table } = left;
      const before = of(today, left)?.image;
      const origins = Object.entries({ left: journaled, old: old?.events ?? events, new: events }).flatMap(
        ([side, own]) => {
          const query = before && originsIn(session, own, table, { name: before.table, key: before.key });
          return query ? [[side, query] as const] : [];
        },
      );
      const none = { ...left, image: { ...left.image, rows: undefined, sum: "" } };
      const own = {
        table,
        left,
        old: old && (of(olds, left) ?? none),
        handed: of(handed, left),
        today: of(today, left),
        results: of(made, left),
        origins: Object.fromEntries(origins),
        held: sides.held.flatMap(({ tableOid, column }) => {
          const at = left.image.columns.findIndex((own) => own.column === column);
          return (tableOid === left.image.tableOid && left.fields[at]?.column) || [];
        }),
        withholdsRows: namesOf(sides, left).some((name) => sides.withheld.has(name)),
      };
      return { ...own, ...rewrites(own) };
    });
  }
}

/** The left rows are just what the old migrations make, and the run has drawn no number for them. So the new side stands. */
function isSettled(sides: Sides, events: readonly Event[]): boolean {
  const { table, left, old, today } = sides;
  const hasNewRows = !today || events.some((event) => event.kind === "inserted" && event.tableOid === table.oid);
  const hasNewNumbers = storedFields(table).some((field) => isNumbered(field) && !isInBase(sides, field));
  const isEmpty = !left.image.rows && table.isBlank;
  const mayHoldCopies = storedFields(table).some((field) => !isInBase(sides, field) && field.type.base === "uuid");
  return isEmpty || (!!old && haveSameRows(left.image, old.image) && !hasNewRows && !hasNewNumbers && !mayHoldCopies);
}

/** Such statements add no row and no column, so they draw no key that would have to be matched. */
function onlyUpdates(parts: readonly Coming[]): boolean {
  const all = rowEffectsOf(parts.flatMap(({ steps }) => steps.map(({ statement }) => statement)));
  return all.every(
    ({ statement, effect }) =>
      tagOf(statement.tree) === "UpdateStmt" && effect?.writes?.every((place) => place.startsWith("column:")),
  );
}
