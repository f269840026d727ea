import { basename, dirname } from "node:path";
import type { Project } from "../../protocol/project";
import type { Unknown } from "../../unknown";
import type { SqlText } from "../sql/statement";
import type { Folder, MigrationFile } from "./folder";
import type { Row } from "./row";
import type { Sections } from "./sections";

/** `failed` rows stand in the tool's way. `foreign` rows are not about a migration that Lockstep can see. */
export type RowState = "applied" | "failed" | "foreign";

/** How a tool records the migrations that it has run. */
export interface HistoryFormat {
  readonly table: string;
  /** Absent: the schema that unqualified names belong to. */
  readonly schema?: string;
  /** For a tool whose table may be in any schema: which, given those that have one and the one that the URL names. */
  schemaAmong?(schemas: readonly string[], home: string | undefined): string;
  /** The column definitions that the tool creates the table with. */
  readonly columns: string;
  /** The columns that say which migration a row is about. */
  readonly key: readonly string[];
  /** The columns that change when a migration's file does. */
  readonly checksum?: readonly string[];
  /** SQL for the other columns of the `index`th new row of one INSERT. */
  filler?(table: string, index: number): Readonly<Record<string, string>>;
  /** Absent: every row counts as applied. */
  stateOf?(row: Row, all: readonly Row[]): RowState;
  /** Whether the row is that of a rollback, or of a run that was rolled back. */
  isUndone?(row: Row, all: readonly Row[]): boolean;
  /** The row that the tool would begin an empty history with, if its settings name a baseline. */
  baselineRow?(version: string, hasTable: boolean): Row | undefined;
  /** Whether `row` stands for a migration that has no row of its own. */
  covers?(row: Row, migration: Row): boolean;
  /** For a row that has the key of none of the `migrations`: the one that it is about nevertheless. */
  identify?(row: Row, migrations: readonly Row[]): Row | undefined;
  /** The column that tells rows apart, where an older table may lack the key. */
  readonly rowId?: string;
  /** The tool runs a migration and writes its row in one transaction, and commits no others. */
  readonly isAtomic?: boolean;
  /** How often the tool commits a note of its progress on a migration, before it writes the row for the last time. */
  readonly progressCommits?: number;
  /** The table holds one row, that of the newest migration. */
  readonly onlyNewest?: boolean;
  /** The table holds only the migrations that no other comes after. */
  readonly onlyHeads?: boolean;
  /** Columns beside the key that say what a migration is, and not when it ran. */
  readonly kept?: readonly string[];
  /** No other table has just these columns, so it is known under any name. */
  readonly isKnownByColumns?: boolean;
  /** A row that the tool writes with the table, before any migration. */
  readonly firstRow?: Row;
  /** The tool's other bookkeeping tables. */
  readonly companions?: readonly string[];
}

/** What a history table says of one migration. */
export interface HistoryEntry {
  readonly name: string;
  readonly row: Row;
  /** Where the table holds only heads: the keys of those that it comes after. */
  readonly follows?: readonly string[];
  /** Other values of the checksum column that the tool takes for a match. */
  readonly alsoMatches?: readonly string[];
}

export interface Tool {
  /** Its name in lockstep.json. */
  readonly name: string;
  readonly label: string;
  readonly history?: HistoryFormat;
  recognises(folder: Folder): boolean;
  /** The migrations, in the order in which the tool runs them. */
  list(folder: Folder): MigrationFile[];
  entry(migration: MigrationFile, folder: Folder, project: Project): Omit<HistoryEntry, "name">;
  /** The rows that the project's other migrations write to the same table. */
  othersIn?(root: string): Promise<Row[]>;
}

