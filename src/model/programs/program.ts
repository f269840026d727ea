import type { Address } from "../../postgres/session";
import type { TableName } from "../migrations/history-tables";
import type { HistoryEntry, HistoryFormat } from "../migrations/tool";
import type { Row } from "../migrations/row";

/** A tool whose migrations are programs. */
export interface Framework {
  readonly name: string;
  readonly label: string;
  readonly history: HistoryFormat;
  /** Whether the file at `path`, which uses `/`, is the migration that a row of the history stands for. */
  isFileOf(row: Row, path: string, text: () => string): boolean;
  /** Where the history holds only heads: the keys of the migrations that one with this text comes after. */
  parentsIn?(text: string): string[];
  /** The keys of the migrations that are run as one with others, as a squash is. */
  bundledIn?(path: string, text: string): string[];
  /** Whether a row that none of the migrations has is none of Lockstep's business. */
  spares?(row: Row, all: readonly HistoryEntry[]): boolean;
  /** SQL that frees the lock which the tool leaves when it is stopped between two migrations. */
  unlocking?(history: Required<TableName>): string;
  /** Its dump lists columns in their order, so a column that comes back must get its place again. */
  readonly keepsColumnOrder?: boolean;
}

export interface Start {
  /** Where the database is. */
  readonly address: Required<Address>;
  readonly signal: AbortSignal;
  /** The schema is to come from the project's dump, as its migrations do not build it. */
  readonly isFromDump?: boolean;
}

export interface Outcome {
  /** What it said, if it failed. */
  readonly failure?: string;
  /** What it read. */
  readonly inputs: readonly string[];
}

/** A project's own command that runs its pending migrations. */
export interface Program {
  readonly framework: Framework;
  /** For messages. */
  readonly label: string;
  run(start: Start): Promise<Outcome>;
  /** The tables of the project's dump, where it has one that `run` can load. */
  readonly dumpedTables?: () => readonly string[];
}
