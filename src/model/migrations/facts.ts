import type { ObjectId } from "../../schema/kind";
import type { ObjectName } from "./object-names";
import type { HistoryEntry } from "./tool";
import type { Row } from "./row";
import type { SchemaEffect } from "./schema-effects";

/** What a statement does to stored data. */
export interface RowEffect {
  /**
   * - `rows`: changes rows of the tables that it names.
   * - `program`: a DO block or a call, which may do anything.
   * - `conversion`: computes a column's values for its new type.
   * - `support`: a temporary object, or the like, that the statements after it rely on.
   */
  readonly kind: "rows" | "program" | "conversion" | "support";
  /** The columns or whole tables that it writes, where they are known. */
  readonly writes?: readonly ObjectName[];
}

export interface DataStatement extends RowEffect {
  readonly digest: string;
  readonly line: number;
}

/** The objects that a migration made in a scratch database, and that were still there after the last one. */
export interface MadeIds {
  /** A column counts for the last migration that changed it. */
  readonly ids: readonly ObjectId[];
  /** It did nothing else to the schema, and no later migration has changed any of that. */
  readonly isAll: boolean;
}

/** What the text of a migration says about it. */
export interface Summary {
  /** The same for texts that differ only in comments and white space. */
  readonly digest: string;
  /** Every name and word in it, once each. */
  readonly words: readonly string[];
  readonly effects: readonly SchemaEffect[];
  readonly data: readonly DataStatement[];
  /** Absent where it has never been loaded from a folder here. */
  readonly made?: MadeIds;
  /** It says that it stands for all the migrations before it. */
  readonly isCheckpoint?: boolean;
}

/** What a comparison needs to know of a migration. Plain data, cached with the model so that no check parses SQL. */
export interface MigrationFacts extends HistoryEntry, Summary {
  readonly file: string;
  readonly refusesTransaction: boolean;
  /** It changes and drops nothing that was there before it. */
  readonly isAdditive?: boolean;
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
