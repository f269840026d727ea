import type { SourceLocation } from "./problem";

/** `safe`: no stored value is touched. `rewrites`: values are converted or filled. `shelves`: data leaves for the shelf. */
export type Risk = "safe" | "rewrites" | "shelves";

export interface DataEffect {
  readonly kind: "shelves" | "restores" | "converts" | "fills" | "clears" | "runs";
  /** For example "1,204 values will be shelved" or "restores 37 rows from feature/a". */
  readonly text: string;
  readonly count: number;
  readonly unit: "rows" | "values";
  /** The role cannot see all of the table's rows, so `count` is 0. */
  readonly isUncounted?: true;
}

/** What an apply did to one table or column. */
export interface Tally extends Pick<DataEffect, "count" | "unit"> {
  readonly kind: Exclude<DataEffect["kind"], "runs">;
  readonly object: string;
}

/** What existing rows get in a column that is new or newly required. */
export interface Fill {
  /** The key for `Choices.fills`. */
  readonly column: string;
  readonly expression: string;
  /** `none`: the column is part of a foreign key, so without an expression of the user's its rows are set aside. */
  readonly source: "default" | "neutral" | "user" | "none";
}

/** Rows that cannot satisfy a constraint, or have no partition. */
export interface Conflict {
  readonly changeId?: string;
  readonly table: string;
  readonly reason: string;
  readonly rows: number;
  /** Set where the rows fit, but have lost their values in this required column. It is the key for `Choices.fills`. */
  readonly lostColumn?: string;
  /** Set where no fill or rename reaches that column: only a step on the way to the model has it, or a migration fills it. */
  readonly takesNoFill?: true;
  /** Set where the rows fit, but a merge cannot tell what they should hold. Going on keeps the branch's values. */
  readonly isDoubt?: true;
  /** Set for such rows where they lack the effect of a migration that Lockstep cannot run. Going on leaves them so. */
  readonly isUnmigrated?: true;
  /** For a doubt over what a migration that the tool ran has met: the snapshot whose values going on takes instead. */
  readonly snapshot?: string;
  readonly sample: { readonly columns: readonly string[]; readonly rows: readonly (readonly (string | null)[])[] };
}

export interface DescribedChange {
  /** Stable across runs, such as `column:public.users.phone`. */
  readonly id: string;
  readonly action: "create" | "alter" | "drop" | "rename" | "restore" | "migrate";
  readonly kind: string;
  /** The qualified name of the object. */
  readonly object: string;
  /** The table that the change belongs to, or else the object itself. */
  readonly group: string;
  /** In plain words, such as "Add column users.phone". */
  readonly title: string;
  readonly risk: Risk;
  /** Ids of the changes that must be applied with this one. */
  readonly needs: readonly string[];
  /** Offered, but applied only when asked for. It does not count as a difference. */
  readonly optional: boolean;
  /** It removes what no branch of this repository has made. */
  readonly untracked?: true;
  /** It takes away what another worktree or repository has put there. The editor leaves it unticked. */
  readonly shared?: true;
  readonly before: string | null;
  readonly after: string | null;
  readonly sql: readonly string[];
  readonly effects: readonly DataEffect[];
  readonly fill?: Fill;
  readonly warnings: readonly string[];
  /** The ignore pattern that dismisses this change for good. */
  readonly ignorePattern?: string;
  readonly location?: SourceLocation;
}

export interface ReviewedChange extends DescribedChange {
  /** Changes whenever the change itself does. A dismissal lasts as long as it stays the same. */
  readonly digest: string;
  /** The id of the migration that makes it. */
  readonly cause?: string;
}

/** `from` is the name in the database and `to` the name in the model, both qualified. */
export interface Rename {
  readonly kind: "table" | "column" | "label";
  readonly from: string;
  readonly to: string;
}

export interface RenameSuggestion extends Rename {
  /** The changes that the rename would replace. */
  readonly replaces: readonly string[];
}

/** The user's decisions. All are optional. */
export interface Choices {
  /** Change ids to apply, with what they need. Absent: every change that is not optional. */
  readonly only?: readonly string[];
  /** Change ids to leave out, with what needs them. */
  readonly skip?: readonly string[];
  /** Each as `OLD=NEW`; `${rename.from}=${rename.to}` accepts a suggestion. */
  readonly renames?: readonly string[];
  /** SQL expressions by `Fill.column`. */
  readonly fills?: Readonly<Record<string, string>>;
  readonly conflicts?: "stop" | "shelve";
}

/** Something that keeps the database from being in sync, and that no apply can do. */
export interface Unsynced {
  /** A sentence, such as "The policy own_rows on notes was left out, as the server has no role app_user." */
  readonly reason: string;
  /** What the user can do about it. */
  readonly cure: string;
  readonly location?: SourceLocation;
}

