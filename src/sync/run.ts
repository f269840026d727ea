/** What the caller of a use case supplies besides the project. */
export interface Run {
  readonly signal?: AbortSignal;
  readonly onProgress?: (message: string) => void;
  /** The command line's explicit flags. They stand in, for this run, for consents stored with the user. */
  readonly allowHost?: boolean;
  readonly allowCommand?: boolean;
}
