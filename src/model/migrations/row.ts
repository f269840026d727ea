/** A row of a history table, each value as text. */
export type Row = Readonly<Record<string, string | null>>;
