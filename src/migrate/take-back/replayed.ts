// A migration that the project's tool ran has no journal. Run again on a snapshot from before it, it gets one.
import type { Image } from "../../rows/image";
import type { Item } from "../../store/state";
import type { Event } from "../journal/events";

/** The transactions from a snapshot to a migration's history row, by their ids. */
export interface Gap {
  readonly first: string;
  readonly last: string;
  /** Those that have written the history rows of this migration, and of the others since the snapshot. */
  readonly runs: readonly string[];
  /** The tool runs a migration and its history row in one transaction, and has no others. */
  readonly isToolAtomic: boolean;
  /** How many were committed besides `runs`, and besides the tool's notes of its progress. */
  readonly commits: number;
  /** The tool may have noted its progress in some. */
  readonly hasProgressCommits: boolean;
  /** How many statements those migrations have. */
  readonly statements: number;
}

/** A snapshot from before a migration that is to be taken back. */
export interface Recall {
  readonly snapshot: string;
  /** The transaction that has written its history row. */
  readonly run: string;
  /** Absent where no other transaction was committed in between, so that the snapshot has just what the migration met. */
  readonly gap?: Gap;
  /** The first snapshot from after the migration. */
  readonly later?: string;
}

/** A table as the run on the snapshot has left it. */
export interface ReplayedTable {
  readonly image: Image;
  /** Its OID in the live database, if the snapshot has it. */
  readonly liveOid?: number;
  readonly isOwn: boolean;
  /** The columns that it had before, and in which the run has written. */
  readonly overwritten: readonly string[];
  readonly added: readonly string[];
  /** Those among both whose values come from the clock or from chance. */
  readonly varying: readonly string[];
  readonly dropped: readonly string[];
  /** Those among the overwritten and the dropped whose old values have no bearing on the result, so an edit leaves no trace. */
  readonly traceless: readonly string[];
  readonly hasNewRows: boolean;
  /** The run has left it alone, but might not have on other rows. */
  readonly isUntouched: boolean;
  /** On other rows, the migration may have written any of its columns. */
  readonly isOpen: boolean;
  /** This migration, or another since the snapshot, has written its rows. */
  readonly isRewritten: boolean;
  /** A snapshot from after the real run has the same results, so whatever differs now is later work. */
  readonly isConfirmed: boolean;
}

export interface Replay extends Recall {
  readonly events: readonly Event[];
  /** For a program that reads rows: the tables as it made them, which tell an edit of it from the user's work. */
  readonly results?: readonly Image[];
  /** Those that the events and results refer to. They have the scratch database's ids and OIDs. */
  readonly items: readonly Item[];
  readonly tables: readonly ReplayedTable[];
  /** It has a statement that deletes rows or drops a table. */
  readonly deletes: boolean;
  /** The name of each table there, by its OID. */
  readonly names: ReadonlyMap<number, string>;
}
