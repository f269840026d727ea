// The tasks of a sync that deal with migrations. `Rebase` has a method for each.
import type { Step } from "../model/load/steps";
import type { Summary } from "../model/migrations/facts";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import type { TableEntry } from "../shelf/entry";
import type { SyncId } from "../store/sync-id";
import type { AppliedMigration } from "./applied";
import type { AwayCheck } from "./away";
import type { Route } from "./base";
import type { Repair } from "./history/repair";
import type { History } from "./history/read";
import type { HistoryChange, HistoryLeft } from "./history/rows";
import type { Journals, Noted, RecordedAgain, RunMode, Text } from "./record";
import type { ToolRun } from "./relayed";
import type { Replay } from "./take-back/replayed";
import type { Texts } from "./texts";

/** A migration that is taken back. */
export interface Leaving extends AppliedMigration {
  /** What the history knows it by. */
  readonly key: string;
  /** How it ran, where that was not as written. */
  readonly mode?: RunMode;
  /** Its down section, where it has no journal. */
  readonly down?: { readonly summary: Summary; readonly steps: readonly Step[] };
  /** The user has an ignore pattern for it, so only the schema goes back. */
  readonly isIgnored?: boolean;
  /** For a squash that was only recorded: what is taken back in its place, newest first. */
  readonly ranAs?: readonly Leaving[];
  /** Another migration takes its place in this sync. */
  readonly isReplaced?: boolean;
  /** For one without a journal: its run on a snapshot, and what cannot be brought back without that. */
  readonly replay?: Replay;
  readonly losses?: readonly string[];
}

/** A migration that is run. */
export interface Coming extends Noted {
  readonly key: string;
  /** The id that its journal is to have. */
  readonly journal: string;
  readonly mode: RunMode;
  readonly text: Text;
  readonly steps: readonly Step[];
  /** The name of the migration whose place it takes. */
  readonly predecessor?: string;
  /** It is a program that reads rows, and its tool cannot run it here. Its rows can only be written back. */
  readonly lacksTool?: boolean;
}

/** Lockstep's record of what has run. */
export interface MigrationRecord {
  readonly applied: readonly Noted[];
  /** The ids of the tables and columns that came from the model, and from no migration. */
  readonly ahead: readonly string[];
}

/** What an undo or a redo is about to change. */
export interface WayBack {
  /** The sync that it reverts, and the history tables as that left them. */
  readonly at: SyncId;
  readonly histories: readonly HistoryLeft[];
  readonly objects: readonly SchemaObject[];
  /** Those that it takes back or runs, where their texts are known. */
  readonly migrations: readonly { readonly text: Text; readonly summary: Summary }[];
}

export interface BeginRebase {
  readonly do: "beginRebase";
  /** The tool's name. Empty where Lockstep keeps no record. */
  readonly tool: string;
  /** The schema that unqualified names belong to. */
  readonly home: string;
  readonly record: MigrationRecord;
  readonly journals: Journals;
  /** The history tables that the sync may write. */
  readonly tables: readonly string[];
  /** Those tables as they were compared. They must still be so. */
  readonly compared: readonly History[];
  readonly recordedAgain?: readonly RecordedAgain[];
  readonly wayBack?: WayBack;
}

export interface TakeBack {
  readonly do: "takeBack";
  /** Newest first. */
  readonly migrations: readonly Leaving[];
  /** What the migrations that stay build, where that is known. */
  readonly base?: ObjectIndex;
  readonly route: Route;
  /** The digests of the applied migrations that write rows, where those are known. */
  readonly writers?: readonly string[];
}

/** A migration that has data statements. */
export interface Writer extends Pick<Summary, "digest" | "data" | "words"> {
  readonly name: string;
  /** The id of its journal, if Lockstep has run it before this sync. */
  readonly journal?: string;
}

export interface ReachBase {
  readonly do: "reachBase";
  readonly base: ObjectIndex;
  readonly route: Route;
  /** The ids of the objects that no model speaks for, or that the user has chosen to leave. */
  readonly leftAlone: ReadonlySet<string>;
}

export interface RunMigrations {
  readonly do: "run";
  readonly migrations: readonly Coming[];
  /** For the earlier texts of those. */
  readonly texts: Texts;
  /** The bare name of the history table, which Lockstep writes itself. */
  readonly historyTable?: string;
  /** Present where the project's tool is to run them. */
  readonly tool?: ToolRun;
  /** Among those that stay and those that run, in their order. */
  readonly writers?: readonly Writer[];
}

export interface EndRebase {
  readonly do: "endRebase";
  /** Absent where the record stays as it is. */
  readonly record?: MigrationRecord;
  readonly away?: AwayCheck;
  /** The names of the migrations that Lockstep cannot run, and whose history rows this sync has removed. */
  readonly unread?: readonly string[];
}

export type MigrationTask =
  | BeginRebase
  /** Own work that waits for migrations which the project's tool has run again. */
  | { readonly do: "putBack"; readonly entries: readonly TableEntry[] }
  | TakeBack
  | ReachBase
  | RunMigrations
  /** Own work that found no place while the migrations ran. */
  | { readonly do: "restoreOwnWork" }
  | { readonly do: "createHistory"; readonly history: History }
  | { readonly do: "repairHistory"; readonly history: History; readonly repair: Repair }
  | { readonly do: "removeHistoryRows" | "restoreHistoryRows"; readonly change: HistoryChange }
  | EndRebase;
