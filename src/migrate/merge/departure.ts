// Leaving a branch records two sides for each migration: its tables as they were left, and as they were handed on.
import type { Transaction } from "../../engine/transaction";
import { partsOfObjectName } from "../../model/migrations/object-names";
import { readsRows } from "../../model/migrations/recorded";
import { mentions, wordsOf } from "../../model/migrations/words";
import { nameParts } from "../../postgres/quote";
import { holdAllStill, takeImages, type Image } from "../../rows/image";
import { readAllPositions, sequencesOf } from "../../rows/sequences";
import { keepHidden } from "../../rows/store";
import type { Table } from "../../rows/tables";
import { readEntries } from "../../shelf/entry";
import { readItems } from "../../store/items";
import type { Event } from "../journal/events";
import { oidsIn, type Journal, type Moment, type Stash, type Visit } from "../record";
import type { Leaving } from "../tasks";
import { ownTablesAmong, relationsConcerned, type Concern } from "./concerned";

export interface Leaver {
  readonly leaving: Leaving;
  readonly journal?: Journal;
}

const OF_ROWS: readonly Event["kind"][] = ["inserted", "updated", "deleted", "counted", "varied"];
const DESTRUCTIVE: readonly Event["kind"][] = ["removed", "dropped", "retyped"];

/** Without that, the user's own work on the shelf is all that sets the rows apart from another run's. */
function computesRows({ leaving: { summary, down }, journal }: Leaver): boolean {
  if (summary?.data.length || down) return true;
  if (journal) return journal.events.some(({ kind }) => OF_ROWS.includes(kind));
  return !summary || summary.effects.some(({ does }) => does === "retype" || does === "drop");
}

/** Rows that it has made room for may have to be set aside. Their values in other migrations' columns belong with them. */
function makesRoom({ leaving: { summary }, journal }: Leaver): boolean {
  const mayAllowMore = summary?.effects.some(
    ({ does, objectName }) => does !== "create" || objectName.startsWith("label:"),
  );
  return !!mayAllowMore || !!journal?.events.some(({ kind }) => DESTRUCTIVE.includes(kind));
}

/** A migration that its tool has rolled back was left before Lockstep came. */
const hasSides = ({ leaving, journal }: Leaver): boolean =>
  !leaving.isIgnored && !leaving.isRolledBack && !journal?.patches && leaving.mode !== "data";

function concernOf({ leaving: { summary, down, text, isStandIn }, journal }: Leaver): Concern {
  const tables = journal?.events.flatMap((event) => ("table" in event ? wordsOf(event.table) : [])) ?? [];
  const words = new Set([...(summary?.words ?? []), ...(down?.summary.words ?? []), ...tables]);
  const buildsSql = words.has("execute") && !!summary?.data.some(({ kind }) => kind === "program");
  return { words, isAnything: !summary || !!isStandIn || buildsSql || readsRows(text?.up ?? "") };
}

const isNamedIn = (words: ReadonlySet<string>, { name }: Table): boolean => mentions(words, nameParts(name)[1] ?? "");

export class Departure {
  /** By table: the visit that is to get its next image, as the table was handed on. */
  private readonly awaiting = new Map<number, Visit>();
  private readonly images: Image[] = [];
  private readonly stashes: Stash[] = [];

  private constructor(
    private readonly transaction: Transaction,
    private readonly histories: readonly string[],
    /** The tables that any of the migrations needs images of. Each that touches one gets its own. */
    private readonly watched: Set<number>,
    /** What the engine had on the shelf beforehand. */
    private readonly shelved: readonly number[],
    private readonly hasComputed: boolean,
  ) {}

  /** Undefined where none of the migrations can need images. */
  static async begin(
    transaction: Transaction,
    all: readonly Leaver[],
    histories: readonly string[],
  ): Promise<Departure | undefined> {
    const { session } = transaction;
    const computing = all.filter(hasSides).filter(computesRows);
    const makingRoom = all.filter(hasSides).filter(makesRoom);
    const addsColumns = all.some(({ leaving }) =>
      leaving.summary?.effects.some(({ does, objectName }) => does === "create" && objectName.startsWith("column:")),
    );
    if (computing.length === 0 && !(addsColumns && makingRoom.length > 0)) return undefined;
    const concerns = [...computing, ...makingRoom].map(concernOf);
    // Later migrations may have given the tables other names.
    const renamed = all.flatMap(({ leaving }) =>
      (leaving.summary?.effects ?? []).flatMap((effect) =>
        effect.does === "rename" && effect.to.startsWith("relation:")
          ? partsOfObjectName(effect.to).flatMap(wordsOf)
          : [],
      ),
    );
    const words = new Set([...concerns.flatMap((concern) => [...concern.words]), ...renamed]);
    const watched = await relationsConcerned(session, { words, isAnything: concerns.some((each) => each.isAnything) });
    const shelved = (await readEntries(session)).flatMap((entry) =>
      entry.kind === "sequence" || entry.owner ? [] : entry.oid,
    );
    return new Departure(transaction, histories, watched, shelved, computing.length > 0);
  }

