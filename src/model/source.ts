import type { Session } from "../postgres/session";
import type { ModelSettings, Project } from "../protocol/project";
import type { Needs } from "./load/likeness";
import type { Loader } from "./loader";
import type { BuildRequest, BuiltModel } from "./model";
import type { Framework, Program } from "./programs/program";

/** One form that a model can take. */
export interface ModelSource {
  /** Its name as `model.kind` in lockstep.json. */
  readonly kind: string;
  /** Whether the existing file or folder at the absolute `path` is a model of this kind. */
  recognises(path: string): Promise<boolean>;
  /** The models of this kind among a workspace's `files`, which are relative to `root` and use `/`. */
  discover(root: string, files: readonly string[]): Promise<ModelSettings[]>;
  /** Whether a migration tool's folder can go with a model of this kind. Absent for the folders themselves. */
  readonly pairsWith?: (tool: string) => boolean;
  /** Whether a dump that was found is only a by-product of the model of this kind at `path`. */
  readonly hasDump?: (path: string, dump: string) => boolean;
  /** Runs on every check, also on a cache hit: it neither parses SQL nor runs the workspace's code. */
  recipe(project: Project): Promise<Recipe>;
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
  /** A short cut on a cache miss: makes the model from that of another recipe, if `cached` has it. */
  derive?(request: BuildRequest, cached: (other: Recipe) => BuiltModel | undefined): Promise<BuiltModel | undefined>;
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
