// What other migrations have done to the handed rows is no edit of the user's. It may have changed a value from the branch,
// which is in the branch's terms all the same.
import { mentions } from "../../model/migrations/words";
import { nameParts } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { keepsKey, type Rewrites, type Sides } from "../../rows/merge/sides";
import { exists } from "../../rows/store";
import { readTable } from "../../rows/tables";
import { sameValue } from "../../schema/kind";
import type { ValuesEntry } from "../../shelf/entry";
import type { Event } from "../journal/events";
import { findTable, inPresentNames } from "../journal/places";
import type { Journal } from "../record";
import type { RunMigrations, Writer } from "../tasks";
import { bare } from "./counterparts";
import { objectNameOfColumn } from "./held-back";
import type { Segment } from "./segments";

export interface JournaledWriter extends Writer {
  /** Absent where the project's tool ran it. */
  readonly events?: readonly Event[];
}

interface Records {
  /** By id. */
  readonly journals: Readonly<Record<string, Journal>>;
  /** Those of each pending migration that has begun. */
  readonly events: readonly (readonly Event[])[];
}

/** Those that are applied at the segment's start, and were not when its rows were handed on. */
export function writersSince(
  { stashes, start }: Segment,
  { migrations, writers = [] }: RunMigrations,
  { journals, events }: Records,
): JournaledWriter[] {
  // Where it is not known which had run by then, any may have run since.
  const earlier = stashes.findLast(({ visit }) => visit)?.visit?.writers ?? [];
  return writers.flatMap((writer) => {
    const at = migrations.findIndex(({ name }) => name === writer.name);
    if (earlier.includes(writer.digest) || at >= start.migration) return [];
    return { ...writer, events: at < 0 ? journals[writer.journal ?? ""]?.events : events[at] };
  });
}

type Bare = Omit<Sides, keyof Rewrites>;

/** The function that this gives says what the migrations have done to one table of a merge. */
export async function rewritesBy(
  session: Session,
  writers: readonly JournaledWriter[],
): Promise<(sides: Bare) => Rewrites> {
  const updates: ValuesEntry[] = [];
  const unjournaled = new Set(writers.filter(({ events }) => !events));
  for (const writer of writers) {
    for (const entry of await updatesIn(session, writer.events ?? [])) {
      if (await exists(session, entry)) updates.push(entry);
      else unjournaled.add(writer);
    }
  }
  return (sides) => {
    const { table } = sides;
    const isKeyed = keepsKey(sides);
    const isOwn = (entry: ValuesEntry): boolean =>
      entry.table === table.name && entry.unique && sameValue(entry.key.toSorted(), table.key.toSorted());
    return {
      updates: isKeyed ? updates.filter(isOwn) : [],
      doubted: columnsWrittenBy(isKeyed ? [...unjournaled] : writers, sides),
    };
  };
}

/** Each has the old and the new values of one column, under today's names. */
async function updatesIn(session: Session, events: readonly Event[]): Promise<ValuesEntry[]> {
  const entries: ValuesEntry[] = [];
  for (const written of events) {
    if (written.kind !== "updated" && written.kind !== "retyped") continue;
    const found = await findTable(session, written, readTable);
    const event = found && inPresentNames(written, found);
    const columns = event?.kind === "updated" ? event.columns : event?.kind === "retyped" ? [event] : [];
    entries.push(...columns.flatMap(({ values }) => (values?.kind === "originals" ? values : [])));
  }
  return entries;
}

function columnsWrittenBy(writers: readonly Writer[], { today }: Bare): Rewrites["doubted"] {
  if (!today) return new Map();
  const { image, fields } = today;
  const mayWrite = ({ data, words }: Writer, column: string): boolean =>
    data.some(({ writes }) =>
      writes
        ? writes.map(bare).includes(objectNameOfColumn(image.table, column))
        : nameParts(`${image.table}.${column}`)
            .slice(1)
            .every((part) => mentions(new Set(words), part)),
    );
  return new Map(
    image.columns.flatMap(({ column }, at) => {
      const writer = writers.find((each) => mayWrite(each, column));
      const field = fields[at];
      return writer && field ? [[field.column, writer.name]] : [];
    }),
  );
}
