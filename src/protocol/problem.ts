/** A place in a file. `file` is absolute; lines and columns count from 1, columns in UTF-16 units. */
export interface SourceLocation {
  readonly file: string;
  readonly line: number;
  readonly column?: number;
}

export type ProblemCode =
  | "no-database"
  | "no-model"
  | "ambiguous"
  | "settings"
  | "usage"
  | "unreachable"
  | "password"
  | "unsupported-server"
  | "permission"
  | "host-not-confirmed"
  | "command-not-approved"
  | "protected"
  | "model"
  | "stale"
  | "locked"
  | "cancelled"
  | "cannot-apply"
  | "outcome-unknown"
  | "shelf";

/** Something that the user can mend: its cause, and the next step. */
export interface Problem {
  readonly code: ProblemCode;
  readonly message: string;
  readonly cure?: string;
  readonly location?: SourceLocation;
  /** What the user has to agree to before the work can go on. */
  readonly consent?: { readonly kind: "host" | "command"; readonly subject: string };
  /** A statement that cures it, for the user to run. */
  readonly sql?: string;
  /** The database does not exist, and Lockstep can create it. */
  readonly offer?: "build";
}
