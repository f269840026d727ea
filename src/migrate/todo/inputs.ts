// What the to-do list is made from: the migrations that have run, those of the branch, and other evidence.
import type { Summary } from "../../model/migrations/facts";
import type { ObjectName } from "../../model/migrations/object-names";
import type { Written } from "../journal/writes";

export interface Migration extends Summary {
  readonly name: string;
}

export interface Applied {
  readonly name: string;
  /** Absent where its text is not known. */
  readonly summary?: Summary;
  /** The id of its journal, if Lockstep ran it. */
  readonly journal?: string;
  /** Lockstep ran it, and someone has removed its row from the history since. */
  readonly isRolledBack?: boolean;
}

/** What is known besides the lists. */
export interface Evidence {
  /** Whether the history has any row, or Lockstep any record. */
  readonly hasHistory: boolean;
  /** The tool refuses to run a migration again while one that came after it stays. */
  readonly isStrict?: boolean;
  /** Whether the database has the table or column, and not because Lockstep made it for the model. */
  has(objectName: ObjectName): boolean;
  /** Whether a commit before the current one had the migration. Undefined outside git. */
  isAncestor(name: string): boolean | undefined;
  /** Whether another branch has it now, and the current one never had. Undefined outside git. */
  isOfAnotherLine(name: string): boolean | undefined;
  /** Whether it has run with another text, and is on the default branch of `origin`. */
  isPublishedEdit?(name: string): boolean;
  /** What its journal says that a migration has written. */
  writtenBy?(applied: Applied): Written | undefined;
}

export interface Surroundings<M> {
  readonly branch: readonly M[];
  readonly creations: ReadonlyMap<M, readonly ObjectName[]>;
  readonly evidence: Evidence;
}
