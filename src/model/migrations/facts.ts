import type { Mark } from "./marks";
import type { HistoryEntry, Row } from "./tool";
import type { Trace } from "./traces";

/** What a statement does to stored data. */
export interface Effect {
  /**
   * - `rows`: changes rows of the tables that it names.
   * - `program`: a DO block or a call, which may do anything.
   * - `conversion`: computes a column's values for its new type.
   * - `support`: a temporary object, or the like, that the statements after it rely on.
   */
  readonly kind: "rows" | "program" | "conversion" | "support";
  /** The columns or whole tables that it writes, where they are known. */
  readonly writes?: readonly Mark[];
}

export interface DataStatement extends Effect {
  readonly digest: string;
  readonly line: number;
}

/** What the text of a migration says about it. */
export interface Outline {
  /** The same for texts that differ only in comments and white space. */
  readonly digest: string;
  /** Every name and word in it, once each. */
  readonly words: readonly string[];
  readonly traces: readonly Trace[];
  readonly data: readonly DataStatement[];
}

/** What a comparison needs to know of a migration. Plain data, cached with the model so that no check parses SQL. */
export interface MigrationFacts extends HistoryEntry, Outline {
  readonly file: string;
  readonly refusesTransaction: boolean;
  /** For a migration that is a program: what it sent to the scratch database. */
  readonly recording?: {
    readonly sql: string;
    /** What builds its part of the schema, if that is more: with the tool's own tables, or the SQL of its whole bundle. */
    readonly whole?: string;
    /** It ran as one with others, so its own SQL is unknown. */
    readonly isBundled?: boolean;
  };
}

export interface FolderFacts {
  readonly tool: string;
  readonly migrations: readonly MigrationFacts[];
  /** The history rows of migrations that are programs, and of seeds. */
  readonly programs: readonly Row[];
  /** The tool loads a dump into an empty database, and does not run these. */
  readonly isFromDump?: boolean;
  /** The ids of the objects that only stand in for a platform's. */
  readonly standIns?: readonly string[];
}
