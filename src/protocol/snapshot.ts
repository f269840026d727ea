export interface SnapshotItem {
  readonly id: string;
  readonly name: string | null;
  readonly at: string;
  /** `replaced`: what a restore, or the undo of one, has taken the place of. */
  readonly kind: "saved" | "automatic" | "imported" | "replaced";
  readonly branch: string | null;
  readonly database: string;
  readonly rows: number;
  /** On disk, with the files that it shares. */
  readonly bytes: number;
  /** The tables whose rows it lacks. */
  readonly leftOut: readonly string[];
}

export interface SnapshotList {
  /** Newest first. */
  readonly snapshots: readonly SnapshotItem[];
  /** Of them all. */
  readonly bytes: number;
}

/** What a restore would replace. */
export interface RestorePreview {
  readonly snapshot: SnapshotItem;
  /** The database does not exist, and will be created. */
  readonly isMissing: boolean;
  /** Those whose rows may differ from the snapshot's, with how many they have now and how many it has. */
  readonly tables: readonly { readonly table: string; readonly rows: number; readonly restored: number }[];
  /** One for each other worktree or repository that uses the database. */
  readonly warnings: readonly string[];
}
