// What an operation did with migrations. Undoing it is another rebase, the other way.
import * as v from "valibot";
import { Delta } from "./delta";
import { HistoryChange, HistoryLeft } from "./history/rows";
import { Noted, RunMode, Text } from "./record";

const Moved = v.object({ ...Noted.entries, key: v.string(), mode: v.optional(RunMode) });

export const MigrationsReversal = v.object({
  tool: v.string(),
  home: v.string(),
  /** The history table, if there is one. */
  table: v.optional(v.string()),
  ran: v.array(Moved),
  /** Newest first. A migration that was never committed may have no other copy of its text. */
  tookBack: v.array(v.object({ ...Moved.entries, text: v.optional(Text) })),
  /** The schema in between, as a difference from that of the end. Absent where nothing was taken back or run. */
  base: v.optional(Delta),
  histories: v.array(HistoryChange),
  /** Absent in what earlier releases wrote. */
  left: v.optional(v.array(HistoryLeft)),
  /** The record as it was. */
  applied: v.array(Noted),
  ahead: v.array(v.string()),
  /** By digest: those of migrations that it took out of the record and left in the database, as for a squash. */
  texts: v.optional(v.record(v.string(), Text)),
});
export type MigrationsReversal = v.InferOutput<typeof MigrationsReversal>;
