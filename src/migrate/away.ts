// A migration that Lockstep could not read may be a program, whose changes to rows outlast its history row.
import type { Summary } from "../model/migrations/facts";
import { differencesBetween } from "../plan/differences";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { isMadeBy } from "./collisions";
import { readHistory, type Expected } from "./history/read";
import type { Noted } from "./record";
import { awayFrom } from "./unrun/ran-before";

export interface AwayCheck {
  readonly history: Expected;
  /** The migrations that could not be read, and whose rows this sync or an earlier one removes. */
  readonly unread: readonly Noted[];
  /** The migrations that this sync takes back or runs. */
  readonly summaries: readonly Summary[];
}

/** Those that the record is to keep, so that they get their rows again and do not run twice. */
export async function awayAfter(
  session: Session,
  { history, unread, summaries }: AwayCheck,
  start: ObjectIndex,
  end: ObjectIndex,
): Promise<Noted[]> {
  // What no SQL accounts for may have been the program's, and only running that again brings it back.
  const isAccountedFor = (object: SchemaObject): boolean =>
    summaries.some(
      (summary) => isMadeBy(object, summary) || (!end.has(object.parent) && isMadeBy(start.wholeOf(object), summary)),
    );
  const changed = [...differencesBetween(start, end).keys()].flatMap((id) => start.get(id) ?? []);
  return changed.every(isAccountedFor) ? awayFrom(await readHistory(session, history), unread) : [];
}