/** A tool whose migrations are SQL, so that a folder of them is a model. */
export interface SqlTool extends Tool {
  /** Whether `list` looks at the folder's `recorded` rows, as for a baseline that only an empty database gets. */
  listsByHistory?(folder: Folder): boolean;
  /** A file's text, for a tool that changes it before it runs it. */
  sqlOf?(path: string, folder: Folder, project: Project): string;
  /** All of the project that `sqlOf` and `around` depend on. */
  settingsOf?(project: Project): unknown;
  around?(migration: MigrationFile, folder: Folder, project: Project): Around;
  /** The parts of a file that migrate up and down, each line in its place. Absent: all of it migrates up. */
  sections?(text: string, file: string): Sections;
  /** Whether a text says that it stands for all the migrations before it. */
  isCheckpoint?(text: string): boolean;
  /** The file that migrates down, for a tool that keeps it apart. It need not exist. */
  downFile?(migration: MigrationFile, folder: Folder): string | undefined;
  /** Whether the migration asks to be run outside a transaction. */
  refusesTransaction?(textAndSettings: string): boolean;
  /** The files that hold settings for one migration. */
  settingsFiles?(migration: MigrationFile, folder: Folder): string[];
  /** Migrations that are programs: Lockstep can neither read nor run them, and leaves their history alone. */
  programs?(folder: Folder): MigrationFile[];
  /** Its programs are run by hand, and get no row in its history. */
  readonly leavesProgramsUnrecorded?: boolean;
  /** Files that the tool records in the same table, and that are no step of the model: seeds and checkpoints. */
  spared?(folder: Folder): MigrationFile[];
  /** The files that the tool runs before and after its migrations, and does not record. */
  callbacks?(folder: Folder): Callbacks;
  /** Other files that the tool runs, and that Lockstep cannot or does not. */
  unread?(folder: Folder): string[];
  /** Its files are steps although it has no history table. */
  readonly isOrdered?: boolean;
  /** What the user is to know of every folder of this tool. */
  readonly note?: string;
  readonly platform?: Platform;
  /** A command that writes migrations from snapshots of its own, which Lockstep cannot bring up to date. */
  readonly generator?: { readonly command: string; isUsed(folder: Folder): boolean };
  /** The files to write for a new migration, by path from the folder. */
  draft(draft: Draft, folder: Folder): Readonly<Record<string, string>>;
}

export interface Callbacks {
  readonly before: readonly string[];
  readonly after: readonly string[];
  /** Those that `around` reads. */
  readonly each?: readonly string[];
}

/** What a tool does when it runs a migration, besides running it. */
export interface Around {
  /** Statements that fail where the rows forbid the migration. An empty scratch database does not get them. */
  readonly checks?: readonly SqlText[];
  readonly before?: readonly SqlText[];
  readonly after?: readonly SqlText[];
  /** Why only the tool itself can run it. */
  obstacle?(): Promise<Unknown | undefined>;
}

/** What a hosting platform puts in every database, and migrations take for granted. */
export interface Platform {
  /** What it has set up outside its own schemas. The scratch database gets a stub of those. */
  readonly sql: string;
  readonly searchPath: string;
  readonly schemas: readonly string[];
  /** Extensions that it has installed from the start. */
  readonly installed: readonly string[];
  /** Extensions that only the platform can install. */
  readonly extensions: readonly string[];
  /** Ignore patterns for its objects outside those schemas. */
  readonly others: readonly string[];
}

export interface Draft {
  /** In snake case. */
  readonly title: string;
  readonly up: string;
  readonly down: string;
  readonly now: Date;
  readonly existing: readonly MigrationFile[];
}

export function isSqlTool(tool: Tool): tool is SqlTool {
  return "draft" in tool;
}

/** Numbered files in a folder such as schema/ may well describe a schema rather than the steps to it. */
export function isOrdered(tool: SqlTool, folder: Folder): boolean {
  const isNamedSo = /migrat/i.test(basename(folder.path)) || /^migrations?$/i.test(basename(dirname(folder.path)));
  return tool.history !== undefined || tool.isOrdered === true || isNamedSo;
}
