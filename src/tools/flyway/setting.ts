import type { Unknown } from "../../unknown";

export interface Setting {
  /** With its variables as lockstep.json writes them. */
  readonly value: string | Unknown;
  /** Empty for a variable. */
  readonly file: string;
}