/** The quick answer: what differs. */
export interface Status {
  readonly branch: string | null;
  /** Host, port and name; never a password. */
  readonly database: string;
  readonly model: string;
  /** Changes whenever the differences do. */
  readonly digest: string;
  readonly changes: readonly Pick<ReviewedChange, "id" | "title" | "optional" | "location" | "digest">[];
  /** While there is any, the database is not in sync, also with no change pending. */
  readonly unsynced: readonly Unsynced[];
  /** What exists on either side and was not compared. */
  readonly notCompared: readonly string[];
  readonly notes: readonly string[];
  /** The one of the notes that says that the model has edits which no migration covers. */
  readonly disagreement?: string;
  /** The database has nothing of the model yet, and nothing that would be removed. */
  readonly isEmpty?: true;
  /** The one of the notes that says that the rows are gone, and which snapshot has them. */
  readonly reset?: string;
  /** What could not be taken back of other branches' migrations, a sentence each, until the user dismisses it. */
  readonly losses?: readonly string[];
}

/** Another checkout that uses the same database. */
export interface OtherWorktree {
  readonly path: string;
  readonly branch: string | null;
  /** It is no worktree of this clone. */
  readonly isOtherRepository?: true;
  /** The ids of the selected changes that remove or alter what its branch has there. */
  readonly changes: readonly string[];
}

/** The full answer: the differences, their SQL and their effect on data. */
export interface Review extends Status {
  readonly changes: readonly ReviewedChange[];
  /** Ids of the changes that the choices select. */
  readonly selected: readonly string[];
  /** Changes that follow the choices through `needs`: brought in for, or left out with, the change in `because`. */
  readonly broughtIn: readonly { readonly id: string; readonly because: string }[];
  readonly leftOut: readonly { readonly id: string; readonly because: string }[];
  /** One sentence on what the selected changes do to the data. */
  readonly summary: string;
  /** The statements of the selected changes, in order. */
  readonly sql: readonly string[];
  readonly renames: readonly Rename[];
  readonly suggestedRenames: readonly RenameSuggestion[];
  /** With the rows of other tables that would leave with them. */
  readonly conflicts: readonly Conflict[];
  /** The sync could not be tried on a copy of the rows, so the apply may come to other counts. A warning says why. */
  readonly isEstimate?: true;
  /** Those that the selected changes would take something from. A warning names each. */
  readonly worktrees?: readonly OtherWorktree[];
  readonly warnings: readonly string[];
}

export interface Applied extends Partial<
  Pick<Review, "broughtIn" | "leftOut" | "unsynced" | "notCompared" | "notes" | "losses">
> {
  readonly outcome: "applied";
  readonly applied: readonly Pick<ReviewedChange, "id" | "title">[];
  /** How many changes are still pending. */
  readonly remaining: number;
  /** What happened to the data, a sentence each. */
  readonly data: readonly string[];
  /** The same in numbers, and the rows that were set aside. */
  readonly tallies: readonly Tally[];
  readonly conflicts: readonly Conflict[];
  readonly warnings: readonly string[];
}

/** Nothing was changed. Apply again with `conflicts: "shelve"`, or repair the rows. */
export interface Undecided {
  readonly outcome: "undecided";
  readonly conflicts: readonly Conflict[];
  /** Those that the changes would take something from. Naming the changes in `only` decides it. */
  readonly worktrees?: readonly OtherWorktree[];
}

export type ApplyResult = Applied | Undecided;

export interface UndoPreview {
  readonly appliedAt: string;
  readonly branch: string | null;
  readonly titles: readonly string[];
  readonly warnings: readonly string[];
}

export interface Log {
  /** Newest first. */
  readonly operations: readonly {
    readonly id: string;
    readonly kind: "apply" | "undo" | "redo" | "restore" | "discard" | "snapshot";
    readonly at: string;
    readonly branch: string | null;
    readonly summary: string;
  }[];
  /** The size of the store, with the shelf. */
  readonly bytes: number;
}

export interface ShelfItem {
  readonly id: string;
  readonly kind: "rows" | "column" | "originals" | "sequence";
  readonly object: string;
  /** Why it is on the shelf, in plain words. */
  readonly reason: string;
  readonly branch: string | null;
  readonly shelvedAt: string;
  readonly rows: number;
  readonly bytes: number;
  /** Whether a restore would bring any of it back now. */
  readonly restorable: boolean;
  /** Why not, in plain words. */
  readonly obstacle?: string;
  /** No local branch has a place for it any more. */
  readonly unclaimed?: true;
}

/** Some of an item's rows. */
export interface ShelfPage {
  readonly item: ShelfItem;
  readonly columns: readonly string[];
  readonly offset: number;
  readonly rows: readonly (readonly (string | null)[])[];
}

export interface Shelf {
  readonly items: readonly ShelfItem[];
  /** For each migration that was taken back: the rows that its return merges with. Only that return restores them. */
  readonly sides: readonly ShelfItem[];
  readonly warnings: readonly string[];
}
