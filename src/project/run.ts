/** What the caller of a use case supplies besides the project. */
export interface Run {
  readonly signal?: AbortSignal;
  readonly onProgress?: (message: string) => void;
  /** Told what the user should know before the work starts, where there was no review to show it. */
  readonly onWarning?: (message: string) => void;
  /** The command line's explicit flags. They stand in, for this run, for consents stored with the user. */
  readonly allowHost?: boolean;
  readonly allowCommand?: boolean;
  /**
   * Whose code an approved command may run. `team` is the user's own commits and those on a branch of `origin`. `checkout`
   * adds what is checked out, for a script that asked for this run. The default is `team`, or with `allowCommand` `anyone`.
   */
  readonly trusts?: "team" | "checkout" | "anyone";
}
