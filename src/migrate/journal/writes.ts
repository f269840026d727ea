// A migration's text does not name the tables that its cascades and triggers have reached. Its journal does.
import type { Summary } from "../../model/migrations/facts";
import { objectNameOf, type ObjectName } from "../../model/migrations/object-names";
import { wordsOf } from "../../model/migrations/words";
import { nameParts } from "../../postgres/quote";
import type { Event } from "./events";

export interface Written {
  /** The migration's summary, with all that it has really written. */
  readonly summary: Summary;
  /** The tables that get rows back when it is taken back. */
  readonly emptied: readonly ObjectName[];
}

export function writtenBy(summary: Summary, events: readonly Event[]): Written {
  const writes: ObjectName[] = [];
  const emptied: ObjectName[] = [];
  for (const event of events) {
    const table = "table" in event ? nameParts(event.table).slice(1) : [];
    if (event.kind === "inserted" || event.kind === "deleted") writes.push(objectNameOf("relation", table));
    if (event.kind === "deleted" && !event.became) emptied.push(objectNameOf("relation", table));
    for (const { column, values } of event.kind === "updated" ? event.columns : [])
      if (values) writes.push(objectNameOf("column", [...table, ...nameParts(column)]));
  }
  if (writes.length === 0) return { summary, emptied };
  const words = [...new Set([...summary.words, ...writes.flatMap((name) => wordsOf(name.slice(name.indexOf(":"))))])];
  return {
    summary: { ...summary, words, data: [...summary.data, { kind: "rows", writes, digest: "", line: 1 }] },
    emptied,
  };
}
