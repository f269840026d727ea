import { UserError } from "../errors";
import { isDatabaseError } from "../postgres/session";
import { Unproven } from "./converge";
import { Undecided } from "./transaction";

/** Whether work on a copy of the rows has failed for a reason that the sync itself can do without, and not for a bug. */
export function isOfTheCopy(error: unknown): boolean {
  return [UserError, Unproven, Undecided].some((kind) => error instanceof kind) || isDatabaseError(error);
}
