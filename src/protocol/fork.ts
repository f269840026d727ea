import type { ApplyResult } from "./review";

/** A change to one of the worktree's git-ignored files. Its lines are for showing, and have no password. */
export interface FileEdit {
  readonly file: string;
  readonly removed: readonly string[];
  readonly added: readonly string[];
  /** The file is a link, and becomes a file of its own, so that what it points to stays as it is. */
  readonly replacesLink?: true;
}

/** How the application is to find a fork. */
export interface Pointing {
  readonly edits: readonly FileEdit[];
  /** What the user has to set, where Lockstep cannot. */
  readonly instruction?: { readonly text: string; readonly line: string };
}

export interface ForkPlan extends Pointing {
  readonly name: string;
  /** Host, port and name of the original, and of the fork. */
  readonly from: string;
  readonly database: string;
}

export interface Forked extends ForkPlan {
  readonly outcome: "forked";
  /** `template` is PostgreSQL's own copy, which it makes only of a database that nobody is connected to. */
  readonly method: "template" | "rows";
  readonly warnings: readonly string[];
  /** Absent where the changes wait for a review. */
  readonly sync?: ApplyResult;
}

export interface Fork {
  readonly name: string;
  /** The name of the database that it is a copy of. */
  readonly of: string;
  readonly worktree: string;
  readonly createdAt: string;
  readonly bytes: number | null;
  /** Its worktree no longer exists. */
  readonly isGone: boolean;
}

/** An edit as a diff shows it. */
export function editLines({ file, removed, added, replacesLink }: FileEdit): string[] {
  return [
    `${file}${replacesLink ? " (a link, which becomes a file of its own)" : ""}`,
    ...removed.map((line) => `- ${line}`),
    ...added.map((line) => `+ ${line}`),
  ];
}
