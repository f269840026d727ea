import type { Session } from "../postgres/session";
import type { ObjectId } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import type { Origin } from "../shelf/entry";
import type { Report } from "../shelf/job";

/** An open transaction, and where what happens to its data is told. */
export interface Work {
  readonly session: Session;
  readonly origin: Origin;
  readonly report: Report;
}

export interface Route {
  /** Entries of the shelf to restore on the way, by OID. */
  readonly restore?: ReadonlySet<number>;
  /** Objects to make anew although they could stay. */
  readonly rebuild?: readonly ObjectId[];
  /** Expressions that convert retyped columns, by qualified column. */
  readonly using?: Readonly<Record<string, string>>;
  /** The target is all of the database: nothing in it is ignored, and no change is left out. */
  readonly isWhole?: boolean;
}

/** What a rebase asks of the engine that compares schemas. */
export interface Engine extends Work {
  /** Whether the user has said what is to become of rows that a statement refuses. */
  readonly fitsRows: boolean;
  /** The search path that the project gives its tool, if it gives one. */
  readonly searchPath?: string;
  /** The name of the database. */
  readonly database: string;
  readonly signal: AbortSignal;
  /** Also the place where a cancellation takes effect. */
  progress(message: string): void;
  /** The schema as it is now. */
  read(): Promise<ObjectIndex>;
  /** Brings the schema to `target`, shelving and restoring data. */
  converge(target: ObjectIndex, route?: Route): Promise<void>;
  /** Takes the sync's own session settings again. */
  readonly takeSettings: () => Promise<void>;
}
