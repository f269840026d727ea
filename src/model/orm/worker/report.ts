import type { SourceLocation } from "../../../protocol/problem";

export type Tool = "drizzle" | "typeorm" | "typeorm-migrations" | "knex";

export interface Findings {
  /** Absent where the tool filled the scratch database itself. */
  readonly sql?: string;
  /** Globs of the tables that the model speaks for. */
  readonly tableFilter?: readonly string[];
  /** Globs of the schemas that it speaks for. */
  readonly schemaFilter?: readonly string[];
  /** The history table, where the configuration names one. */
  readonly historyTable?: string;
  /** The tool's bookkeeping tables, and those that it is told to leave alone. */
  readonly ownTables?: readonly string[];
}

/** What the worker process leaves for the process that started it. */
export interface Report extends Findings {
  readonly error?: { readonly message: string; readonly cure?: string; readonly location?: SourceLocation };
}
