import type { Fates } from "../plan/fates";
import { counted, shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import type { Origin } from "./entry";
import type { Moves, Wishes } from "./moves";

/** What every part of moving the data shares, for one attempt at one plan. */
export interface Job {
  readonly session: Session;
  readonly fates: Fates;
  readonly moves: Moves;
  readonly wishes: Wishes;
  readonly origin: Origin;
  readonly report: Report;
}

/** What happened to the data, for the user. */
export class Report {
  readonly done: string[] = [];
  readonly warnings: string[] = [];

  say(verb: string, count: number, unit: string, object: string, rest = ""): void {
    if (count > 0) this.done.push(`${verb} ${counted(count, unit)} of ${shortName(object)}${rest}.`);
  }

  stays(count: number, unit: string, object: string, why: string): void {
    const verb = count === 1 ? "stays" : "stay";
    if (count > 0) this.warnings.push(`${counted(count, unit)} of ${shortName(object)} ${verb} on the shelf: ${why}.`);
  }
}

export function fromBranch({ branch }: Origin): string {
  return branch === null ? "" : ` from ${branch}`;
}
