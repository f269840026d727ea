import type { Session } from "../postgres/session";
import type { SourceLocation } from "../protocol/problem";
import type { Project } from "../protocol/project";
import type { Unsynced } from "../protocol/review";
import type { Schema } from "../schema/schema";
import type { Omission } from "./load/omissions";
import type { Needs } from "./load/stubs";
import type { Loader } from "./loader";
import type { FolderFacts } from "./migrations/facts";
import type { ExpectedHistory } from "./migrations/history-tables";
import type { ScriptFacts } from "./migrations/script";
import type { HistoryFormat } from "./migrations/tool";
import type { Framework, Program } from "./programs/program";

export interface BuildRequest {
  readonly project: Project;
  /** An idle connection to the live database, for its version, encoding and settings. Model SQL never runs on it. */
  readonly live: Session;
  /** Every tool's history table, by tool. */
  readonly historyFormats: ReadonlyMap<string, HistoryFormat>;
  /** Lockstep's own statements, run in the scratch database after the model and before it is read. */
  readonly afterLoad?: readonly string[];
  /** Throws unless the user has approved running this code of the work tree, or of `otherCommit`. */
  readonly requireApproval: (command: string, otherCommit?: string) => Promise<void>;
  /** Throws unless the user trusts the model's authors with SQL that is built at run time and run as a superuser. */
  readonly requireSqlApproval?: () => Promise<void>;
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
  /** What the load had to leave out of the schema. A database that matches the rest is still not in sync. */
  readonly unsynced?: readonly Unsynced[];
  /** What was left out for want of a role. */
  readonly omissions?: readonly Omission[];
  /** The rows that a dump or a command left in history tables. */
  readonly histories: readonly ExpectedHistory[];
  /** Present if it left any. */
  readonly script?: ScriptFacts;
  /** What it was built by. It is not cached. */
  readonly recipe?: Recipe;
  /** Present if the model is a folder of migrations. */
  readonly migrations?: FolderFacts;
}

/** How to build one model, and all that the result depends on. */
export interface Recipe {
  /** For people: "db/schema.sql", "prisma/migrations (Prisma migrations)". */
  readonly label: string;
  /** Absolute files, present or not, whose content keys the cache. What `load` reports to the loader is added. */
  readonly inputs: readonly string[];
  /** Whatever else the result depends on, as JSON. */
  readonly key?: unknown;
  /** The inputs are not all known, so the result is never cached. */
  readonly volatile?: boolean;
  /** The workspace's code that `load` runs, as the user is asked to approve it. */
  readonly command?: string;
  /** The model may use the live database's extensions without being able to name them. */
  readonly borrowsExtensions?: boolean;
  readonly ignore?: readonly string[];
  readonly inexpressible?: readonly string[];
  /** More such patterns, for objects that their name and kind do not give away. Asked on every check. */
  inexpressibleIn?(live: Session, model: BuiltModel): Promise<string[]>;
  /** Present where the model can be made from another that begins with the same steps. */
  readonly steps?: Steps;
  /** What the model takes for granted, as far as the live database has it. */
  readonly needs?: Needs;
  /** Files that make part of the schema, and that Lockstep cannot read. Asked on every check. */
  readonly unread?: readonly string[];
  /** The tool that makes this, where its migrations are programs. */
  readonly framework?: Framework;
  /** The command that runs them. Absent where the tool prints their SQL. */
  readonly program?: Program;
  /** What the migrations beside this model build, where they are programs. */
  readonly paired?: Recipe;
  /** The tool demands a migration for every edit of the model, so only what has no place in them counts as one. */
  readonly demandsMigrations?: boolean;
  /** Fills the scratch database. Imports what is slow to load with `await import()`. */
  load(loader: Loader): Promise<void>;
}

/** The steps of a model that is built one after another, as by migrations. */
export interface Steps {
  /** What `Recipe.key` has besides them. */
  readonly settings: unknown;
  /** One for each step, in their order. */
  digests(): string[];
  /** Whether a model with so many of the first steps in common is worth starting from. */
  isNear(shared: number): boolean;
  derive(request: BuildRequest, other: BuiltModel, shared: number): Promise<BuiltModel | undefined>;
}
