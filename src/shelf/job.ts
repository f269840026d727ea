import type { Actions } from "../plan/actions";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import type { Applied, Conflict, Tally } from "../protocol/review";
import { counted, ONE_OF } from "../protocol/wording";
import { withSecretsMasked } from "../secrets";
import type { Origin } from "./entry";
import type { Moves, MoveOptions } from "./moves";

/** What every part of moving the data shares, for one attempt at one plan. */
export interface Job {
  readonly session: Session;
  readonly actions: Actions;
  readonly moves: Moves;
  readonly options: MoveOptions;
  readonly origin: Origin;
  /** The database's own, in which values are converted and filled. */
  readonly timeZone: string;
  readonly report: Report;
  /** Also the place where a cancellation takes effect. */
  readonly progress: (message: string) => void;
}

/** A direct way has met rows that it cannot deal with, so the plan is to be tried again with these tables reloaded. */
export class NeedsReload extends Error {
  readonly tables: readonly string[];

  constructor(...tables: string[]) {
    super(`${tables.join(", ")} cannot be changed in place.`);
    this.tables = tables;
  }
}

const KINDS = {
  Shelved: "shelves",
  Restored: "restores",
  Converted: "converts",
  Filled: "fills",
  Cleared: "clears",
  // Those rows are counted as conflicts.
  "Set aside": undefined,
} as const;

/** What happened to the data, for the user. */
export class Report {
  readonly done: string[] = [];
  readonly warnings: string[] = [];
  readonly tallies: (Tally & { readonly detail: string })[] = [];
  readonly conflicts: Conflict[] = [];
  /** Rows that were filled where their own values could not be matched with them. */
  readonly lost: Conflict[] = [];

  say(verb: keyof typeof KINDS, count: number, unit: Tally["unit"], object: string, detail = ""): void {
    if (count === 0) return;
    const kind = KINDS[verb];
    this.done.push(`${verb} ${counted(count, ONE_OF[unit])} of ${shortName(object)}${detail}.`);
    if (kind) this.tallies.push({ kind, count, unit, object, detail });
  }

  converted(values: number, originals: number, column: string): void {
    const detail = originals > 0 ? `, with ${counted(originals, "original")} kept on the shelf` : "";
    this.say("Converted", values, "values", column, detail);
  }

  get account(): Pick<Applied, "data" | "tallies" | "conflicts" | "warnings"> {
    const tallies = this.tallies.map(({ kind, count, unit, object }) => ({ kind, count, unit, object }));
    return { data: this.done, tallies, conflicts: this.conflicts, warnings: this.warnings.map(withSecretsMasked) };
  }

  add({ done, warnings, tallies, conflicts, lost }: Report): void {
    this.done.push(...done);
    this.warnings.push(...warnings);
    this.tallies.push(...tallies);
    this.conflicts.push(...conflicts);
    this.lost.push(...lost);
  }

  stays(count: number, unit: Tally["unit"], object: string, why: string): void {
    const verb = count === 1 ? "stays" : "stay";
    if (count > 0)
      this.warnings.push(`${counted(count, ONE_OF[unit])} of ${shortName(object)} ${verb} on the shelf: ${why}.`);
  }
}

export function fromBranch({ branch }: Origin): string {
  return branch === null ? "" : ` from ${branch}`;
}
