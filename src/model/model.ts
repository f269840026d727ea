import type { Session } from "../postgres/session";
import type { SourceLocation } from "../protocol/problem";
import type { Project } from "../protocol/project";
import type { Schema } from "../schema/schema";
import type { FolderFacts } from "./migrations/facts";
import type { ExpectedHistory } from "./migrations/history-tables";
import type { HistoryFormat } from "./migrations/tool";
import type { Recipe } from "./source";

export interface BuildRequest {
  readonly project: Project;
  /** An idle connection to the live database, for its version, encoding and settings. Model SQL never runs on it. */
  readonly live: Session;
  /** Every tool's history table, by tool. */
  readonly historyFormats: ReadonlyMap<string, HistoryFormat>;
  /** Lockstep's own statements, run in the scratch database after the model and before it is read. */
  readonly afterLoad?: readonly string[];
  /** Throws unless the user has approved running this code of the workspace. */
  readonly requireApproval: (command: string) => Promise<void>;
  /**
   * Starts other work on `live`, to overlap with the lookup and the load. Each call gives the same promise, which is awaited
   * before `live` is used again. Its failure is the caller's to report.
   */
  readonly meanwhile?: () => Promise<unknown>;
  readonly signal?: AbortSignal;
}

/** A model as PostgreSQL read it. Plain data, so that it can be cached. */
export interface BuiltModel {
  /** For people: "db/schema.sql", "prisma/migrations (Prisma migrations)". */
  readonly label: string;
  readonly schema: Schema;
  /** The roles that the model's grants, revokes and policies name. */
  readonly roles: readonly string[];
  /** Ignore patterns for what is never compared on either side: history tables, a platform's schemas. */
  readonly ignore: readonly string[];
  /** Ignore patterns for what this source cannot express. A match is left alone unless the model has it. */
  readonly inexpressible: readonly string[];
  /** Globs of the only tables that the model speaks for, where its source has such a setting. `!` excludes. */
  readonly tableFilter?: readonly string[];
  /** The history table that the model's configuration names. */
  readonly historyTable?: string;
  /** Files that make part of the schema, and that Lockstep cannot read. */
  readonly unread?: readonly string[];
  /** Where each object is defined, by qualified name: `public.users`, `public.users.phone`. A routine's has no arguments. */
  readonly locations: Readonly<Record<string, SourceLocation>>;
  /** What was skipped while loading, a sentence each. */
  readonly notes: readonly string[];
  /** The rows that a dump or a command left in history tables. */
  readonly histories: readonly ExpectedHistory[];
  /** What it was built by. It is not cached. */
  readonly recipe?: Recipe;
  /** Present if the model is a folder of migrations. */
  readonly migrations?: FolderFacts;
}
