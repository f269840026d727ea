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
  | "git"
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

/** Something that the user must agree to, for one project folder. */
export interface Consent {
  readonly kind: "host" | "command";
  /** The database as host, port and name, or the command without its secrets. Safe to show. */
  readonly subject: string;
  /** What it is stored under, where the subject does not say all: a digest of the whole command, or of the server. */
  readonly key?: string;
  /** Who hosts a server that is reached through this machine. */
  readonly provider?: string;
  /** The command would run code that is neither the user's nor the team's. */
  readonly outsideCode?: {
    /** The commit whose files would run. */
    readonly tip: string;
    /** The latest such commit in its past, for people. */
    readonly commit: string;
  };
}

/** Something that the user can repair: its cause, and the next step. */
export interface Problem {
  readonly code: ProblemCode;
  readonly message: string;
  readonly cure?: string;
  readonly location?: SourceLocation;
  /** What the user has to agree to before the work can go on. */
  readonly consent?: Consent;
  /** A statement that cures it, for the user to run. */
  readonly sql?: string;
  /** The database does not exist, and Lockstep can create it. */
  readonly offer?: "build";
}
