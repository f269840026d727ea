import type { Mark } from "./marks";
import type { HistoryEntry, Row } from "./tool";
import type { Trace } from "./traces";

/** What a statement does to stored data. */
export interface Effect {
  /**
   * - `rows`: changes rows of the tables that it names.
   * - `program`: a DO block or a call, which may do anything.
   * - `rename`: keeps data under a new name.
   * - `conversion`: computes a column's values for its new type.
   * - `column`: gives existing rows the default that the column has at that time.
   * - `support`: a temporary object, or the like, that the statements after it rely on.
   */
  readonly kind: "rows" | "program" | "rename" | "conversion" | "column" | "support";
  /** The columns or whole tables that it writes, where they are known. */
  readonly writes?: readonly Mark[];
}

export interface DataStatement extends Effect {
  /** Its place among the migration's steps. */
  readonly index: number;
  /** The same for statements that differ only in comments and white space. */
  readonly digest: string;
  readonly line: number;
  /** For people, and cut short where it is long. */
  readonly shown: string;
}

/** What a comparison needs to know of a migration. Plain data, cached with the model so that no check parses SQL. */
export interface MigrationFacts extends HistoryEntry {
  readonly file: string;
  readonly refusesTransaction: boolean;
  /** Every name and word in it, once each. */
  readonly words: readonly string[];
  readonly traces: readonly Trace[];
  readonly data: readonly DataStatement[];
  /** For a migration that is a program: what it sent to the scratch database. */
  readonly recording?: {
    readonly sql: string;
    /** The first step that gave it rows. On other rows it may do other things from there on. */
    readonly readsRowsAt?: number;
  };
}

export interface FolderFacts {
  readonly tool: string;
  readonly migrations: readonly MigrationFacts[];
  /** The history rows of migrations that are programs. */
  readonly programs: readonly Row[];
  /** The ids of the objects that only stand in for a platform's. */
  readonly standIns?: readonly string[];
}
