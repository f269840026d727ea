// Comparing shelves the position of a sequence that it drops. When a migration makes the sequence again, it goes on from there.
import { nameParts } from "../postgres/quote";
import type { Session } from "../postgres/session";
import { readEntries, removeEntry, type SequenceEntry } from "../shelf/entry";
import type { Event } from "./journal/events";
import { splitName } from "./journal/made";
import { moveOn, movePastKeys, readPositions, sequencesOf, setPosition } from "../rows/sequences";
import type { Stash } from "./record";

export class ShelvedPositions {
  private entries: SequenceEntry[] = [];
  /** The OIDs of the tables that have got back rows or values which no migration owned. */
  private readonly refilled = new Set<number>();

  /** The stash whose numbers are being kept free, and the OID of the last table that its migration has made. */
  private last: { readonly stash: Stash; readonly tableOid: number } | undefined;

  constructor(private readonly session: Session) {}

  get isEmpty(): boolean {
    return this.entries.length === 0 && this.refilled.size === 0;
  }

  /** Call it once the base is reached. */
  async read(): Promise<void> {
    this.entries = (await readEntries(this.session)).filter((entry) => entry.kind === "sequence");
  }

  noteRefilled(tableOid: number): void {
    this.refilled.add(tableOid);
  }

  /** Call it after a statement that has made a table. The sequences that are there by now move past the stash's rows. */
  async keepFree(stash: Stash, events: readonly Event[]): Promise<void> {
    const { session, last } = this;
    const newer = last?.stash === stash ? await sequencesAfter(session, last.tableOid) : undefined;
    for (const { name, ...position } of stash.positions.filter((own) => newer?.has(own.name) ?? true))
      await moveOn(session, name, position);
    const tableOid = events.find((event) => event.kind === "created")?.tableOid ?? 0;
    this.last = { stash, tableOid };
  }

  /** Call it after a migration, so that the rows which it adds have the numbers that they had. */
  async resume(): Promise<void> {
    const { session, refilled } = this;
    const waiting: SequenceEntry[] = [];
    const sequences = await this.sequencesFor(this.entries);
    for (const entry of this.entries) {
      const sequence = sequences.get(entry.oid);
      if (sequence === undefined) waiting.push(entry);
      else {
        // One that was restarted and never used stands just before its position.
        if (entry.called) await moveOn(session, sequence, entry);
        else await restartIfUnused(session, sequence, entry);
        await removeEntry(session, entry);
      }
    }
    this.entries = waiting;
    // The user may have discarded a position, and kept its rows.
    const numbering = refilled.size > 0 ? await sequencesOf(session, [...refilled]) : [];
    for (const name of numbering) await movePastKeys(session, name);
    refilled.clear();
  }

  /** By entry: the sequence of its name, or else the one that numbers its column. None if that cannot hold the position, or the entry is gone. */
  private async sequencesFor(entries: readonly SequenceEntry[]): Promise<Map<number, string>> {
    if (entries.length === 0) return new Map();
    const shelved = new Set((await readEntries(this.session)).map(({ oid }) => oid));
    const places = entries
      .filter(({ oid }) => shelved.has(oid))
      .map(({ oid, sequence, column, position }) => {
        const [table, name] = column === null ? [null, ""] : splitName(column);
        return { id: oid, sequence, table, column: nameParts(name).join(), position };
      });
    const found = await this.session.rows<{ id: number; name: string }>(
      `SELECT p.id, format('%I.%I', n.nspname, c.relname) AS name
       FROM json_to_recordset($1) p(id float8, sequence text, "table" text, "column" text, position bigint)
         JOIN pg_catalog.pg_sequence s ON s.seqrelid = coalesce(to_regclass(p.sequence), (
           SELECT pg_get_serial_sequence(p."table", a.attname)::regclass FROM pg_catalog.pg_attribute a
           WHERE a.attrelid = to_regclass(p."table") AND a.attname = p."column"))
         JOIN pg_catalog.pg_class c ON c.oid = s.seqrelid JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
       WHERE p.position BETWEEN s.seqmin AND s.seqmax`,
      [JSON.stringify(places)],
    );
    return new Map(found.map(({ id, name }) => [id, name]));
  }
}

/** Those that were made after the relation with this OID. PostgreSQL gives out OIDs in ascending order. */
async function sequencesAfter(session: Session, oid: number): Promise<Set<string>> {
  const rows = await session.rows<{ name: string }>(
    `SELECT format('%I.%I', n.nspname, c.relname) AS name
     FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace WHERE c.oid > $1 AND c.relkind = 'S'`,
    [oid],
  );
  return new Set(rows.map(({ name }) => name));
}

async function restartIfUnused(session: Session, sequence: string, to: SequenceEntry): Promise<void> {
  const now = (await readPositions(session, [sequence])).get(sequence);
  if (now && (!now.called || BigInt(now.position) < BigInt(to.position))) await setPosition(session, sequence, to);
}
