// What comparing a database with a model finds.
import type { Reading } from "../engine/live-schema";
import type { MigrationChanges } from "../migrate/changes";
import type { MigrationPlan } from "../migrate/plan";
import type { BuiltModel } from "../model/model";
import type { Change } from "../plan/changes";
import type { Actions } from "../plan/actions";
import type { Goal } from "../plan/goal";
import type { Scope } from "../plan/scope";
import type { Environment } from "../plan/scope";
import type { DescribedChange, Rename, Status, Unsynced } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import type { ShelfState } from "../shelf/claims";
import type { Unknown } from "../unknown";
import type { Restore } from "./restores";

/** Which objects of the database are this repository's. */
export interface Tracking {
  readonly environment: Environment;
  /** Whether the database has it, and no model of this repository is known to create it. */
  isUntracked(object: SchemaObject): boolean;
  /** Whether it is untracked, and in a schema that is not. */
  isStray(object: SchemaObject): boolean;
  readonly notes: readonly string[];
}

/** A history table that a sync would leave wrong. */
export interface UnkeptHistory {
  /** Why nothing is applied. */
  readonly refusal: Unknown;
  /** The branch's migrations that it does not list, as far as that can be read from it. */
  readonly pending: readonly string[];
}

/** What is compared. */
export interface Sides {
  readonly reading: Reading;
  readonly live: ObjectIndex;
  readonly model: BuiltModel;
  /** What the database is to become, and how much of it that speaks for. */
  readonly target: ObjectIndex;
  readonly scope: Scope;
  readonly migrations?: MigrationPlan;
  readonly tracking?: Tracking;
  readonly unkept?: UnkeptHistory;
  /** The migrations of rows that a tool keeps apart from the others, and has yet to run. */
  readonly pendingData?: readonly Unsynced[];
  /** Shelved values that have their place already, and whose store is missing. */
  readonly missing?: Unsynced;
  /** The note on a reset since the last snapshot, or just before it. */
  readonly reset?: string;
}

export interface Naming {
  readonly renames: readonly Rename[];
  /** Those of them that migrations make. */
  readonly migrated: readonly Rename[];
  /** The user's, whether or not they apply now. */
  readonly remembered: readonly Rename[];
  /** The target under the names that the database has. Renames come after all else. */
  readonly wanted: ObjectIndex;
}

export interface Differences {
  readonly goal: Goal;
  readonly actions: Actions;
  readonly changes: readonly Change[];
}

export interface Shelved {
  /** As it is named after `renames`. */
  readonly shelf: ShelfState;
  readonly renames: readonly Rename[];
  readonly restores: readonly Restore[];
  /** With those that migrations own. */
  readonly returnable: ReadonlySet<number>;
}

export interface Comparison {
  readonly sides: Sides;
  readonly naming: Naming;
  readonly schema: Differences;
  readonly shelved: Shelved;
  /** Every change that is not one of the schema's: renames, restores and migrations. */
  readonly others: readonly DescribedChange[];
  readonly causes: MigrationChanges["causes"];
  readonly status: Status;
}