  /** Has `takeBack` take one migration back, and gives its stash the two sides. */
  async around(leaver: Leaver, stash: Stash, takeBack: () => Promise<void>): Promise<void> {
    const { session } = this.transaction;
    if (!hasSides(leaver)) return takeBack();
    const concern = concernOf(leaver);
    const concerned = computesRows(leaver) ? await relationsConcerned(session, concern) : undefined;
    const candidates = await ownTablesAmong(session, concerned ?? this.watched, this.histories);
    const tables = concerned ? candidates : candidates.filter((table) => isNamedIn(concern.words, table));
    const words = [...concern.words].join(" ");
    const left = await this.momentOf(tables, words);
    const visit: Visit = { left, handed: { tables: [], sequences: [] }, atBase: [], setAside: [], isExact: true };
    const { journal } = leaver;
    const wanted = new Set(oidsIn(journal?.events));
    const items = (await readItems(session)).filter(({ id }) => wanted.has(id));
    const before = await this.tableOids();

    await takeBack();

    const back = [...(await this.tableOids())].filter((oid) => !before.has(oid));
    for (const oid of [...tables.map((table) => table.oid), ...back]) {
      this.watched.add(oid);
      this.awaiting.set(oid, visit);
    }
    if (journal && tables.length + back.length > 0) {
      const remaining = new Set((await readItems(session)).map(({ id }) => id));
      const used = items.filter(({ id }) => !remaining.has(id));
      await keepHidden(session, used);
      visit.journal = journal;
    }
    stash.visit = visit;
    this.stashes.push(stash);
  }

  /** Call it once the base is reached. */
  async end(): Promise<void> {
    const { session, origin } = this.transaction;
    const entries = await readEntries(session);
    const setAside = entries.flatMap((entry) =>
      entry.kind === "rows" && !entry.owner && entry.shelvedAt === origin.shelvedAt
        ? { table: entry.table, tableOid: entry.tableOid, rows: entry.rows }
        : [],
    );
    if (!this.hasComputed && setAside.length === 0) {
      for (const stash of this.stashes) stash.visit = undefined;
      return;
    }
    const visits = this.stashes.flatMap(({ visit }) => visit ?? []);
    const tables = await ownTablesAmong(session, this.awaiting.keys(), this.histories);
    for (const { oid } of tables) this.awaiting.get(oid)?.atBase.push({ tableOid: oid });
    await this.momentOf(tables, "");
    // What the engine has put into the tables is in no journal, so the left rows must not simply replace it.
    const isExact = this.shelved.every((id) => entries.some(({ oid }) => oid === id));
    const names = new Set(visits.flatMap((visit) => visit.left.sequences.map(({ name }) => name)));
    const positions = await readAllPositions(session, [...names]);
    for (const visit of visits) {
      const own = positions.filter(({ name }) => visit.left.sequences.some((left) => left.name === name));
      Object.assign(visit, { setAside, isExact, handed: { ...visit.handed, sequences: own } });
    }
  }

  private async tableOids(): Promise<Set<number>> {
    const query =
      "SELECT oid FROM pg_catalog.pg_class WHERE relkind IN ('r', 'p') AND oid >= 16384 AND relpersistence <> 't'";
    return new Set((await this.transaction.session.rows<{ oid: number }>(query)).map(({ oid }) => oid));
  }

  /** How one migration leaves a table is how the one after it has handed that on. */
  private async momentOf(tables: readonly Table[], words: string): Promise<Moment> {
    const { session } = this.transaction;
    const images = await takeImages(session, await holdAllStill(session, tables), this.images);
    this.images.push(...images);
    for (const image of images) {
      this.awaiting.get(image.tableOid)?.handed.tables.push(image);
      this.awaiting.delete(image.tableOid);
    }
    const oids = tables.map(({ oid }) => oid);
    const sequences = words === "" ? [] : await sequencesOf(session, oids, words);
    return { tables: images, sequences: await readAllPositions(session, sequences) };
  }
}
