// All that the user and the project's tool have done to the rows, and what follows from it for any checkout.
import { idsOf, namesOf, type Change } from "./changes";
import { deletion, FIELDS, FIRST_MIGRATION, FIRST_ROWS, insertion, ownerOf, type Table } from "./schema";

/** A value that the user wrote, or a random one that they have seen. */
export interface Entry {
  how: "inserted" | "updated" | "seen";
  tag: string;
  field: string;
  literal: string;
  /** The changes that were applied then. */
  under: Change[];
}

interface Row {
  table: Table;
  tag: string;
}

const writersOf = (field: string, changes: Change[]) => idsOf(changes.filter(({ writes }) => writes === field));
const beginsWith = (list: string[], start: string[]) => start.every((id, at) => list[at] === id);
const deletesBikes = (changes: Change[]) => changes.some((change) => change.deletesBikes);

/** Whether the value is in terms that these changes pass through. Pence are not, for a branch that counts in pounds. */
const fits = ({ field, under }: Entry, changes: Change[]) =>
  beginsWith(writersOf(field, changes), writersOf(field, under));

/** How many of the changes run before the entry is written: up to the last one of its field that it came after. */
function placeOf({ field, under }: Entry, changes: Change[]): number {
  const concerns = ({ id, reads, writes }: Change) => [reads, writes].includes(field) && idsOf(under).includes(id);
  return changes.findLastIndex(concerns) + 1;
}

/** Of two edits of one value the later wins, even if its place is the earlier. */
function isOvertaken(entry: Entry, entries: Entry[], changes: Change[]): boolean {
  const later = entries.slice(entries.indexOf(entry) + 1);
  const rivals = later.filter(({ tag, field }) => tag === entry.tag && field === entry.field);
  return rivals.some((rival) => placeOf(rival, changes) < placeOf(entry, changes));
}

/** Whether the old values or rows are lost when the tool runs it. */
export const destroys = ({ writes, deletesBikes }: Change): boolean =>
  Boolean(deletesBikes || (writes && !FIELDS[writes].madeBy));

export class Ledger {
  private entries: Entry[] = [];
  private inserted: (Row & { id?: number })[] = [];
  private deleted: Row[] = [];
  /** Each time that the tool rewrote a field, and the changes of it that had then run. There are no down sections. */
  private rewrittenByTool: { field: string; writers: string[] }[] = [];
  private hasToolDeleted = false;
  /** Values that were written beside those that the tool had left behind, so that their terms are anyone's guess. */
  private ambiguous = new Set<Entry>();
  /** The tags of rows about which users could disagree from now on. */
  private disputed = new Set<string>();

  insert(table: Table, tag: string, id: number | undefined = undefined): void {
    this.inserted.push({ table, tag, id });
  }

  delete(table: Table, tag: string, under: Change[]): void {
    if (table === "readings") this.touchReading(tag, under);
    this.deleted.push({ table, tag });
  }

  write(entry: Entry): void {
    const { tag, field, under } = entry;
    if (this.showsToolsValues(field, under)) this.ambiguous.add(entry);
    if (field === "charge") this.touchReading(tag, under);
    // One branch may now delete a bike that was worked on there, or the tool's DELETE may count as done.
    if (field === "wear" && !deletesBikes(under) && Number(entry.literal) > 900) {
      const isWorkedOn = this.entries.some(
        (other) => other.how !== "seen" && ownerOf(other.tag) === tag && deletesBikes(other.under),
      );
      if (isWorkedOn || this.hasToolDeleted) this.disputed.add(tag);
    }
    this.entries.push(entry);
  }

  /** The tool has run `ran`, which are the last of `applied`, and the rows with the tags `lost` are gone. */
  toolRan(ran: Change[], applied: Change[], lost: string[]): void {
    for (const { writes } of ran)
      if (writes && !FIELDS[writes].madeBy)
        this.rewrittenByTool.push({ field: writes, writers: writersOf(writes, applied) });
    this.hasToolDeleted ||= deletesBikes(ran);
    for (const tag of lost) this.disputed.add(tag);
  }

  entriesOf(tag: string, field: string): Entry[] {
    return this.entries.filter((entry) => entry.tag === tag && entry.field === field);
  }

  /** Whether every user would expect the replay's value here. */
  isCertain(tag: string, field: string, changes: Change[]): boolean {
    if (this.disputed.has(tag) || this.disputed.has(ownerOf(tag))) return false;
    if (this.updatesOfReading(tag).some((entry) => !fits(entry, changes))) return false;
    if (this.showsToolsValues(field, changes)) return false;
    const latest = this.entriesOf(tag, field).at(-1);
    if (latest) return fits(latest, changes) && !this.ambiguous.has(latest);
    // A backfilled value that has once stayed behind its source may go on doing so, or follow the next edit.
    const source = changes.find(({ writes }) => writes === field)?.reads;
    return !source || !this.entriesOf(tag, source).some((entry) => isOvertaken(entry, this.entries, changes));
  }

  /** SQL that builds the checkout from nothing. A new row is there from the start, and gets each value at its place. */
  replay(changes: Change[]): string {
    const fitting = this.entries.filter((entry) => fits(entry, changes));
    const standing = fitting.filter((entry) => !isOvertaken(entry, fitting, changes));
    const writesAt = (place: number) =>
      standing
        .filter((entry) => placeOf(entry, changes) === place)
        .map(({ tag, field, literal }) => FIELDS[field].write(namesOf(changes.slice(0, place)), tag, literal));
    return [
      FIRST_MIGRATION,
      FIRST_ROWS,
      ...this.inserted.map(({ table, tag, id }) => insertion(table, namesOf([]), tag, id)),
      ...writesAt(0),
      ...changes.flatMap(({ sql }, at) => [sql, ...writesAt(at + 1)]),
      ...this.deleted.map(({ table, tag }) => deletion(table, namesOf(changes), tag)),
    ].join("\n");
  }

  private showsToolsValues(field: string, changes: Change[]): boolean {
    return this.rewrittenByTool.some(
      (run) => run.field === field && !beginsWith(writersOf(field, changes), run.writers),
    );
  }

  private updatesOfReading(tag: string): Entry[] {
    return this.entriesOf(tag, "charge").filter(({ how }) => how === "updated");
  }

  /** Without a key, an update is a row gone and a row come. Elsewhere, nothing says which of the two is meant. */
  private touchReading(tag: string, under: Change[]): void {
    if (this.updatesOfReading(tag).some((entry) => !fits(entry, under))) this.disputed.add(tag);
  }
}
